//! Dead letters as the command line and the dashboard show them.

use serde::{Serialize, Serializer, ser::Error};
use serde_json::value::RawValue;

use super::{
    likely_cure,
    object::{
        Label, VERSION, {self},
    },
};
use crate::outbox::{Entry, Filter, LetterId, Order, Record, Store, StoreError};

/// A dead letter without its events.
#[derive(Debug, Serialize)]
pub struct Listed {
    version: u32,
    #[serde(flatten)]
    pub entry: Entry,
    pub cure: &'static str,
}

/// A dead letter with its events. It serializes as its object in S3 does, plus what is [`Listed`].
#[derive(Debug)]
pub struct Opened {
    pub listed: Listed,
    /// With `Form::Original` these may hold plain personal data: clear them before they leave
    /// the machine.
    pub records: Vec<Record>,
}

/// Up to `limit` of the chosen letters, newest first. `before` is the last id of the page before.
pub fn page(
    store: &Store,
    filter: &Filter,
    before: Option<LetterId>,
    limit: usize,
) -> Result<Vec<Listed>, StoreError> {
    let order = Order::NewestBefore(before.unwrap_or(LetterId::MAX));
    Ok(store.dead_letters(filter, order, limit)?.into_iter().map(Listed::from).collect())
}

impl From<Entry> for Listed {
    fn from(entry: Entry) -> Self {
        Self { version: VERSION, cure: likely_cure(&entry.letter.cause), entry }
    }
}

impl Opened {
    pub fn read(store: &Store, batch_id: &str) -> Result<Option<Self>, StoreError> {
        let found = store.dead_letter(batch_id)?;
        Ok(found.map(|(entry, records)| Self { listed: entry.into(), records }))
    }
}

impl Serialize for Opened {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Whole<'a> {
            #[serde(flatten)]
            listed: &'a Listed,
            events: Vec<std::borrow::Cow<'a, RawValue>>,
            records: Vec<Label>,
        }
        let described = self.records.iter().map(object::describe).collect::<Result<_, _>>();
        let (events, records) = described.map_err(S::Error::custom)?;
        Whole { listed: &self.listed, events, records }.serialize(serializer)
    }
}
