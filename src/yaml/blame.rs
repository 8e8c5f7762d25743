//! Finds the setting that made deserializing fail.
//!
//! serde buffers flattened and tagged blocks, which loses the path of an error in them. So settings
//! are taken out to see which of them the error depends on.

use serde_json::Value;

/// Bounds the work, which is quadratic. A larger block is blamed whole.
const MAX_SUSPECTS: usize = 256;

/// The path inside `whole` of the value that `error_of` fails on.
pub fn blame(whole: &Value, error_of: impl Fn(&Value) -> Option<String>) -> Vec<String> {
    let error = error_of(whole);
    let mut path = Vec::new();
    loop {
        let error_without = |steps: &[&String]| {
            let mut rest = whole.clone();
            if let Some(parent) = descend(&mut rest, &path) {
                steps.iter().rev().for_each(|step| remove(parent, step));
            }
            error_of(&rest)
        };
        let steps = at(whole, &path)
            .map(steps)
            .filter(|steps| steps.len() <= MAX_SUSPECTS)
            .unwrap_or_default();
        // Taking out a required setting that is read before the culprit changes the error too.
        // Of two such, the one read first decides the error when both are out.
        let culprit =
            steps.iter().filter(|step| error_without(&[step]) != error).reduce(|one, other| {
                if error_without(&[one, other]) == error_without(&[one]) { other } else { one }
            });
        match culprit {
            Some(step) => path.push(step.clone()),
            None => return path,
        }
    }
}

pub fn at<'v>(value: &'v Value, path: &[String]) -> Option<&'v Value> {
    value.pointer(&pointer(path))
}

pub fn descend<'v>(value: &'v mut Value, path: &[String]) -> Option<&'v mut Value> {
    value.pointer_mut(&pointer(path))
}

pub fn remove(parent: &mut Value, step: &str) {
    match (parent, step.parse::<usize>()) {
        (Value::Object(block), _) => drop(block.shift_remove(step)),
        (Value::Array(items), Ok(index)) if index < items.len() => drop(items.remove(index)),
        _ => {}
    }
}

fn pointer(path: &[String]) -> String {
    path.iter().flat_map(|step| ["/".into(), step.replace('~', "~0").replace('/', "~1")]).collect()
}

fn steps(value: &Value) -> Vec<String> {
    match value {
        Value::Object(block) => block.keys().cloned().collect(),
        Value::Array(items) => (0..items.len()).map(|index| index.to_string()).collect(),
        _ => Vec::new(),
    }
}
