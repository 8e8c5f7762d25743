//! Runs a config's `tests` through the plan that `run` uses, with nothing stored or sent.

mod record;

use std::{collections::HashSet, time::Duration};

use anyhow::Context;
use jiff::Timestamp;

pub use self::record::Outcome;
use self::record::Record;
use crate::{
    config::{Config, InputConfig, output_name},
    topology::plan::{AtSink, AtTransform, Document, Listener, Plan, Scratch},
};

pub fn run(mut config: Config) -> anyhow::Result<Vec<Outcome>> {
    // No request is ever made, and a redirected sink is built without its key file.
    let nowhere = "http://test.invalid".parse()?;
    config.sinks.values_mut().for_each(|sink| sink.platform.redirect(&nowhere));
    let config = &config;
    let plan = Plan::build(config)?;
    let outcomes = config.tests.iter().map(|test| {
        let mut rehearsal =
            Rehearsal { config, plan: &plan, seen: HashSet::new(), record: Record::default() };
        for (number, input) in (1..).zip(test.inputs()) {
            // Or a misspelt input would pass every `no_outputs_from`.
            if let Err(error) = rehearsal.insert(input) {
                rehearsal.record.fail(format!("input {number} did not go in: {error:#}"));
            }
        }
        rehearsal.record.judge(test)
    });
    Ok(outcomes.collect())
}

struct Rehearsal<'a> {
    config: &'a Config,
    plan: &'a Plan,
    seen: HashSet<[u8; 16]>,
    record: Record,
}

impl Rehearsal<'_> {
    fn insert(&mut self, InputConfig { insert_at, sample }: &InputConfig) -> anyhow::Result<()> {
        let plan = self.plan;
        let targets = plan.entrance(insert_at).context("no component has this name")?;
        for json in sample.events(self.config.transforms.contains_key(insert_at))? {
            let document = Document { json: &json, arrived_at: Timestamp::now(), id: None };
            plan.walk(document, &targets, &mut Scratch::default(), self)
                .map_err(anyhow::Error::msg)?;
        }
        Ok(())
    }
}

impl Listener for Rehearsal<'_> {
    const IS_REHEARSAL: bool = true;
    const READS_EVERY_OUTPUT: bool = true;

    fn at_sink(&mut self, sink: usize, _event_id: &str, outcome: AtSink<'_>) {
        let name = &self.plan.sinks[sink].name;
        match outcome {
            AtSink::Encoded { body, notes, .. } => {
                self.record.add(name.clone(), body);
                for note in notes {
                    self.record.note(format!("at `{name}`, {}: {}", note.field, note.why));
                }
            }
            AtSink::Skipped { why } => {
                self.record.note(format!("`{name}` skipped an event: {why}"))
            }
            AtSink::Invalid { message, .. } => {
                self.record.note(format!("`{name}` found an event invalid: {message}"));
            }
        }
    }

    fn at_transform(&mut self, transform: usize, outcome: AtTransform<'_>) {
        let name = &self.plan.transforms[transform];
        match outcome {
            AtTransform::Passed => {}
            AtTransform::Discarded { .. } => {
                self.record.note(format!("`{name}` discarded an event"))
            }
            AtTransform::Failed { message, .. } => {
                self.record.note(format!("`{name}` made a dead letter: {message}"));
            }
        }
    }

    fn at_output(&mut self, transform: usize, output: usize, json: &[u8]) {
        let name = &self.plan.transforms[transform];
        let branch = self.config.transforms[name].transform.outputs()[output];
        let output = output_name(name, branch);
        if self.config.consumers(name, branch).is_empty() {
            self.record.note(format!("an event came out of `{output}`, which nothing reads"));
        }
        self.record.add(output, json);
    }

    fn first_sighting(&mut self, key: [u8; 16], _window: Duration) -> bool {
        self.seen.insert(key)
    }
}
