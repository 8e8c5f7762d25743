//! A config, built: the way of one event from a source to each sink's final bytes. No I/O.

use std::{collections::BTreeMap, panic::AssertUnwindSafe, time::Duration};

use anyhow::Context;
use jiff::Timestamp;
use uuid::Uuid;

use crate::{
    config::Config,
    event::{Arrival, Defaults, Event, Note},
    sinks::{Encoded, Refusal, Sink},
    transforms::{Graph, Host, Node, Targets},
};

pub struct Plan {
    pub sources: BTreeMap<String, Targets>,
    pub graph: Graph,
    /// In the order of their names, as are the sinks. [`Targets`] index both.
    pub transforms: Vec<String>,
    pub sinks: Vec<PlannedSink>,
    defaults: Defaults,
}

pub struct PlannedSink {
    pub name: String,
    pub platform: Sink,
    pub resends_on_doubt: bool,
}

/// One JSON document, and what is fixed about it at intake.
#[derive(Clone, Copy)]
pub struct Document<'a> {
    pub json: &'a [u8],
    pub arrived_at: Timestamp,
    /// The id for an event that has none.
    pub id: Option<&'a str>,
}

/// What one sink makes of one event.
pub enum AtSink<'a> {
    Encoded {
        body: &'a [u8],
        encoded: Encoded,
        notes: &'a [Note],
    },
    Skipped {
        why: &'static str,
    },
    /// `json` is the event as it reached the sink.
    Invalid {
        json: &'a [u8],
        message: String,
    },
}

