//! The `events` setting, which maps our event names to a platform's.

use std::collections::BTreeMap;

use crate::{
    event::{Event, Standard, is_same_name},
    yaml::Diagnostics,
};

pub type EventMap<T> = BTreeMap<String, T>;

/// Reports each of the user's names for which `is_valid` fails.
pub fn check(
    map: &EventMap<String>,
    is_valid: impl Fn(&str) -> bool,
    message: &str,
    diagnostics: &mut Diagnostics,
) {
    for (ours, _) in map.iter().filter(|(_, theirs)| !is_valid(theirs)) {
        diagnostics.add(&["events", ours], message);
    }
}

/// What the user mapped the event's name to. Failing an exact key, one in any spelling will do.
pub fn mapped<'a, T>(map: &'a EventMap<T>, event: &Event<'_>) -> Option<&'a T> {
    let alike = || map.iter().find(|(name, _)| is_same_name(name, &event.name));
    map.get(&*event.name).or_else(|| Some(alike()?.1))
}

/// The platform's name for the event: the user's choice, or else the `built_in` one.
pub fn translated<'a>(
    map: &'a EventMap<String>,
    event: &Event<'_>,
    built_in: impl FnOnce(Standard) -> Option<&'static str>,
) -> Option<&'a str> {
    mapped(map, event).map(String::as_str).or_else(|| built_in(event.standard?))
}
