//! Decides which of history's events a sink's inputs gave.
//!
//! History has an event only as it reached some sinks, with the outputs that it came through.

use std::collections::BTreeSet;

use crate::config::{Config, component_of};

pub struct Inputs {
    /// Outputs as `inputs` names them. A component stands for all its branches only in `--from`.
    pub names: BTreeSet<String>,
    takes_branches: bool,
    /// The transforms that leave an event as it is.
    transparent: BTreeSet<String>,
}

impl Inputs {
    /// `from` takes the place of the sink's inputs, unless it is empty.
    pub fn new(config: &Config, sink: &str, from: &[String]) -> Self {
        let names = match from {
            [] => config.inputs_of(sink).map(Into::into).collect(),
            from => from.iter().cloned().collect(),
        };
        let transparent = config.transforms.iter().filter(|(_, it)| it.transform.keeps_events());
        let transparent = transparent.map(|(name, _)| name.clone()).collect();
        Self { names, takes_branches: !from.is_empty(), transparent }
    }

    /// The input that gave an event just as history has it, if the event came through `outputs`.
    pub fn that_gave(&self, outputs: &[String]) -> Option<&str> {
        for output in outputs.iter().rev() {
            let component = component_of(output);
            let of_component = || self.names.get(component).filter(|_| self.takes_branches);
            if let Some(name) = self.names.get(output).or_else(of_component) {
                return Some(name);
            }
            if !self.transparent.contains(component) {
                break;
            }
        }
        None
    }
}
