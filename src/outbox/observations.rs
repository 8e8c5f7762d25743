//! What a running pipeline has noticed about itself, stored so that it survives a restart and
//! `status` can read it. Each kind belongs to the module that makes it, and is JSON here.

use std::collections::BTreeMap;

use rusqlite::{Connection, params};
use serde::{Serialize, de::DeserializeOwned};

use super::{
    migrations,
    sql::{get_json, to_json},
};

/// A small value, of which each component has at most one.
pub trait Observation: Serialize + DeserializeOwned + Send + 'static {
    /// Its stored name.
    const KIND: &'static str;
}

/// `None` deletes it.
pub(super) fn save<T: Observation>(
    db: &Connection,
    component: &str,
    observation: Option<&T>,
) -> rusqlite::Result<()> {
    match observation.map(to_json).transpose()? {
        Some(json) => db
            .prepare_cached("INSERT OR REPLACE INTO observations VALUES (?, ?, ?)")?
            .execute(params![T::KIND, component, json])?,
        None => db
            .prepare_cached("DELETE FROM observations WHERE kind = ? AND component = ?")?
            .execute([T::KIND, component])?,
    };
    Ok(())
}

pub(super) fn load<T: Observation>(db: &Connection) -> rusqlite::Result<BTreeMap<String, T>> {
    let mut found = BTreeMap::new();
    if migrations::version(db)? < 2 {
        return Ok(found);
    }
    let mut select = db.prepare_cached("SELECT * FROM observations WHERE kind = ?")?;
    let mut rows = select.query([T::KIND])?;
    while let Some(row) = rows.next()? {
        if let Some(observation) = get_json(row, "value")? {
            found.insert(row.get("component")?, observation);
        }
    }
    Ok(found)
}
