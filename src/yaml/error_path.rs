//! Finds the setting that made deserializing fail.
//!
//! serde buffers flattened and tagged blocks, which loses the path of an error inside them. To
//! recover it, this removes one setting at a time and checks whether the error changes.

use serde_json::Value;

/// Bounds the search, which is quadratic. An error in a larger block is reported at the block.
const MAX_CHILDREN: usize = 256;

/// The path inside `root` of the value that `error_of` fails on.
pub fn find(root: &Value, error_of: impl Fn(&Value) -> Option<String>) -> Vec<String> {
    let error = error_of(root);
    let mut path = Vec::new();
    loop {
        let error_without = |keys: &[&String]| {
            let mut rest = root.clone();
            if let Some(parent) = get_mut(&mut rest, &path) {
                keys.iter().rev().for_each(|key| remove_child(parent, key));
            }
            error_of(&rest)
        };
        let keys = get(root, &path)
            .map(child_keys)
            .filter(|keys| keys.len() <= MAX_CHILDREN)
            .unwrap_or_default();
        // Removing a required setting that is read before the invalid one also changes the error.
        // With both removed, the error is that of the one read first, so keep the other.
        let invalid_key =
            keys.iter().filter(|key| error_without(&[key]) != error).reduce(|one, other| {
                if error_without(&[one, other]) == error_without(&[one]) { other } else { one }
            });
        match invalid_key {
            Some(key) => path.push(key.clone()),
            None => return path,
        }
    }
}

pub fn get<'v>(value: &'v Value, path: &[String]) -> Option<&'v Value> {
    value.pointer(&pointer(path))
}

pub fn get_mut<'v>(value: &'v mut Value, path: &[String]) -> Option<&'v mut Value> {
    value.pointer_mut(&pointer(path))
}

/// Removes the value at `path`. Removing the root leaves null.
pub fn remove(root: &mut Value, path: &[String]) {
    let Some((key, parent_path)) = path.split_last() else {
        *root = Value::Null;
        return;
    };
    if let Some(parent) = get_mut(root, parent_path) {
        remove_child(parent, key);
    }
}

fn remove_child(parent: &mut Value, key: &str) {
    match (parent, key.parse::<usize>()) {
        (Value::Object(block), _) => drop(block.shift_remove(key)),
        (Value::Array(items), Ok(index)) if index < items.len() => drop(items.remove(index)),
        _ => {}
    }
}

fn pointer(path: &[String]) -> String {
    path.iter().flat_map(|key| ["/".into(), key.replace('~', "~0").replace('/', "~1")]).collect()
}

fn child_keys(value: &Value) -> Vec<String> {
    match value {
        Value::Object(block) => block.keys().cloned().collect(),
        Value::Array(items) => (0..items.len()).map(|index| index.to_string()).collect(),
        _ => Vec::new(),
    }
}
