-- Times are Unix milliseconds.

-- The backlog of one sink for one account.
CREATE TABLE queues (
    id      INTEGER PRIMARY KEY,
    sink    TEXT NOT NULL,
    kind    TEXT NOT NULL,
    account TEXT NOT NULL,
    UNIQUE (sink, kind, account)
) STRICT;

CREATE TABLE chunks (
    id            INTEGER PRIMARY KEY AUTOINCREMENT, -- never reused, so that a cursor is safe
    queue         INTEGER NOT NULL,
    lane          INTEGER NOT NULL,
    due_at        INTEGER NOT NULL,
    history       TEXT, -- JSON, in the retry lane
    oldest_intake INTEGER NOT NULL,
    newest_intake INTEGER NOT NULL,
    has_replayed  INTEGER NOT NULL, -- in any lane, so that a replay can follow its retries
    num_pending   INTEGER NOT NULL,
    states        BLOB NOT NULL -- a byte for each record
) STRICT;
CREATE INDEX chunks_in_order ON chunks (queue, lane, due_at);

-- Separate from `chunks`, so that settling some records does not rewrite them all.
CREATE TABLE chunk_records (
    chunk   INTEGER PRIMARY KEY,
    records BLOB NOT NULL
) STRICT;

CREATE TABLE dead_letters (
    id               INTEGER PRIMARY KEY AUTOINCREMENT,
    batch_id         TEXT NOT NULL UNIQUE,
    destination      TEXT NOT NULL,
    destination_type TEXT NOT NULL,
    source           TEXT NOT NULL,
    failed_at        INTEGER NOT NULL,
    reason           TEXT NOT NULL,
    failure_reason   TEXT NOT NULL,
    error_code       TEXT NOT NULL,
    error_message    TEXT NOT NULL,
    exhausted        TEXT,
    retry_attempts   INTEGER NOT NULL,
    replay_count     INTEGER NOT NULL,
    event_count      INTEGER NOT NULL,
    form             TEXT NOT NULL,
    account          TEXT NOT NULL,
    oldest_intake    INTEGER NOT NULL,
    newest_intake    INTEGER NOT NULL,
    shipping         TEXT NOT NULL, -- never, due, too_large or done
    shipped_to       TEXT
) STRICT;
CREATE INDEX dead_letters_by_cause
    ON dead_letters (destination, reason, error_code, failed_at, event_count);
CREATE INDEX dead_letters_by_age ON dead_letters (destination, failed_at);
CREATE INDEX dead_letters_by_shipping ON dead_letters (shipping, destination);

-- The sinks whose dead letters go to AWS, as the latest pipeline was configured.
CREATE TABLE shipping_sinks (sink TEXT PRIMARY KEY) STRICT, WITHOUT ROWID;

CREATE TABLE dead_letter_records (
    dead_letter INTEGER PRIMARY KEY,
    records     BLOB NOT NULL
) STRICT;

-- The status of events that have left the outbox. A key is the running total of the rows' sizes.
CREATE TABLE receipts (
    total_bytes INTEGER PRIMARY KEY,
    at          INTEGER NOT NULL,
    component   TEXT NOT NULL,
    fate        TEXT NOT NULL, -- JSON
    event_ids   BLOB NOT NULL  -- the first 8 bytes of the SHA-256 of each
) STRICT;

CREATE TABLE counters (
    role      TEXT NOT NULL,
    component TEXT NOT NULL,
    name      TEXT NOT NULL,
    subject   TEXT NOT NULL,
    detail    TEXT NOT NULL,
    value     INTEGER NOT NULL,
    PRIMARY KEY (role, component, name, subject, detail)
) STRICT, WITHOUT ROWID;

CREATE TABLE health (
    sink   TEXT PRIMARY KEY,
    health TEXT NOT NULL -- JSON
) STRICT, WITHOUT ROWID;

-- The checkpoints of sources.
CREATE TABLE positions (
    source TEXT NOT NULL,
    key    TEXT NOT NULL,
    value  TEXT NOT NULL,
    PRIMARY KEY (source, key)
) STRICT, WITHOUT ROWID;

-- Dedupe keys.
CREATE TABLE sightings (
    key        BLOB PRIMARY KEY,
    expires_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX sightings_by_expiry ON sightings (expires_at);
