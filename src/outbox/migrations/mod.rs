//! The schema, as the steps from an empty database to the current format.
//!
//! `N.sql` turns format N - 1 into format N, and a released step never changes its effect. A step
//! must not read or rewrite the stored records, so that it is quick on a backlog of any size.

use rusqlite::Connection;

use super::sql;

const STEPS: [&str; 2] = [include_str!("1.sql"), include_str!("2.sql")];

pub const FORMAT_VERSION: u32 = STEPS.len() as u32;

pub fn version(db: &Connection) -> rusqlite::Result<u32> {
    db.prepare_cached("PRAGMA user_version")?.query_row([], |row| row.get(0))
}

/// The steps and the new version commit together, so a kill or an error leaves the old format.
pub fn migrate(db: &mut Connection) -> rusqlite::Result<()> {
    apply(db, &STEPS)
}

/// The same, up to a known format that may be an older one.
pub fn migrate_to(db: &mut Connection, version: u32) -> rusqlite::Result<()> {
    apply(db, &STEPS[..version as usize])
}

fn apply(db: &mut Connection, steps: &[&str]) -> rusqlite::Result<()> {
    sql::write(db, |db| {
        let mut missing = steps.iter().skip(version(db)? as usize);
        missing.try_for_each(|step| db.execute_batch(step))?;
        db.pragma_update(None, "user_version", steps.len())
    })
}

#[cfg(test)]
mod tests {
    use rusqlite::types::Value;

    use super::*;

    fn format_1() -> Connection {
        let mut db = Connection::open_in_memory().unwrap();
        apply(&mut db, &STEPS[..1]).unwrap();
        db.execute_batch(
            "INSERT INTO queues VALUES (7, 'ads', 'meta', '1000');
             INSERT INTO health VALUES ('ads', '{}');
             INSERT INTO chunks VALUES (1, 7, 0, 0, NULL, 0, 0, 0, 1, x'00');
             INSERT INTO chunk_records VALUES (1, zeroblob(8000000));",
        )
        .unwrap();
        db
    }

    fn dump(db: &Connection, query: &str) -> Vec<Value> {
        let mut select = db.prepare(query).unwrap();
        select.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
    }

    #[test]
    fn a_migration_keeps_each_queue_with_its_chunks_and_health() {
        let mut db = format_1();
        migrate(&mut db).unwrap();
        assert_eq!(version(&db).unwrap(), FORMAT_VERSION);
        let joined = "SELECT account FROM chunks JOIN queues ON queues.id = chunks.queue
                      JOIN health ON health.queue = queues.id WHERE host IS NULL";
        assert_eq!(dump(&db, joined), [Value::Text("1000".into())]);
    }

    #[test]
    fn a_step_that_fails_midway_leaves_the_old_format_whole() {
        let mut db = format_1();
        let schema = dump(&db, "SELECT sql FROM sqlite_schema");
        apply(&mut db, &[&STEPS[..], &["DROP TABLE chunks; not SQL"]].concat()).unwrap_err();
        assert_eq!(
            (version(&db).unwrap(), dump(&db, "SELECT sql FROM sqlite_schema")),
            (1, schema)
        );
        migrate(&mut db).unwrap();
    }

    #[test]
    fn a_migration_needs_no_room_for_a_copy_of_the_backlog() {
        let mut db = format_1();
        let num_pages: u64 = db.query_row("PRAGMA page_count", [], |row| row.get(0)).unwrap();
        db.pragma_update(None, "max_page_count", num_pages + 64).unwrap();
        let num_changes = db.total_changes();
        migrate(&mut db).unwrap();
        assert!(db.total_changes() - num_changes < 10, "only a few small rows");
    }
}
