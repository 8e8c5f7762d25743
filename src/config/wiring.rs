//! Resolves `inputs` into the consumers of each output, and finds wiring that would lose events.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use glob::Pattern;

use super::{Config, SINKS, SOURCES, TRANSFORMS};
use crate::yaml::{ConfigDocument, Diagnostics, did_you_mean, nearest};

const MAX_NAME_BYTES: usize = 64;
/// Matching inputs and finding cycles take quadratic time.
const MAX_COMPONENTS: usize = 1_000;

#[derive(Clone, Debug, Default)]
pub struct Wiring {
    components: Vec<WiredComponent>,
    consumers: Consumers,
}

/// The consumers of each output, by the name that `inputs` calls it.
type Consumers = BTreeMap<String, BTreeSet<String>>;

/// What the wiring needs of a component, which is known even when its settings cannot be read.
#[derive(Clone, Debug)]
pub struct WiredComponent {
    pub section: &'static str,
    pub name: String,
    /// Its `type`, or nothing if that is unknown.
    pub kind: String,
    /// `None` for a transform that could not be read.
    outputs: Option<Vec<String>>,
    /// `None` where an input is not known.
    inputs: Vec<Option<String>>,
}

impl Wiring {
    pub fn resolve(
        config: &Config,
        document: &mut ConfigDocument<'_>,
        diagnostics: &mut Diagnostics,
    ) -> Self {
        let sections = [SOURCES, TRANSFORMS, SINKS];
        let names = sections.map(|section| document.keys(&[section]));
        if names.iter().map(Vec::len).sum::<usize>() > MAX_COMPONENTS {
            diagnostics
                .add(&[], format!("more than {MAX_COMPONENTS} sources, transforms and sinks"));
            return Self::default();
        }
        // If a section is missing, unknown inputs and unused outputs cannot be detected.
        if sections.iter().any(|section| document.is_missing(&[section])) {
            return Self::default();
        }
        let mut components = Vec::new();
        for (section, names) in sections.into_iter().zip(names) {
            components.extend(
                names.into_iter().map(|name| WiredComponent::read(section, name, config, document)),
            );
        }
        check_names(&components, diagnostics);
        let mut graph = WiringCheck { components: &components, ..WiringCheck::default() };
        components.iter().for_each(|consumer| graph.connect(consumer, diagnostics));
        graph.check_dead_ends(diagnostics);
        graph.check_cycles(diagnostics);
        Self { consumers: graph.consumers, components }
    }

    /// Sources, transforms and then sinks, each in the file's order.
    pub fn components(&self) -> &[WiredComponent] {
        &self.components
    }

    pub fn consumers(&self, component: &str, branch: Option<&str>) -> Vec<&str> {
        let consumers = self.consumers.get(&output_name(component, branch));
        consumers.into_iter().flatten().map(String::as_str).collect()
    }

    /// The outputs whose events can reach `consumer`.
    pub fn upstream_outputs(&self, consumer: &str) -> BTreeSet<String> {
        let (mut outputs, mut ahead) = (BTreeSet::new(), vec![consumer]);
        while let Some(next) = ahead.pop() {
            let new = self.inputs_of(next).filter(|&output| outputs.insert(output.to_owned()));
            ahead.extend(new.map(component_of));
        }
        outputs
    }

    /// The outputs that feed `consumer` directly.
    pub fn inputs_of(&self, consumer: &str) -> impl Iterator<Item = &str> {
        let inputs = self.consumers.iter().filter(move |(_, all)| all.contains(consumer));
        inputs.map(|(output, _)| output.as_str())
    }
}

/// An output as it is written in `inputs`.
pub fn output_name(component: &str, branch: Option<&str>) -> String {
    branch.map_or_else(|| component.into(), |branch| format!("{component}.{branch}"))
}

impl WiredComponent {
    fn read(
        section: &'static str,
        name: String,
        config: &Config,
        document: &mut ConfigDocument<'_>,
    ) -> Self {
        let branches = match section {
            SOURCES => Some(vec![None]),
            SINKS => Some(Vec::new()),
            _ => {
                let is_as_written = document.has_intended_keys(&[section, &name]);
                config
                    .transforms
                    .get(&name)
                    .filter(|_| is_as_written)
                    .map(|node| node.transform.outputs())
            }
        };
        let outputs =
            branches.map(|all| all.into_iter().map(|branch| output_name(&name, branch)).collect());
        let inputs = match document.get::<Vec<String>>(&[section, &name, "inputs"]) {
            Some(inputs) => (inputs.into_iter().enumerate())
                .map(|(index, input)| {
                    document
                        .is_as_written(&[section, &name, "inputs", &index.to_string()])
                        .then_some(input)
                })
                .collect(),
            None if section == SOURCES => Vec::new(),
            None => vec![None],
        };
        let kind = document.get(&[section, &name, "type"]).unwrap_or_default();
        Self { section, name, kind, outputs, inputs }
    }

    fn outputs_matching<'a>(&'a self, input: &'a str, pattern: Option<&Pattern>) -> Vec<&'a str> {
        let matches = |output: &str| pattern.map_or(output == input, |it| it.matches(output));
        match &self.outputs {
            Some(outputs) => outputs.iter().map(String::as_str).filter(|it| matches(it)).collect(),
            None if matches(&self.name) || component_of(input) == self.name => vec![input],
            None => Vec::new(),
        }
    }
}

