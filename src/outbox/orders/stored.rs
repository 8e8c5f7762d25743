//! Reads an order for routing.

use std::collections::HashMap;

use bytes::Bytes;
use rusqlite::Connection;

use super::OrderLog;
use crate::{
    event::Standard,
    outbox::{
        EventStatus, KeptBody, TraceKey,
        history::{self, EventStory, Lookup},
        keys::{Expected, Keys},
    },
};

pub type StoredOrders = HashMap<TraceKey, StoredOrder>;

#[derive(Clone, Debug)]
pub struct StoredOrder {
    /// One for each time that a purchase of this order reached some sinks, oldest first.
    pub purchases: Vec<Purchase>,
    pub log: OrderLog,
    pub(super) log_version: Expected,
    /// Changes with each event of the order.
    pub(super) events_version: Expected,
}

#[derive(Clone, Debug)]
pub struct Purchase {
    pub event: TraceKey,
    /// `None` if no sink had consent for it.
    pub hashed: Option<Bytes>,
    /// The sinks that queued it.
    pub sinks: Vec<(String, Standing)>,
}

/// How far a purchase has come at a sink, furthest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Sent,
    Pending,
    NotSent,
}

impl Default for StoredOrder {
    fn default() -> Self {
        let (log_version, events_version) = (Expected::Absent, Expected::Absent);
        Self { purchases: Vec::new(), log: OrderLog::default(), log_version, events_version }
    }
}

impl StoredOrder {
    /// The copy of the purchase that has come furthest at `sink`.
    pub fn purchase_at(&self, sink: &str) -> Option<(&Purchase, Standing)> {
        let queued = self.purchases.iter().filter_map(|purchase| {
            let (_, standing) = purchase.sinks.iter().find(|(name, _)| name == sink)?;
            Some((purchase, *standing))
        });
        queued.min_by_key(|(_, standing)| *standing)
    }
}

pub fn read(
    db: &Connection,
    keys: &mut Keys<'_>,
    order: TraceKey,
) -> rusqlite::Result<StoredOrder> {
    let (log, log_version) = OrderLog::read(keys, order)?;
    let events_version = keys.latest(&history::key_space(), &order.0)?.as_ref().into();
    let stories = Lookup::open(db, keys)?.map(|mut it| it.by_order(order)).transpose()?;
    let purchases = stories.iter().flatten().flat_map(|story| purchases(story, order)).collect();
    Ok(StoredOrder { purchases, log, log_version, events_version })
}

fn purchases(story: &EventStory, order: TraceKey) -> impl Iterator<Item = Purchase> {
    let copies = story.copies.iter().filter(move |copy| {
        copy.name == Standard::Purchase.name()
            && copy.order_id.as_deref().map(TraceKey::order) == Some(order)
    });
    copies.map(|copy| Purchase {
        event: story.key,
        hashed: copy.hashed.clone(),
        sinks: copy.bodies.iter().map(|body| (body.sink.clone(), standing(story, body))).collect(),
    })
}

fn standing(story: &EventStory, body: &KeptBody) -> Standing {
    let steps = story.steps.iter().filter(|step| {
        step.component == body.sink
            && step.body.as_ref().is_some_and(|it| it.checksum == body.checksum)
    });
    let standings = steps.map(|step| match step.status {
        EventStatus::Sent { .. } => Standing::Sent,
        EventStatus::Pending { .. } => Standing::Pending,
        _ => Standing::NotSent,
    });
    standings.min().unwrap_or(Standing::NotSent)
}
