//! Writes filled fields into an event's JSON, and leaves every other value as it was written.

use std::{borrow::Cow, collections::BTreeMap};

use serde_json::Value;

use crate::event::{Json, PersonKeyKind};

/// The path of each field that was filled, and that of the event's key that led to its value.
pub type FilledFields = BTreeMap<&'static str, &'static str>;

/// What the transform made of one event.
#[derive(Debug, Default)]
pub struct Joined {
    /// The event only says who somebody is, and goes no further.
    pub is_identify: bool,
    /// `None` if nothing was filled.
    pub json: Option<Vec<u8>>,
    pub filled: FilledFields,
    /// It had no click id of some platform, and now has one.
    pub has_gained_click: bool,
}

#[derive(Default)]
pub struct Patch {
    /// By path.
    values: BTreeMap<&'static str, Value>,
    /// Set only where the JSON has no such key, and not reported as filled.
    fallbacks: BTreeMap<&'static str, Value>,
    filled: FilledFields,
    pub has_gained_click: bool,
}

type Members<'a> = Vec<(Cow<'a, str>, Cow<'a, str>)>;

impl Patch {
    pub fn fill(&mut self, path: &'static str, value: impl Into<Value>, through: PersonKeyKind) {
        self.values.insert(path, value.into());
        self.filled.insert(path, through.path());
    }

    /// Spells out a value that the event already implies.
    pub fn restate(&mut self, path: &'static str, value: impl Into<Value>) {
        self.fallbacks.insert(path, value.into());
    }

    pub fn apply(self, event: Json<'_>) -> Joined {
        if self.values.is_empty() {
            return Joined::default();
        }
        let mut top = members(event.as_written());
        let mut nested = BTreeMap::<_, Members<'_>>::new();
        for (&path, value) in self.fallbacks.iter().chain(&self.values) {
            let (object, key) = match path.split_once('.') {
                Some((parent, key)) => {
                    let own = || event.member(parent).map(|it| members(it.as_written()));
                    (nested.entry(parent).or_insert_with(|| own().unwrap_or_default()), key)
                }
                None => (&mut top, path),
            };
            let is_stated = object.iter().any(|(name, value)| name == key && value != "null");
            if !is_stated || self.values.contains_key(path) {
                set(object, key, value.to_string());
            }
        }
        nested.iter().for_each(|(parent, object)| set(&mut top, parent, write(object)));
        let Self { filled, has_gained_click, .. } = self;
        Joined { is_identify: false, json: Some(write(&top).into()), filled, has_gained_click }
    }
}

/// None, if `json` is not an object.
fn members(json: &str) -> Members<'_> {
    let members = Json::members_of(json).unwrap_or_default();
    members.into_iter().map(|(key, value)| (key, value.as_written().into())).collect()
}

fn set(object: &mut Members<'_>, key: &'static str, json: String) {
    object.retain(|(name, _)| name != key);
    object.push((key.into(), json.into()));
}

fn write(object: &Members<'_>) -> String {
    let members = object.iter().map(|(key, json)| format!("{}:{json}", Value::from(&**key)));
    format!("{{{}}}", Vec::from_iter(members).join(","))
}
