//! What a config would do with the events on stdin. It reads, routes, encodes and batches with
//! the pipeline's own parts, and stops short of the outbox and the network.

mod request;

use std::{collections::HashSet, io, sync::Arc, time::Duration};

use anyhow::Context as _;
use async_trait::async_trait;
use jiff::Timestamp;
use serde::Serialize;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

pub use self::request::Request;
use crate::{
    config::Config,
    delivery::{Packer, Settings},
    event::Note,
    outbox::{AckToken, Checkpoint, NewRecord, Record},
    sources::{Ack, Ingest, IngestError, Input, SourceContext, Submission},
    topology::plan::{AtSink, AtTransform, Document, Listener, Plan, PlannedSink, Scratch},
};

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Entry {
    Request(Request),
    /// The event goes, with a field left out or changed.
    Field(Remark),
    /// A sink or a transform passes the event over, which is a normal outcome.
    Skipped(Remark),
    /// The event would become a dead letter, as it would with the next two.
    Invalid(Remark),
    TooOld(Remark),
    Unreadable(Remark),
}

#[derive(Serialize)]
pub struct Remark {
    pub line: u64,
    pub component: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<&'static str>,
    pub why: String,
}

/// Reads stdin as the source named `source` would, and shows each entry as soon as it is known.
pub async fn run(
    config: &Config,
    source: &str,
    mut show: impl FnMut(Entry) -> io::Result<()>,
) -> anyhow::Result<()> {
    let plan = Plan::build(config)?;
    let (sender, mut submissions) = mpsc::channel(1);
    let context = SourceContext {
        name: source.to_owned(),
        intake: Arc::new(Relay(sender)),
        defaults: config.defaults.clone(),
        stop: CancellationToken::new(),
        progress: crate::progress::hidden(),
    };
    let reader = config.sources[source].on_stdin().open(context).await?;
    let mut preview = Preview::new(&plan, config, source);
    let showing = async {
        while let Some(submission) = submissions.recv().await {
            for input in &submission.inputs {
                preview.route(input);
                preview.drain(false, &mut show)?;
            }
        }
        preview.drain(true, &mut show)
    };
    tokio::try_join!(reader.run, showing).map(drop)
}

/// An intake that stores nothing.
struct Relay(mpsc::Sender<Arc<Submission>>);

#[async_trait]
impl Ingest for Relay {
    async fn submit(&self, submission: Arc<Submission>) -> Result<Ack, IngestError> {
        self.0
            .send(submission)
            .await
            .map_err(|error| IngestError::Unavailable(error.to_string()))?;
        Ok(Ack::default())
    }

    async fn checkpoints(&self) -> Result<Vec<Checkpoint>, IngestError> {
        Ok(Vec::new())
    }

    async fn unsettled(&self, _: Vec<AckToken>) -> Result<Vec<AckToken>, IngestError> {
        Ok(Vec::new())
    }
}

struct Preview<'a> {
    plan: &'a Plan,
    source: &'a str,
    /// One for each of the plan's sinks.
    packers: Vec<Packer>,
    seen: HashSet<[u8; 16]>,
    entries: Vec<Entry>,
    /// Of the input that is being routed.
    line: u64,
    arrived_at: Timestamp,
}

impl<'a> Preview<'a> {
    fn new(plan: &'a Plan, config: &Config, source: &'a str) -> Self {
        let packer = |PlannedSink { name, platform, .. }: &PlannedSink| {
            Packer::new(&Settings::new(&config.sinks[name].delivery, &platform.profile()))
        };
        Self {
            plan,
            source,
            packers: plan.sinks.iter().map(packer).collect(),
            seen: HashSet::new(),
            entries: Vec::new(),
            line: 0,
            arrived_at: Timestamp::now(),
        }
    }

    fn route(&mut self, input: &Input) {
        (self.line, self.arrived_at) = (input.place, Timestamp::now());
        let (plan, targets) = (self.plan, &self.plan.sources[self.source]);
        let document =
            Document { json: &input.bytes, arrived_at: self.arrived_at, id: input.id.as_deref() };
        let walk = || plan.walk(document, targets, &mut Scratch::default(), self).err();
        if let Some(why) = input.fault.clone().or_else(walk) {
            self.entries.push(Entry::Unreadable(self.remark(self.source, None, &why)));
        }
    }

    fn drain(
        &mut self,
        has_ended: bool,
        show: &mut impl FnMut(Entry) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        self.entries.drain(..).try_for_each(&mut *show)?;
        for (sink, packer) in self.plan.sinks.iter().zip(&mut self.packers) {
            while let Some(records) = packer.pop(has_ended) {
                let unbuildable = || format!("sink `{}` cannot make a request", sink.name);
                show(Entry::Request(Request::new(sink, &records).with_context(unbuildable)?))?;
            }
        }
        Ok(())
    }

    fn remark(&self, component: &str, event_id: Option<&str>, why: &str) -> Remark {
        Remark {
            line: self.line,
            component: component.to_owned(),
            event_id: event_id.filter(|id| !id.is_empty()).map(str::to_owned),
            field: None,
            why: why.to_owned(),
        }
    }
}

impl Listener for Preview<'_> {
    fn at_sink(&mut self, sink: usize, id: &str, outcome: AtSink<'_>) {
        let remark = |why| self.remark(&self.plan.sinks[sink].name, Some(id), why);
        let entries = match outcome {
            AtSink::Skipped { why } => vec![Entry::Skipped(remark(why))],
            AtSink::Invalid { ref message, .. } => vec![Entry::Invalid(remark(message))],
            AtSink::Encoded { ref encoded, .. }
                if encoded.expires_at.is_some_and(|expiry| expiry <= self.arrived_at) =>
            {
                vec![Entry::TooOld(remark("the platform no longer takes an event of this age"))]
            }
            AtSink::Encoded { body, encoded, notes } => {
                let entry = |&Note { field, why }| {
                    Entry::Field(Remark { field: Some(field), ..remark(why) })
                };
                let entries = notes.iter().map(entry).collect();
                self.packers[sink].push(Record::from(NewRecord {
                    source: self.source,
                    id,
                    key: &encoded.batch_key,
                    body,
                    received_at: self.arrived_at,
                    expires_at: encoded.expires_at,
                    replay_count: 0,
                }));
                entries
            }
        };
        self.entries.extend(entries);
    }

    fn at_transform(&mut self, transform: usize, outcome: AtTransform<'_>) {
        let remark = |why| self.remark(&self.plan.transforms[transform], None, why);
        let entry = match &outcome {
            AtTransform::Passed => return,
            AtTransform::Discarded { .. } => Entry::Skipped(remark("discarded")),
            AtTransform::Failed { message, .. } => Entry::Unreadable(remark(message)),
        };
        self.entries.push(entry);
    }

    fn first_sighting(&mut self, key: [u8; 16], _: Duration) -> bool {
        self.seen.insert(key)
    }
}
