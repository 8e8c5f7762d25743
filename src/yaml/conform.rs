//! Walks the tree beside the schema, and makes of it JSON that the schema accepts.
//!
//! The walk itself chooses among a union's forms and matches keys, because it must know what is
//! expected to type a scalar, and because a validator can only say that no form fits. Each value
//! is then validated against the form that was chosen.

use std::{
    collections::{HashMap, HashSet},
    path::{Path, PathBuf},
};

use jsonschema::Validator;
use serde_json::{Map, Value};

use super::{
    Environment, did_you_mean,
    gap::{Filling, Gap},
    nearest, read,
    shape::{Shape, TAG, expected_tags, unknown_tag},
    tree::{Content, Entry, Finding, Node, NodeId},
    unknown_key::UnknownKey,
    values::{
        SECRET_FILE_KEY, {self},
    },
    variables::{
        Expanded, Lookup, {self},
    },
};

const MAX_SECRET_FILE: bytesize::ByteSize = bytesize::ByteSize::kib(64);

/// What the walk learned besides the value.
#[derive(Default)]
pub struct Notes {
    pub findings: Vec<Finding>,
    pub gaps: Vec<Gap>,
    /// The keys and scalars that are known to be no credential.
    pub public: HashSet<NodeId>,
    /// Secrets and the values of variables, by the setting that holds them.
    pub private: Vec<(Vec<String>, String)>,
    pub lacks_variable: bool,
    pub secret_files: Vec<PathBuf>,
}

pub fn conform(
    root: &Node,
    schema: &Value,
    environment: Environment,
    lookup: Lookup<'_>,
) -> (Value, Notes) {
    let (path, outer_blocks, notes, validators) = Default::default();
    let mut walk = Walk { environment, lookup, path, outer_blocks, notes, validators };
    let value = walk.fill(root, root.id, Shape::new(schema), true);
    (value.unwrap_or_default(), walk.notes)
}

/// Why a setting has no value.
enum Lack {
    Reported,
    /// Its variable or file is missing, which the environment allows.
    Tolerated {
        why: String,
        partial: Option<Value>,
    },
}

struct Walk<'a> {
    environment: Environment,
    lookup: Lookup<'a>,
    path: Vec<String>,
    outer_blocks: Vec<Shape<'a>>,
    notes: Notes,
    /// By the address of their schema. Only the parts that the file uses are ever compiled.
    validators: HashMap<*const Value, Validator>,
}

impl<'a> Walk<'a> {
    /// The value of `node`, or what replaces it. A fault of the whole is reported at `place`.
    fn fill(
        &mut self,
        node: &Node,
        place: NodeId,
        shape: Shape<'a>,
        is_required: bool,
    ) -> Option<Value> {
        match self.value(node, place, shape) {
            Ok(value) => Some(value),
            Err(lack) => self.leave_gap(lack, shape, is_required),
        }
    }

    fn leave_gap(&mut self, lack: Lack, shape: Shape<'a>, is_required: bool) -> Option<Value> {
        let (excuse, partial) = match lack {
            Lack::Reported => (None, None),
            Lack::Tolerated { why, partial } => (Some(why), partial),
        };
        let (value, filling) = if is_required || shape.is_secret() || partial.is_some() {
            let mut stand_ins = partial.into_iter().chain(shape.stand_ins());
            (stand_ins.next(), Filling::StandIn { spares: stand_ins.collect() })
        } else {
            (None, Filling::LeftOut)
        };
        self.notes.gaps.push(Gap { path: self.path.clone(), filling, excuse });
        value
    }

