//! The ledger of the components in the config, which the dashboard and the metrics both show.
//!
//! A component that has counted nothing is listed too, so that Prometheus sees its first increase.

use std::collections::BTreeMap;

use jiff::{Timestamp, civil::Date};
use serde::Serialize;

use super::state::ApiState;
use crate::{
    health::{self, Facts, Problem},
    outbox::{
        HistoryStatus, KeyUsage, Ledger, SinkLedger, SourceLedger, StoreError, TransformLedger,
    },
};

#[derive(Serialize)]
pub struct Status {
    pub name: String,
    pub version: &'static str,
    pub now: Timestamp,
    /// The zone of the days in a report, and the date there.
    pub timezone: String,
    pub today: Date,
    pub problems: Vec<Problem>,
    pub outbox: OutboxUsage,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<HistoryStatus>,
    pub sinks: BTreeMap<String, SinkStatus>,
    pub sources: BTreeMap<String, SourceLedger>,
    pub transforms: BTreeMap<String, TransformLedger>,
    pub keys: BTreeMap<String, KeyUsage>,
}

#[derive(Serialize)]
pub struct OutboxUsage {
    pub used_bytes: u64,
    pub max_bytes: u64,
}

#[derive(Serialize)]
pub struct SinkStatus {
    #[serde(rename = "type")]
    pub kind: &'static str,
    #[serde(flatten)]
    pub ledger: SinkLedger,
    pub failed: u64,
    pub requests: u64,
    pub request_seconds: f64,
}

impl Status {
    pub async fn read(state: &ApiState) -> Result<Self, StoreError> {
        Self::new(state, Facts::read(state.outbox.reader()).await?, Timestamp::now())
    }

    /// Fails if the ledger is damaged.
    pub fn new(state: &ApiState, facts: Facts, now: Timestamp) -> Result<Self, StoreError> {
        let problems = health::problems(&facts, &state.expected, now);
        let Facts { ledger, space, ledger_damage, .. } = facts;
        // An empty ledger would look like a reset of every counter.
        let Ledger { mut sinks, sources, transforms, history, keys } =
            ledger_damage.map_or(Ok(ledger), Err)?;
        let sinks = state.sinks.iter().map(|(name, kind)| {
            (name.clone(), SinkStatus::new(kind, sinks.remove(name).unwrap_or_default(), now))
        });
        Ok(Self {
            name: state.name.clone(),
            version: env!("CARGO_PKG_VERSION"),
            now,
            timezone: state.zone.iana_name().unwrap_or("UTC").to_owned(),
            today: state.zone.to_datetime(now).date(),
            problems,
            outbox: OutboxUsage {
                used_bytes: space.counted_bytes,
                max_bytes: state.max_outbox_size,
            },
            history,
            sinks: sinks.collect(),
            sources: configured(&state.sources, sources),
            transforms: configured(&state.transforms, transforms),
            keys,
        })
    }
}

impl SinkStatus {
    fn new(kind: &'static str, mut ledger: SinkLedger, now: Timestamp) -> Self {
        ledger.health.state = ledger.health.state_at(now);
        Self {
            kind,
            failed: ledger.failed(),
            requests: ledger.requests_by_latency.values().sum(),
            request_seconds: ledger.request_microseconds as f64 / 1e6,
            ledger,
        }
    }
}

fn configured<T: Default>(names: &[String], mut known: BTreeMap<String, T>) -> BTreeMap<String, T> {
    names.iter().map(|name| (name.clone(), known.remove(name).unwrap_or_default())).collect()
}
