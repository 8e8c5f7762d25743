//! What a repair found, and what was lost.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
};

use serde::Serialize;

use crate::outbox::Damage;

#[derive(Debug, Default, Serialize)]
pub struct Repair {
    /// The folder that keeps the damaged files. `None` if there was nothing to repair.
    pub original: Option<PathBuf>,
    pub sinks: BTreeMap<String, SinkRepair>,
    pub lost_dead_letter_events: u64,
    /// Each table that has lost rows, with what follows from that.
    pub damaged_tables: BTreeMap<String, &'static str>,
    /// See [`Damage::rolled_back_events`].
    pub rolled_back_events: Option<u64>,
    /// Whether a sink's `received` was changed to make its counts add up.
    pub has_corrected_counts: bool,
    /// What the daemon had met and counted before the repair.
    pub earlier: Option<Damage>,
}

#[derive(Debug, Default, Serialize)]
pub struct SinkRepair {
    pub pending: u64,
    /// The pending events whose state was lost, so that they may have been sent.
    pub outcome_unknown: u64,
    pub lost: u64,
}

impl Repair {
    pub(super) fn new(damaged_tables: &BTreeSet<String>, earlier: Option<Damage>) -> Self {
        let tables = damaged_tables.iter().map(|table| (table.clone(), consequence(table)));
        Self { damaged_tables: tables.collect(), earlier, ..Self::default() }
    }

    pub(super) fn sink(&mut self, name: &str) -> &mut SinkRepair {
        self.sinks.entry(name.to_owned()).or_default()
    }

    pub(super) fn found_damage(&self) -> bool {
        !self.damaged_tables.is_empty()
            || self.sinks.values().any(|sink| sink.lost + sink.outcome_unknown > 0)
            || self.lost_dead_letter_events > 0
            || self.rolled_back_events.is_some()
            || self.has_corrected_counts
    }
}

fn consequence(table: &str) -> &'static str {
    match table {
        "queues" | "chunks" | "chunk_records" => "it holds the backlog, whose losses are counted",
        "dead_letters" | "dead_letter_records" => "some dead letters can no longer be replayed",
        "counters" => "some counts start again from a lower number",
        "receipts" => "`trace` no longer finds some settled events",
        "positions" => "file sources may read their files again, and send those events twice",
        "send_leases" => "events that were in flight at a crash may be sent again",
        "key_log" | "key_spaces" => "`dedupe` and `trace` may have forgotten some events",
        "sightings" => "a repeated event or a second replay of a dead letter may pass",
        "key_runs" | "key_buckets" => "it is an index, which postback builds again",
        "history_blocks" | "history_totals" => "`trace` and `report` miss some events",
        "health" | "pauses" | "shipping_sinks" | "sqlite_sequence" | "unmeasured" => {
            "postback fills it again"
        }
        _ => "its lost rows are left out",
    }
}
