//! Writes the least that a component needs from its schema, so a new type needs no template.

use serde_json::Value;

use super::shape::{Shape, TAG, unknown_tag};

/// The key written into a map whose keys the user chooses. Those that are required map events.
const SAMPLE_KEY: &str = "purchase";

/// The lines of a component of type `kind`, named after it. Each value is a variable, so that
/// `check` names whatever has not been filled in.
pub fn component(schema: &Value, kind: &str) -> Result<Vec<String>, String> {
    let shape = Shape::new(schema);
    let forms = shape.forms();
    let Some(&form) = forms.iter().find(|form| form.tags().any(|tag| tag == kind)) else {
        return Err(unknown_tag(kind, &forms));
    };
    // Where there is a choice of credentials, the schema requires none of them.
    let credentials = form.settings().filter(|(_, shape)| shape.may_hold_secret());
    let credential = credentials.min_by_key(|(key, _)| !form.requires(key)).map(|(key, _)| key);
    let is_needed = |key: &str| key != TAG && (form.requires(key) || Some(key) == credential);
    let needed = form.settings().filter(|(key, _)| is_needed(key));
    let mut lines = comment(form);
    lines.extend([format!("{kind}:"), format!("  {TAG}: {kind}")]);
    lines.extend(indented(needed.flat_map(|(key, shape)| setting(key, shape, kind)).collect()));
    Ok(lines)
}

fn block(form: Shape<'_>, prefix: &str) -> Vec<String> {
    let needed = form.settings().filter(|(key, shape)| form.requires(key) || shape.is_secret());
    needed.flat_map(|(key, shape)| setting(key, shape, prefix)).collect()
}

fn setting(key: &str, shape: Shape<'_>, prefix: &str) -> Vec<String> {
    let variable = format!("{prefix}_{key}").to_uppercase();
    let mut lines = comment(shape);
    match shape.forms().first() {
        Some(&form) if form.takes("object") => {
            lines.push(format!("{key}:"));
            lines.extend(indented(match form.values() {
                Some(values) => setting(SAMPLE_KEY, values, prefix),
                None => block(form, &variable),
            }));
        }
        _ => lines.push(format!("{key}: ${{{variable}}}")),
    }
    lines
}

fn comment(shape: Shape<'_>) -> Vec<String> {
    shape.description().lines().map(|line| format!("# {line}").trim_end().into()).collect()
}

fn indented(lines: Vec<String>) -> impl Iterator<Item = String> {
    lines.into_iter().map(|line| format!("  {line}"))
}
