//! One config file on its way to typed settings, with the faults found so far.

use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{
    Diagnostics, Environment, InvalidConfig, Variables, blame,
    conform::{Notes, conform},
    diagnostics::Violation,
    gap::{Filling, Gap},
    mask::{HIDDEN, Mask},
    parse, read,
    report::Source,
    tree::{Finding, Node},
};

const DEFAULT_MAX_SIZE: ByteSize = ByteSize::mib(4);
const MAX_SIZE_VARIABLE: &str = "POSTBACK_MAX_CONFIG_SIZE";
/// How often one block is mended and read again to find its further faults.
const MAX_REPAIRS: usize = 32;
/// A shorter value turns up in a message by chance, and hiding it there would tell more than it hides.
const MIN_PRIVATE_BYTES: usize = 4;
/// As serde names them. The schema has their lower bounds, so only an upper one can be passed.
const INTEGER_TYPES: [&str; 5] = ["u8", "u16", "u32", "u64", "usize"];

pub struct ConfigDocument<'s> {
    source: Source,
    schema: &'s Value,
    variables: &'s Variables,
    root: Node,
    value: Value,
    notes: Notes,
}

impl<'s> ConfigDocument<'s> {
    /// Fails only when there is no tree to go on with. Other faults wait for `finish`.
    pub fn open(
        path: &Path,
        schema: &'s Value,
        environment: Environment,
        variables: &'s Variables,
    ) -> Result<Self, InvalidConfig> {
        let name = path.display().to_string();
        let text =
            read_text(path, variables).map_err(|error| InvalidConfig::whole(&name, &error))?;
        let source = Source::new(name, &text);
        let (root, findings) = parse::parse(source.text())
            .map_err(|error| source.syntax_error(error, &Mask::new(schema)))?;
        let (value, mut notes) = conform(&root, schema, environment, &|name| variables.get(name));
        notes.findings.extend(findings);
        Ok(Self { source, schema, variables, root, value, notes })
    }

    /// The keys of the block at `path`.
    pub fn keys(&self, path: &[&str]) -> Vec<String> {
        let block = blame::at(&self.value, &owned(path)).and_then(Value::as_object);
        block.into_iter().flat_map(|block| block.keys().cloned()).collect()
    }

    /// Whether all that is at `path` is what the user wrote, with nothing made up or left out.
    pub fn is_certain(&self, path: &[&str]) -> bool {
        let path = owned(path);
        !self.notes.gaps.iter().any(|gap| gap.touches(&path))
    }

    /// Whether the block at `path` has the keys that the user meant, whatever stands in for values.
    pub fn is_certain_of_keys(&self, path: &[&str]) -> bool {
        let path = owned(path);
        let changes_keys = |gap: &Gap| gap.excuse.is_none() || gap.filling == Filling::LeftOut;
        !self.notes.gaps.iter().any(|gap| gap.touches(&path) && changes_keys(gap))
    }

    /// Whether the setting at `path`, or one that holds it, was reported as missing or faulty.
    pub fn is_missing(&self, path: &[&str]) -> bool {
        let path = owned(path);
        let covers =
            |gap: &Gap| gap.path == path || (path.starts_with(&gap.path) && gap.touches(&path));
        self.notes.gaps.iter().any(|gap| gap.excuse.is_none() && covers(gap))
    }

    /// The setting at `path`. It is `None` when absent or beyond repair, and `finish` then says why.
    pub fn get<T: DeserializeOwned>(&mut self, path: &[&str]) -> Option<T> {
        if self.is_missing(path) {
            return None;
        }
        let path = owned(path);
        for gap in self.notes.gaps.iter().filter(|gap| gap.filling == Filling::Untyped) {
            if gap.path.starts_with(&path) {
                take_out(&mut self.value, &gap.path);
            }
        }
        let error_of = |value: &Value| T::deserialize(value).err().map(|error| error.to_string());
        for _ in 0..MAX_REPAIRS {
            let value = blame::at(&self.value, &path)?;
            let error = match T::deserialize(value) {
                Ok(typed) => return Some(typed),
                Err(error) => error.to_string(),
            };
            if error.starts_with("missing field") && self.has_lost_setting(&path) {
                return None;
            }
            let culprit = [path.clone(), blame::blame(value, error_of)].concat();
            self.repair(culprit, &error);
        }
        self.add(Violation {
            path,
            message: "has more faults than are shown".into(),
            within: None,
        });
        None
    }

    /// Runs a component's own `check`, and keeps the diagnostics that no gap can have caused.
    pub fn check(&mut self, path: &[&str], check: impl FnOnce(&mut Diagnostics)) {
        let mut diagnostics = Diagnostics::default();
        check(&mut diagnostics);
        for mut problem in diagnostics.into_vec() {
            problem.path = [owned(path), problem.path].concat();
            let (_, written) = self.root.closest(&problem.path);
            if !self
                .notes
                .gaps
                .iter()
                .any(|gap| gap.explains(&problem.path, written, &problem.message))
            {
                problem.message = self.without_private(&problem.path, problem.message);
                self.add(problem);
            }
        }
    }

