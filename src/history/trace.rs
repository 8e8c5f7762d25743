//! Turns what the store knows about some events into rows, with at least one for every sink.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use crate::{
    event::{Defaults, InvalidPersonKey, PersonKey, PersonKeyKind},
    outbox::{EventStatus, KeptBody, TraceKey, TraceQuery, TraceStep, TracedEvent},
};

/// For each sink, the outputs whose events can reach it, as `inputs` names them.
pub type SinkInputs = BTreeMap<String, BTreeSet<String>>;

#[derive(Debug, Serialize)]
pub struct TraceRow {
    pub component: String,
    /// For a sink that the event did not reach, the time of the step that explains why, or else of
    /// the event's first.
    pub at: Timestamp,
    #[serde(flatten)]
    pub status: EventStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub order_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event_name: Option<String>,
    /// Exactly as it was sent, or a string that holds it if it is not JSON.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body: Option<Box<RawValue>>,
    /// The body held plain personal values, so this is what the sink makes of the hashed event.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub body_masked: bool,
}

/// The query for an email address, which may be plain or hashed.
pub fn person_query(email: &str) -> Result<TraceQuery, InvalidPersonKey> {
    let key = PersonKey::parse(PersonKeyKind::Email, email, &Defaults::default())?;
    let digests = std::iter::once(key.digest).chain(key.alias);
    Ok(TraceQuery::Person(digests.map(|digest| TraceKey::person(&digest)).collect()))
}

/// One event's steps, oldest first, and then the sinks at which it has none.
pub fn trace_rows(event: TracedEvent, sinks: &SinkInputs, shows_bodies: bool) -> Vec<TraceRow> {
    let TracedEvent { event_id, order_id, event_name, mut steps, .. } = event;
    let unreached = sinks.iter().filter(|(sink, _)| steps.iter().all(|it| it.component != **sink));
    let explained = unreached.filter_map(|(sink, inputs)| explain(sink, inputs, &steps));
    let explained: Vec<_> = explained.collect();
    steps.extend(explained);
    let rows = steps.into_iter().map(|TraceStep { component, at, status, body }| {
        let is_of_letter =
            matches!(status, EventStatus::Replayed { .. } | EventStatus::Purged { .. });
        let body = body.filter(|_| shows_bodies && !is_of_letter);
        TraceRow {
            component,
            at,
            status,
            event_id: event_id.clone(),
            order_id: order_id.clone(),
            event_name: event_name.clone(),
            body_masked: body.as_ref().is_some_and(|body| body.is_masked),
            body: body.as_ref().and_then(as_json),
        }
    });
    rows.collect()
}

/// The latest step on the way to a sink says why the event did not get there.
fn explain(sink: &str, inputs: &BTreeSet<String>, steps: &[TraceStep]) -> Option<TraceStep> {
    let feeds_sink = |step: &&TraceStep| {
        inputs.iter().any(|input| input.split('.').next() == Some(&step.component))
    };
    let was_routed_here = |route: &str| {
        let mut of_route = steps.iter().filter(|step| step.component == route);
        of_route.any(
            |it| matches!(&it.status, EventStatus::Routed { output } if inputs.contains(output)),
        )
    };
    let mut replayed = BTreeSet::new();
    let explanation = steps.iter().rev().filter(feeds_sink).find_map(|step| {
        let by = step.component.clone();
        let status = match &step.status {
            EventStatus::Skipped { .. } => EventStatus::Filtered { by },
            EventStatus::Routed { .. } if !was_routed_here(&by) => EventStatus::Filtered { by },
            EventStatus::DeadLettered { batch_id, .. } if !replayed.contains(batch_id) => {
                EventStatus::NotReached { by }
            }
            EventStatus::Replayed { batch_id, .. } => {
                replayed.insert(batch_id);
                return None;
            }
            _ => return None,
        };
        Some((step.at, status))
    });
    let (at, status) = explanation.unwrap_or((steps.first()?.at, EventStatus::NoTrace));
    Some(TraceStep::new(sink.into(), at, status))
}

fn as_json(body: &KeptBody) -> Option<Box<RawValue>> {
    let text = String::from_utf8_lossy(&body.bytes()).into_owned();
    match serde_json::from_str::<Box<RawValue>>(&text) {
        Ok(json) if json.get() == text => Some(json),
        _ => to_raw_value(&text).ok(),
    }
}
