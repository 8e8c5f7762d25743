//! Generates the JSON schema that the loader validates against and that editors complete from.

use std::collections::HashMap;

use schemars::{
    JsonSchema, Schema,
    generate::SchemaSettings,
    transform::{RecursiveTransform, Transform},
};
use serde_json::{Map, Value, json};

use super::shape::{Shape, TAG};

/// The schema of `T` with nothing behind a reference, and every block of settings closed.
pub fn generate<T: JsonSchema>() -> Value {
    let settings = SchemaSettings::draft07()
        .with(|settings| settings.inline_subschemas = true)
        .with_transform(RecursiveTransform(fold_variants))
        .with_transform(RecursiveTransform(close));
    settings.into_generator().into_root_schema_for::<T>().to_value()
}

/// The same for editors, which see a file before its variables are expanded.
pub fn publish<T: JsonSchema>() -> Value {
    let mut schema = generate::<T>();
    let mut definitions = Map::new();
    definitions.insert("variable".into(), json!({ "type": "string", "pattern": r"\$\{.+\}" }));
    let mut uses = HashMap::new();
    each_setting(&mut schema, &mut |setting| {
        allow_variable(setting);
        *uses.entry(setting.to_string()).or_insert(0) += 1;
    });
    share_repeated(&mut schema, &uses, &mut definitions);
    schema["definitions"] = definitions.into();
    schema
}

/// A transform that lets `type: alias` stand for `type: name`, as `#[serde(alias)]` does.
pub fn type_alias(name: &'static str, alias: &'static str) -> impl Transform {
    RecursiveTransform(move |schema: &mut Schema| {
        let tag = schema.pointer_mut(&format!("/properties/{TAG}"));
        if let Some(tag) = tag.filter(|tag| tag["const"] == name) {
            *tag = json!({ "type": "string", "enum": [name, alias] });
        }
    })
}

/// Moves the fields beside a flattened enum into each variant, so that each can be closed.
fn fold_variants(schema: &mut Schema) {
    let Some(union) = ["oneOf", "anyOf"].into_iter().find(|key| schema.get(*key).is_some()) else {
        return;
    };
    let Some(Value::Object(common)) = schema.remove("properties") else { return };
    let required = schema.remove("required");
    let variants = schema.get_mut(union).and_then(Value::as_array_mut);
    for variant in variants.into_iter().flatten().filter_map(Value::as_object_mut) {
        if let Value::Object(own) = variant.entry("properties").or_insert(json!({})) {
            own.extend(common.clone());
        }
        if let (Value::Array(own), Some(Value::Array(required))) =
            (variant.entry("required").or_insert(json!([])), &required)
        {
            own.extend(required.iter().cloned());
        }
    }
}

fn close(schema: &mut Schema) {
    let is_union = schema.get("oneOf").or(schema.get("anyOf")).is_some();
    let is_map = schema.get("additionalProperties").is_some();
    let shape = Shape::new(schema.as_value());
    if !is_union && !is_map && !shape.is_any() && shape.takes("object") {
        schema.insert("additionalProperties".into(), false.into());
    }
}

/// The schemas directly inside `schema`, with the key of those that are a setting.
fn children(schema: &mut Value) -> Vec<(Option<&str>, &mut Value)> {
    let mut children = Vec::new();
    for (keyword, value) in schema.as_object_mut().into_iter().flatten() {
        match (keyword.as_str(), value) {
            ("properties", Value::Object(settings)) => children
                .extend(settings.iter_mut().map(|(key, setting)| (Some(key.as_str()), setting))),
            ("oneOf" | "anyOf", Value::Array(forms)) => {
                children.extend(forms.iter_mut().map(|form| (None, form)));
            }
            ("items" | "additionalProperties", inner) => children.push((None, inner)),
            _ => {}
        }
    }
    children
}

fn each_setting(schema: &mut Value, visit: &mut impl FnMut(&mut Value)) {
    for (key, child) in children(schema) {
        each_setting(child, visit);
        if key.is_some_and(|key| key != TAG) {
            visit(child);
        }
    }
}

fn allow_variable(setting: &mut Value) {
    let forms = Shape::new(setting).forms();
    if forms.iter().any(|form| form.takes_any_text()) || !forms.iter().any(|form| form.is_scalar())
    {
        return;
    }
    let Some(strict) = setting.as_object_mut() else { return };
    let notes = ["description", "default", "examples"];
    let mut open: Map<_, _> =
        notes.iter().filter_map(|&key| strict.shift_remove_entry(key)).collect();
    open.insert("anyOf".into(), json!([strict, { "$ref": "#/definitions/variable" }]));
    *setting = open.into();
}

/// Writes a block that many components have, such as `retry`, once.
fn share_repeated(
    schema: &mut Value,
    uses: &HashMap<String, usize>,
    shared: &mut Map<String, Value>,
) {
    for (key, child) in children(schema) {
        let is_block = Shape::new(child).forms().iter().any(|form| form.settings().count() > 1);
        let is_repeated = is_block && uses.get(&child.to_string()).is_some_and(|&count| count > 1);
        match key {
            Some(key) if is_repeated && shared.get(key).is_none_or(|known| known == child) => {
                let reference = json!({ "$ref": format!("#/definitions/{key}") });
                shared.insert(key.into(), std::mem::replace(child, reference));
            }
            _ => share_repeated(child, uses, shared),
        }
    }
}