pub fn component_of(input: &str) -> &str {
    input.split_once('.').map_or(input, |(name, _)| name)
}

/// Names become parts of object keys, metric labels and `inputs`.
fn check_names(components: &[WiredComponent], diagnostics: &mut Diagnostics) {
    let mut sections = BTreeMap::new();
    for WiredComponent { section, name, .. } in components {
        let is_plain =
            name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
        if !is_plain || !(1..=MAX_NAME_BYTES).contains(&name.len()) {
            diagnostics.add(
                &[section, name],
                format!("expected a name of up to {MAX_NAME_BYTES} letters, digits, `_` and `-`"),
            );
        }
        if let Some(other) = sections.insert(name, section) {
            diagnostics.add(&[section, name], format!("this name is already used in `{other}`"));
        }
    }
}

#[derive(Default)]
struct WiringCheck<'c> {
    components: &'c [WiredComponent],
    consumers: Consumers,
    /// The components that each one feeds.
    edges: BTreeMap<&'c str, BTreeSet<&'c str>>,
    /// The components that an unknown input was probably intended to name.
    likely_intended: BTreeSet<&'c str>,
}

impl<'c> WiringCheck<'c> {
    fn connect(&mut self, consumer: &'c WiredComponent, diagnostics: &mut Diagnostics) {
        for (index, input) in consumer.inputs.iter().enumerate() {
            let Some(input) = input else { continue };
            let pattern = Pattern::new(input).ok().filter(|_| input.contains(['*', '?', '[']));
            let mut is_matched = false;
            // A pattern never matches the component that it is written in.
            let producers =
                self.components.iter().filter(|it| pattern.is_none() || it.name != consumer.name);
            for producer in producers {
                for output in producer.outputs_matching(input, pattern.as_ref()) {
                    self.consumers.entry(output.into()).or_default().insert(consumer.name.clone());
                    self.edges.entry(&producer.name).or_default().insert(&consumer.name);
                    is_matched = true;
                }
            }
            if !is_matched {
                let message = match pattern {
                    Some(_) => "the pattern matches no source or transform".into(),
                    None => self.explain_unknown(input),
                };
                diagnostics.add(
                    &[consumer.section, &consumer.name, "inputs", &index.to_string()],
                    message,
                );
            }
        }
    }

    fn explain_unknown(&mut self, input: &str) -> String {
        let outputs_of =
            |component: &'c WiredComponent| component.outputs.iter().flatten().map(String::as_str);
        match self.components.iter().find(|component| component.name == component_of(input)) {
            Some(sink) if sink.section == SINKS => {
                format!("`{}` is a sink, and a sink has no output", sink.name)
            }
            Some(producer) => {
                self.likely_intended.insert(&producer.name);
                let outputs: Vec<_> = outputs_of(producer).collect();
                format!("unknown output; `{}` has `{}`", producer.name, outputs.join("`, `"))
            }
            None => {
                let likely_intended = nearest(input, self.components.iter().flat_map(outputs_of));
                self.likely_intended.extend(likely_intended.map(component_of));
                format!(
                    "unknown input: no source or transform has this name{}",
                    did_you_mean(likely_intended)
                )
            }
        }
    }

    fn check_dead_ends(&self, diagnostics: &mut Diagnostics) {
        if self.components.iter().any(|component| component.inputs.contains(&None)) {
            return;
        }
        for WiredComponent { section, name, .. } in self.components {
            if *section != SINKS
                && !self.edges.contains_key(&**name)
                && !self.likely_intended.contains(&**name)
            {
                diagnostics.add(
                    &[section, name],
                    "unused: no transform or sink has it in `inputs`, so its events would be lost",
                );
            }
        }
    }

    fn check_cycles(&self, diagnostics: &mut Diagnostics) {
        let mut reported = BTreeSet::new();
        // A name used twice looks like a cycle, and is reported already.
        let is_unique =
            |name: &str| self.components.iter().filter(|it| it.name == name).count() == 1;
        for transform in
            self.components.iter().filter(|it| it.section == TRANSFORMS && is_unique(&it.name))
        {
            if !reported.contains(&*transform.name)
                && let Some(cycle) = self.cycle_through(&transform.name)
            {
                let message = format!("events would go round in a cycle: {}", cycle.join(" -> "));
                diagnostics.add(&[TRANSFORMS, &transform.name, "inputs"], message);
                reported.extend(cycle);
            }
        }
    }

    /// The shortest path from `start` back to it.
    fn cycle_through(&self, start: &'c str) -> Option<Vec<&'c str>> {
        let mut seen = BTreeSet::new();
        let mut paths = VecDeque::from([vec![start]]);
        while let Some(path) = paths.pop_front() {
            for &next in
                self.edges.get(path.last()?).into_iter().flatten().filter(|&&it| seen.insert(it))
            {
                let longer = [&path[..], &[next]].concat();
                if next == start {
                    return Some(longer);
                }
                paths.push_back(longer);
            }
        }
        None
    }
}
