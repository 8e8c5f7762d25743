-- A queue's account also has a host: `platform` or `endpoint`. It is NULL in a queue of format 1
-- until a sink adopts that queue.
CREATE TABLE new_queues (
    id      INTEGER PRIMARY KEY,
    sink    TEXT NOT NULL,
    kind    TEXT NOT NULL,
    account TEXT NOT NULL,
    host    TEXT,
    UNIQUE (sink, kind, account, host)
) STRICT;
INSERT INTO new_queues SELECT *, NULL FROM queues;
DROP TABLE queues;
ALTER TABLE new_queues RENAME TO queues;

ALTER TABLE dead_letters ADD COLUMN host TEXT;
ALTER TABLE dead_letters ADD COLUMN http_status INTEGER;
ALTER TABLE dead_letters ADD COLUMN failure_kind TEXT;

-- A sink's health describes one of its queues.
ALTER TABLE health ADD COLUMN queue INTEGER;
UPDATE health SET queue = (SELECT max(id) FROM queues WHERE queues.sink = health.sink);

-- The pauses that platforms have asked for, whichever sink was told.
CREATE TABLE pauses (
    quota TEXT NOT NULL,
    host  TEXT NOT NULL,
    until INTEGER NOT NULL,
    PRIMARY KEY (quota, host)
) STRICT, WITHOUT ROWID;

-- `chunks.states` may now also hold 3, for a record whose outcome is unknown.
