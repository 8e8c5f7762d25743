//! A plan, joined to the outbox: each sink's queue, and where each component's failures go.

use std::{collections::BTreeMap, sync::Arc};

use super::{Plan, PlannedSink};
use crate::{
    config::Config,
    outbox::{Buffer, Destination, KeyReader, LoadedSuppressions, Outbox, Queue, Role, StoreError},
    tap::Tap,
};

pub struct Router {
    pub plan: Plan,
    /// One for each of the plan's sinks.
    pub queues: Vec<Queue>,
    /// One for each of the plan's sinks too.
    pub buffers: Vec<Option<Arc<Buffer>>>,
    pub max_request_bytes: u64,
    /// Every component, by name.
    pub destinations: BTreeMap<String, Destination>,
    pub tap: Tap,
    pub suppressions: LoadedSuppressions,
    pub keys: KeyReader,
}

impl Router {
    pub async fn new(plan: Plan, config: &Config, outbox: &Outbox) -> Result<Self, StoreError> {
        let mut queues = Vec::new();
        for PlannedSink { name, sink, .. } in &plan.sinks {
            queues.push(outbox.queue(name, sink.account()).await?);
        }
        let mut buffers = Vec::new();
        for (name, node) in &config.sinks {
            buffers.push(match node.buffer {
                Some(buffer) => Some(outbox.buffer(name, buffer).await?),
                None => None,
            });
        }
        let max_request_bytes = config.outbox.max_request_bytes();
        let sources = (config.sources.iter())
            .map(|(name, source)| Destination::upstream(Role::Source, name, source.kind()));
        let transforms = (config.transforms.iter()).map(|(name, node)| {
            Destination::upstream(Role::Transform, name, node.transform.kind())
        });
        let sinks = (queues.iter().zip(config.sinks.values()))
            .map(|(queue, node)| Destination::sink(queue, node.dlq.keeps_events()));
        let all = sources.chain(transforms).chain(sinks);
        let destinations = all.map(|it| (it.name.to_string(), it)).collect();
        Ok(Self {
            plan,
            queues,
            buffers,
            max_request_bytes,
            destinations,
            suppressions: outbox.suppressions().loaded(),
            tap: outbox.tap().clone(),
            keys: outbox.key_reader().clone(),
        })
    }

    pub fn sinks(&self) -> impl Iterator<Item = (&PlannedSink, &Queue)> {
        self.plan.sinks.iter().zip(&self.queues)
    }
}