    fn value(&mut self, node: &Node, place: NodeId, shape: Shape<'a>) -> Result<Value, Lack> {
        let forms_of =
            |json_type| shape.forms().into_iter().filter(move |form| form.takes(json_type));
        let blocks: Vec<_> = forms_of("object").collect();
        let (form, value) = match (&node.content, forms_of("array").next()) {
            (Content::Scalar { text, is_literal }, _) => {
                return self.scalar(node.id, text, *is_literal, shape);
            }
            (Content::Empty, _) if shape.is_any() => return Ok(Value::Null),
            (Content::Empty, _) if blocks.is_empty() || shape.is_secret() => {
                return Err(
                    self.report(place, format!("has no value; expected {}", shape.expected()))
                );
            }
            (Content::Empty | Content::Map(_), _) if !blocks.is_empty() => {
                let Some(form) = self.variant(node, place, &blocks) else {
                    return Ok(self.untyped(node, &blocks));
                };
                if form.is_secret() {
                    return self.secret_file(node, place, form);
                }
                (form, self.block(node, place, form).into())
            }
            (Content::List(items), Some(form)) => (form, self.list(items, form.items()).into()),
            _ => return Err(self.report(place, format!("expected {}", shape.expected()))),
        };
        match self.violation(form, &value) {
            Some(_) if node.entries().is_empty() && node.items().is_empty() => {
                Err(self.report(place, "cannot be empty".into()))
            }
            Some(message) if !self.has_gap() => Err(self.report(place, message)),
            _ => Ok(value),
        }
    }

    fn list(&mut self, items: &[Node], shape: Shape<'a>) -> Vec<Value> {
        let fill = |(index, item): (usize, &Node)| {
            self.under(&index.to_string(), |walk| walk.fill(item, item.id, shape, true))
        };
        items.iter().enumerate().filter_map(fill).collect()
    }

