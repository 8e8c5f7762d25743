//! The `envelope` setting: how the events of one request make a body.

use serde::de::IgnoredAny;

use crate::{
    sinks::json::{Bodies, ToJson},
    yaml::Diagnostics,
};

const PLACEHOLDER: &str = "{{events}}";

#[derive(Clone, Copy, PartialEq)]
pub enum BodyFormat<'a> {
    Ndjson,
    /// One bare event in each request.
    Single,
    /// JSON in which an array of the events replaces the placeholder.
    Template(&'a str),
}

impl<'a> BodyFormat<'a> {
    pub fn new(setting: Option<&'a str>) -> Self {
        match setting {
            Some("ndjson") => Self::Ndjson,
            Some("single") => Self::Single,
            Some("array") | None => Self::Template(PLACEHOLDER),
            Some(template) => Self::Template(template.trim()),
        }
    }

    pub fn check(self, diagnostics: &mut Diagnostics) {
        let Self::Template(template) = self else { return };
        // The quotes make the JSON invalid if the placeholder is inside a string.
        let filled = template.replacen(PLACEHOLDER, r#"["a"]"#, 1);
        let message = match template.matches(PLACEHOLDER).count() {
            0 => r#"expected `array`, `ndjson`, `single`, or JSON such as '{"data": {{events}}}'"#,
            1 if serde_json::from_str::<IgnoredAny>(&filled).is_ok() => return,
            _ => "expected valid JSON with one `{{events}}`, unquoted, where the array goes",
        };
        diagnostics.add(&["envelope"], message);
    }

    pub fn content_type(self) -> &'static str {
        match self {
            Self::Ndjson => "application/x-ndjson",
            Self::Single | Self::Template(_) => "application/json",
        }
    }

    pub fn wrap(self, bodies: &[&[u8]]) -> Vec<u8> {
        match self {
            Self::Single => bodies.concat(),
            Self::Ndjson => {
                bodies.iter().flat_map(|&body| [body, b"\n"]).collect::<Vec<_>>().concat()
            }
            Self::Template(template) => {
                let (before, after) = template.split_once(PLACEHOLDER).unwrap_or_default();
                let mut out = before.as_bytes().to_vec();
                Bodies(bodies).write(&mut out);
                out.extend_from_slice(after.as_bytes());
                out
            }
        }
    }
}
