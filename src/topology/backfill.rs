//! Lets a backfill give one sink the events that history has kept.

use std::sync::Arc;

use anyhow::Context;
use jiff::Timestamp;

use super::{Plan, SinkOutcome, router::Router, routing::Routing};
use crate::{
    config::Config,
    dlq::replay::{ReplayRoutes, ReplayTarget},
    event::{Event, Note},
    outbox::{Change, Lane, Outbox, SUPPRESSED},
    sinks::{Encoded, Refusal},
};

/// One sink of a pipeline.
pub struct BackfillTarget {
    router: Arc<Router>,
    sink: usize,
}

/// What the sink makes of an event.
pub struct EncodedEvent {
    pub body: Vec<u8>,
    pub encoded: Encoded,
    notes: Vec<Note>,
}

/// Builds one change, which counts and records its events as intake does.
pub struct BackfillChange<'a> {
    routing: Routing<'a>,
    sink: usize,
}

impl BackfillTarget {
    pub async fn new(config: &Config, outbox: &Outbox, sink: &str) -> anyhow::Result<Self> {
        let plan = Plan::build(config)?;
        let at = plan.sinks.iter().position(|planned| planned.name == sink);
        let sink = at.with_context(|| format!("the config has no sink `{sink}`"))?;
        Ok(Self { router: Arc::new(Router::new(plan, config, outbox).await?), sink })
    }

    pub fn as_replay_target(&self) -> ReplayTarget {
        ReplayRoutes::sinks(&self.router).swap_remove(self.sink)
    }

    pub fn encode(&self, event: &Event<'_>) -> Result<EncodedEvent, Refusal> {
        let (mut body, mut notes) = (Vec::new(), event.notes().to_vec());
        let encoded =
            self.router.plan.sinks[self.sink].sink.encode(event, &mut body, &mut notes)?;
        Ok(EncodedEvent { body, encoded, notes })
    }

    pub fn change(&self, now: Timestamp) -> BackfillChange<'_> {
        BackfillChange {
            routing: Routing::new(&self.router, Lane::Replay, 0, now),
            sink: self.sink,
        }
    }
}

impl BackfillChange<'_> {
    pub fn queue(&mut self, source: &str, event: &Event<'_>, encoded: EncodedEvent) {
        if self.routing.screening.is_listed_event(event, source) {
            return self.skip(source, event, SUPPRESSED);
        }
        let EncodedEvent { body, encoded, notes } = encoded;
        let outcome = SinkOutcome::Encoded { event, body: &body, encoded, notes: &notes };
        self.routing.add_backfilled(source, event, self.sink, outcome);
    }

    pub fn skip(&mut self, source: &str, event: &Event<'_>, why: &'static str) {
        let outcome = SinkOutcome::Skipped { why, notes: &[] };
        self.routing.add_backfilled(source, event, self.sink, outcome);
    }

    pub fn finish(self) -> Change {
        self.routing.finish()
    }
}