    /// The form that `type` names or, where there is none to go by, that knows most of the keys.
    fn variant(&mut self, node: &Node, place: NodeId, forms: &[Shape<'a>]) -> Option<Shape<'a>> {
        let num_known =
            |form: &Shape<'a>| form.settings().filter(|(key, _)| node.entry(key).is_some()).count();
        let best = |forms: &[Shape<'a>]| forms.iter().copied().rev().max_by_key(num_known);
        if forms.iter().all(|form| form.tags().next().is_none()) {
            return best(forms);
        }
        let Some(entry) = node.entry(TAG) else {
            let untagged: Vec<_> =
                forms.iter().copied().filter(|form| !form.requires(TAG)).collect();
            if untagged.is_empty() {
                let expected = expected_tags(forms);
                self.report(place, format!("missing key `{TAG}`; expected {expected}"));
            }
            return best(&untagged);
        };
        self.notes.public.insert(entry.value.id);
        self.under(TAG, |walk| {
            let written = entry.value.text().unwrap_or_default();
            let tag = match walk.expand(entry.place(), written).ok()? {
                Expanded { missing, .. } if !missing.is_empty() => {
                    // Any stand-in would be another component, so this variable is always needed.
                    walk.report(entry.place(), missing.join("; "));
                    return None;
                }
                Expanded { text, .. } => text,
            };
            let chosen = forms.iter().copied().find(|form| form.tags().any(|known| known == tag));
            if chosen.is_none() {
                walk.report(entry.place(), unknown_tag(&tag, forms));
            }
            chosen
        })
    }

    /// Checks what a block of unknown type has in common with every type.
    fn untyped(&mut self, node: &Node, forms: &[Shape<'a>]) -> Value {
        let mut block = Map::new();
        for entry in node.entries().iter().filter(|entry| entry.key != TAG) {
            let shape = forms[0].setting(&entry.key);
            let is_common = forms.iter().all(|form| form.setting(&entry.key) == shape);
            if let Some(shape) = shape.filter(|_| is_common) {
                block.extend(self.setting(entry, shape, forms[0].requires(&entry.key)));
            }
        }
        self.notes.gaps.push(Gap {
            path: self.path.clone(),
            filling: Filling::Untyped,
            excuse: None,
        });
        block.into()
    }

    fn block(&mut self, node: &Node, place: NodeId, form: Shape<'a>) -> Map<String, Value> {
        let mut block = Map::new();
        let mut misspelt = Vec::new();
        for entry in node.entries() {
            let (shape, is_required) = match (form.setting(&entry.key), form.values()) {
                (Some(shape), _) => (shape, form.requires(&entry.key)),
                // A slip in a map of secrets makes a key of the secret.
                (None, Some(shape)) if shape.is_secret() && entry.value.is_empty() => {
                    let cure = "expected `name: value`; quote a value that holds a comma";
                    self.report(entry.key_id, cure.into());
                    continue;
                }
                (None, Some(shape)) => (shape, true),
                (None, None) => {
                    misspelt.extend(self.unknown_key(entry, form));
                    continue;
                }
            };
            self.outer_blocks.push(form);
            block.extend(self.setting(entry, shape, is_required));
            self.outer_blocks.pop();
        }
        for (key, shape) in form.settings().filter(|(key, _)| node.entry(key).is_none()) {
            let (is_required, is_misspelt) = (form.requires(key), misspelt.contains(&key));
            if is_required && !is_misspelt {
                self.report(place, format!("missing key `{key}`"));
            }
            if is_required || is_misspelt {
                let value =
                    self.under(key, |walk| walk.leave_gap(Lack::Reported, shape, is_required));
                block.extend(value.map(|value| (key.to_owned(), value)));
            }
        }
        block
    }

    fn setting(
        &mut self,
        entry: &Entry,
        shape: Shape<'a>,
        is_required: bool,
    ) -> Option<(String, Value)> {
        self.notes.public.insert(entry.key_id);
        if !is_required && self.is_blank(&entry.value) {
            return None;
        }
        let value = self
            .under(&entry.key, |walk| walk.fill(&entry.value, entry.place(), shape, is_required));
        Some((entry.key.clone(), value?))
    }

    /// Whether nothing is written, or `${VAR:-}` gives nothing.
    fn is_blank(&self, node: &Node) -> bool {
        let is_unset =
            |text| variables::expand(text, self.lookup).is_ok_and(|it| it.text.is_empty());
        node.is_empty() || node.text().is_some_and(|text| text.ends_with(":-}") && is_unset(text))
    }

    /// Reports the key, and returns the one that was probably meant.
    fn unknown_key(&mut self, entry: &Entry, form: Shape<'a>) -> Option<&'a str> {
        let UnknownKey { message, meant, is_one_word } =
            UnknownKey::explain(&entry.key, form, self.outer_blocks.last().copied());
        // `{ token:abc }` and `{ token: a,bc }` make a key without a value out of a credential.
        if is_one_word && (meant.is_some() || !entry.value.is_empty()) {
            self.notes.public.insert(entry.key_id);
            self.under(&entry.key, |walk| walk.report(entry.key_id, message));
        } else {
            self.report(entry.key_id, message);
        }
        meant
    }

    fn scalar(
        &mut self,
        id: NodeId,
        written: &str,
        is_literal: bool,
        shape: Shape<'a>,
    ) -> Result<Value, Lack> {
        if !shape.may_hold_secret() || shape.choices().any(|word| word == written) {
            self.notes.public.insert(id);
        }
        let forms: Vec<_> =
            shape.forms().into_iter().filter(|form| form.is_scalar() || form.is_any()).collect();
        if forms.is_empty() {
            return Err(self.report(id, format!("expected {}", shape.expected())));
        }
        let expanded = self.expand(id, written)?;
        let text = expanded.text.as_str();
        if !expanded.missing.is_empty() {
            self.notes.lacks_variable |= self.environment == Environment::Required;
            let is_free = !shape.is_secret() && forms.iter().any(|form| form.takes_any_text());
            let partial = (is_free && expanded.is_partial()).then(|| text.into());
            return Err(self.absent(id, expanded.missing.join("; "), partial));
        }
        if shape.is_secret() {
            self.notes.private.push((self.path.clone(), text.into()));
        }
        if forms.iter().any(|form| form.schema()["format"] == values::SECRET_PATH_FORMAT) {
            return self.read_secret(id, text);
        }
        for form in forms {
            let is_text = if form.is_any() { !is_literal } else { form.takes_text() };
            let value = if is_text { None } else { literal(text) }.unwrap_or_else(|| text.into());
            if self.violation(form, &value).is_none() {
                return Ok(value);
            }
        }
        let lead = if text.is_empty() { "is empty; " } else { "" };
        let hint = did_you_mean(nearest(text, shape.choices()));
        Err(self.report(id, format!("{lead}expected {}{hint}", shape.expected())))
    }

    fn expand(&mut self, id: NodeId, written: &str) -> Result<Expanded, Lack> {
        let expanded = variables::expand(written, self.lookup)
            .map_err(|error| self.report(id, error.to_string()))?;
        self.notes
            .private
            .extend(expanded.values.iter().map(|value| (self.path.clone(), value.clone())));
        Ok(expanded)
    }

    fn secret_file(&mut self, node: &Node, place: NodeId, form: Shape<'a>) -> Result<Value, Lack> {
        let num_gaps = self.notes.gaps.len();
        let block = self.block(node, place, form);
        if let Some(gap) = self.notes.gaps.drain(num_gaps..).next() {
            return Err(gap
                .excuse
                .map_or(Lack::Reported, |why| Lack::Tolerated { why, partial: None }));
        }
        let path = block.get(SECRET_FILE_KEY).and_then(Value::as_str).unwrap_or_default();
        let place = node.entry(SECRET_FILE_KEY).map_or(place, Entry::place);
        self.read_secret(place, path)
    }

    fn read_secret(&mut self, place: NodeId, path: &str) -> Result<Value, Lack> {
        self.notes.secret_files.push(path.into());
        let text = read::text(Path::new(path), MAX_SECRET_FILE).map_err(|error| match error {
            read::Error::Io(_) => self.absent(place, error.to_string(), None),
            _ => self.report(place, error.to_string()),
        })?;
        let secret = text.strip_suffix("\r\n").or(text.strip_suffix('\n')).unwrap_or(&text);
        if secret.is_empty() {
            return Err(self.absent(place, "the file is empty".into(), None));
        }
        self.notes.private.push((self.path.clone(), secret.into()));
        Ok(secret.into())
    }

    /// The first rule of `form` that `value` breaks, in words that do not repeat the value.
    fn violation(&mut self, form: Shape<'a>, value: &Value) -> Option<String> {
        let validator = self.validators.entry(form.schema()).or_insert_with(|| {
            let options = jsonschema::draft7::options().should_validate_formats(true);
            let options = values::FORMATS
                .into_iter()
                .fold(options, |options, (name, is_valid)| options.with_format(name, is_valid));
            options.build(&form.own_rules()).expect("a test compiles the generated schema")
        });
        validator.validate(value).err().map(|error| error.masked_with("it").to_string())
    }

    /// Whether something in the current setting was made up or left out.
    fn has_gap(&self) -> bool {
        self.notes.gaps.last().is_some_and(|gap| gap.path.starts_with(&self.path))
    }

    fn absent(&mut self, node: NodeId, why: String, partial: Option<Value>) -> Lack {
        match self.environment {
            Environment::Required => self.report(node, why),
            Environment::Optional => Lack::Tolerated { why, partial },
        }
    }

    fn report(&mut self, node: NodeId, message: String) -> Lack {
        self.notes.findings.push(Finding { node, within: None, path: self.path.clone(), message });
        Lack::Reported
    }

    fn under<T>(&mut self, step: &str, walk: impl FnOnce(&mut Self) -> T) -> T {
        self.path.push(step.into());
        let result = walk(self);
        self.path.pop();
        result
    }
}

/// The boolean or number that `text` spells.
fn literal(text: &str) -> Option<Value> {
    let text = text.trim().to_ascii_lowercase();
    let integer = text.parse::<i64>().map(Value::from).ok();
    integer
        .or(serde_json::from_str(&text).ok().filter(|it: &Value| it.is_number() || it.is_boolean()))
}