    pub fn secret_files(&self) -> &[PathBuf] {
        &self.notes.secret_files
    }

    /// Takes diagnostics from a check that has asked `is_certain` itself and repeats no value.
    pub fn report(&mut self, diagnostics: Diagnostics) {
        diagnostics.into_vec().into_iter().for_each(|problem| self.add(problem));
    }

    pub fn finish(self) -> Result<(), InvalidConfig> {
        if self.notes.findings.is_empty() {
            for gap in &self.notes.gaps {
                tracing::debug!(setting = gap.path.join("."), why = gap.excuse, "using a stand-in");
            }
            return Ok(());
        }
        let mut mask = Mask::new(self.schema);
        mask.learn(&self.root, &self.notes.public);
        let mut invalid = self.source.report(self.notes.findings, &mask);
        if self.notes.lacks_variable {
            let file = self.variables.file().display();
            invalid.advice = Some(format!("set variables in the environment or in {file}"));
        }
        Err(invalid)
    }

    /// Reports the value that cannot be deserialized unless it is made up, and replaces or removes it.
    fn repair(&mut self, culprit: Vec<String>, error: &str) {
        let gaps = &mut self.notes.gaps;
        let Some(gap) = gaps.iter_mut().find(|gap| culprit.starts_with(&gap.path)) else {
            let message = self.without_private(&culprit, without_value(error));
            self.add(Violation { path: culprit.clone(), message, within: None });
            take_out(&mut self.value, &culprit);
            self.notes.gaps.push(Gap { path: culprit, filling: Filling::LeftOut, excuse: None });
            return;
        };
        match (&mut gap.filling, blame::descend(&mut self.value, &gap.path)) {
            (Filling::StandIn { spares }, Some(value)) if !spares.is_empty() => {
                *value = spares.remove(0)
            }
            _ => {
                take_out(&mut self.value, &gap.path);
                gap.filling = Filling::LeftOut;
                if let Some(why) = gap.excuse.take() {
                    let (path, message) =
                        (gap.path.clone(), format!("{why}, and nothing can stand in for it"));
                    self.add(Violation { path, message, within: None });
                }
            }
        }
    }

    /// Whether a setting under `path` is gone for a fault that is reported already.
    fn has_lost_setting(&self, path: &[String]) -> bool {
        let is_lost =
            |gap: &Gap| gap.excuse.is_none() && !matches!(gap.filling, Filling::StandIn { .. });
        self.notes.gaps.iter().any(|gap| gap.path.starts_with(path) && is_lost(gap))
    }

    fn without_private(&self, path: &[String], message: String) -> String {
        let here = self
            .notes
            .private
            .iter()
            .filter(|(at, value)| at.starts_with(path) && value.len() >= MIN_PRIVATE_BYTES);
        here.fold(message, |message, (_, value)| message.replace(value, HIDDEN))
    }

    fn add(&mut self, Violation { path, message, within }: Violation) {
        let (node, _) = self.root.closest(&path);
        self.notes.findings.push(Finding { node, within, path, message });
    }
}

fn read_text(path: &Path, variables: &Variables) -> Result<String, String> {
    let limit = variables.get(MAX_SIZE_VARIABLE).map_or(Ok(DEFAULT_MAX_SIZE), |it| it.parse());
    let limit = limit.map_err(|_| format!("{MAX_SIZE_VARIABLE} is not a size such as 16MiB"))?;
    read::text(path, limit).map_err(|error| match error {
        read::Error::TooLarge(_) => format!("{error}; {MAX_SIZE_VARIABLE} sets another"),
        _ => error.to_string(),
    })
}

fn owned(path: &[&str]) -> Vec<String> {
    path.iter().map(ToString::to_string).collect()
}

fn take_out(root: &mut Value, path: &[String]) {
    match path.split_last() {
        Some((step, parent)) => {
            blame::descend(root, parent).into_iter().for_each(|parent| blame::remove(parent, step))
        }
        None => *root = Value::Null,
    }
}

/// serde's own messages start by quoting the value.
fn without_value(error: &str) -> String {
    let quotes_value = ["invalid type", "invalid value", "unknown variant"]
        .iter()
        .any(|start| error.starts_with(start));
    match error.rsplit_once(", expected ") {
        Some((_, expected)) if INTEGER_TYPES.iter().any(|name| expected.ends_with(name)) => {
            "the number is too large".into()
        }
        Some((_, expected)) if quotes_value => format!("expected {expected}"),
        _ if error.contains("untagged enum") => "is not a value that this setting takes".into(),
        _ => error.into(),
    }
}