/// What one transform makes of one event. `json` is the event as it entered.
pub enum AtTransform<'a> {
    Passed,
    Discarded { json: &'a [u8] },
    Failed { json: &'a [u8], message: String },
}

/// Hears what becomes of a document.
pub trait Listener {
    /// Whether the events are made up, so that a failure's message may quote them.
    const IS_REHEARSAL: bool = false;
    /// Whether [`Self::at_output`] counts as a reader of the outputs that have no other.
    const READS_EVERY_OUTPUT: bool = false;

    fn at_sink(&mut self, sink: usize, event_id: &str, outcome: AtSink<'_>);
    fn at_transform(&mut self, transform: usize, outcome: AtTransform<'_>);
    /// An event comes out of one of a transform's outputs.
    fn at_output(&mut self, _transform: usize, _output: usize, _json: &[u8]) {}
    /// Whether `key` is new within `window`. It is remembered from now on.
    fn first_sighting(&mut self, key: [u8; 16], window: Duration) -> bool;
}

/// Buffers that one event after another is encoded in.
#[derive(Default)]
pub struct Scratch {
    body: Vec<u8>,
    notes: Vec<Note>,
}

/// Room for most events, which a request of one would otherwise reach by eight reallocations.
const USUAL_BODY_BYTES: usize = 2048;

impl Plan {
    pub fn build(config: &Config) -> anyhow::Result<Self> {
        let targets = |component: &str, branch: Option<&str>| {
            let consumers = config.consumers(component, branch);
            Targets {
                transforms: positions(&config.transforms, &consumers),
                sinks: positions(&config.sinks, &consumers),
            }
        };
        let nodes = config.transforms.iter().map(|(name, node)| {
            let outputs = node.transform.outputs().into_iter();
            let outputs = outputs.map(|branch| targets(name, branch)).collect();
            Node { name, config: &node.transform, outputs }
        });
        let sinks = config.sinks.iter().map(|(name, node)| {
            let mut settings = node.platform.clone();
            settings.group_by(&node.delivery.batch.group_by);
            let resends_on_doubt = node.delivery.retry.resends_on_doubt(&settings.profile());
            let platform = settings.build().with_context(|| format!("sink `{name}`"))?;
            Ok(PlannedSink { name: name.clone(), platform, resends_on_doubt })
        });
        Ok(Self {
            sources: config
                .sources
                .keys()
                .map(|name| (name.clone(), targets(name, None)))
                .collect(),
            graph: Graph::build(nodes.collect())?,
            transforms: config.transforms.keys().cloned().collect(),
            sinks: sinks.collect::<anyhow::Result<_>>()?,
            defaults: config.defaults.clone(),
        })
    }

    /// Where a document goes that enters at this source, transform or sink.
    pub fn entrance(&self, component: &str) -> Option<Targets> {
        let transform = self.transforms.iter().position(|name| name == component);
        let sink = self.sinks.iter().position(|sink| sink.name == component);
        if transform.or(sink).is_none() {
            return self.sources.get(component).cloned();
        }
        Some(Targets { transforms: Vec::from_iter(transform), sinks: Vec::from_iter(sink) })
    }

    /// Takes a document to `targets` and beyond. The error says why it is not an event, and then
    /// the listener has heard nothing.
    pub fn walk(
        &self,
        document: Document<'_>,
        targets: &Targets,
        scratch: &mut Scratch,
        listener: &mut impl Listener,
    ) -> Result<(), String> {
        let mut walk = Walk { plan: self, document, ids: BTreeMap::new(), scratch, listener };
        if targets.transforms.is_empty() {
            return walk.encode(&targets.sinks, document.json, document.id);
        }
        self.graph.run(document.json, targets, &mut walk)
    }
}

fn positions<T>(components: &BTreeMap<String, T>, chosen: &[&str]) -> Vec<usize> {
    let names = components.keys().enumerate();
    names.filter(|(_, name)| chosen.contains(&name.as_str())).map(|(at, _)| at).collect()
}

struct Walk<'a, L> {
    plan: &'a Plan,
    document: Document<'a>,
    /// For the events that have reached a sink, by serial, in case they have none of their own.
    ids: BTreeMap<usize, String>,
    scratch: &'a mut Scratch,
    listener: &'a mut L,
}

impl<L: Listener> Walk<'_, L> {
    /// Reads an event once, and has each of `sinks` encode it.
    fn encode(&mut self, sinks: &[usize], json: &[u8], id: Option<&str>) -> Result<(), String> {
        let arrival = Arrival { time: self.document.arrived_at, id, defaults: &self.plan.defaults };
        let event = Event::parse(json, arrival).map_err(|error| error.to_string())?;
        let Scratch { body, notes } = self.scratch;
        for &sink in sinks {
            body.clear();
            body.reserve(USUAL_BODY_BYTES);
            notes.clear();
            notes.extend_from_slice(event.notes());
            let encode = || self.plan.sinks[sink].platform.encode(&event, body, notes);
            let result = std::panic::catch_unwind(AssertUnwindSafe(encode)).unwrap_or_else(|_| {
                Err(Refusal::Invalid("a bug in postback; the log has the details".into()))
            });
            let outcome = match result {
                Ok(encoded) => AtSink::Encoded { body, encoded, notes },
                Err(Refusal::Skipped(why)) => AtSink::Skipped { why },
                Err(Refusal::Invalid(message)) => AtSink::Invalid { json, message },
            };
            self.listener.at_sink(sink, &event.id, outcome);
        }
        Ok(())
    }
}

impl<L: Listener> Host for Walk<'_, L> {
    const IS_REHEARSAL: bool = L::IS_REHEARSAL;
    const READS_EVERY_OUTPUT: bool = L::READS_EVERY_OUTPUT;

    fn deliver(&mut self, sinks: &[usize], json: &[u8], serial: usize) {
        // Events that a transform made of one document must not pass for copies of each other.
        let num_before = self.ids.len();
        let id = self.ids.entry(serial).or_insert_with(|| match self.document.id {
            None => Uuid::now_v7().to_string(),
            Some(id) if num_before == 0 => id.to_owned(),
            Some(id) => format!("{id}-{num_before}"),
        });
        let id = id.clone();
        if let Err(message) = self.encode(sinks, json, Some(&id)) {
            for &sink in sinks {
                let invalid = AtSink::Invalid { json, message: message.clone() };
                self.listener.at_sink(sink, self.document.id.unwrap_or_default(), invalid);
            }
        }
    }

    fn at_output(&mut self, transform: usize, output: usize, json: &[u8]) {
        self.listener.at_output(transform, output, json);
    }

    fn passed(&mut self, transform: usize) {
        self.listener.at_transform(transform, AtTransform::Passed);
    }

    fn discarded(&mut self, transform: usize, json: &[u8]) {
        self.listener.at_transform(transform, AtTransform::Discarded { json });
    }

    fn failed(&mut self, transform: usize, json: &[u8], message: String) {
        self.listener.at_transform(transform, AtTransform::Failed { json, message });
    }

    fn first_sighting(&mut self, key: [u8; 16], window: Duration) -> bool {
        self.listener.first_sighting(key, window)
    }
}
