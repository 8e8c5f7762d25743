//! Writes docs/reference.md from the published schema.

use serde_json::Value;

const INTRODUCTION: &str = "\
# Config reference

Every setting, generated from [the schema](../schema/postback.schema.json).
[Configuration](configuration.md) explains the file as a whole, its variables and the kinds of value.
A required key inside an optional block is required only when that block is there.
";

const COMPONENTS: [(&str, &str); 3] =
    [("sources", "source"), ("transforms", "transform"), ("sinks", "sink")];

pub fn render(schema: &Value) -> String {
    let mut page = Page { definitions: &schema["definitions"], text: INTRODUCTION.into() };
    page.text += "\n## Top level\n";
    page.table(schema, |_| true);
    for (key, noun) in COMPONENTS {
        page.text += &format!("\n## `{key}`\n");
        page.types(noun, &schema["properties"][key]["additionalProperties"]);
    }
    for (key, block) in entries(page.definitions).filter(|(key, _)| *key != "variable") {
        page.text += &format!("\n## `{key}`\n\n{}\n", description(block));
        match page.variants(block)[..] {
            [variant] => page.table(variant, |_| true),
            _ => page.types(key, block),
        }
    }
    page.text
}

struct Page<'s> {
    definitions: &'s Value,
    text: String,
}

impl<'s> Page<'s> {
    /// A section for each type of a block, after one for the settings that all types have.
    fn types(&mut self, noun: &str, block: &'s Value) {
        let variants = self.variants(block);
        let is_common = |key: &str| {
            variants
                .iter()
                .all(|variant| variant["properties"].get(key) == variants[0]["properties"].get(key))
        };
        let links =
            variants.iter().map(|variant| format!("[`{0}`](#{0}-{noun})", tags(variant)[0]));
        self.text += &format!("\nTypes: {}.\n", links.collect::<Vec<_>>().join(", "));
        if entries(&variants[0]["properties"]).any(|(key, _)| is_common(key)) {
            self.text += &format!("\n### Every {noun}\n");
            self.table(variants[0], is_common);
        }
        for variant in &variants {
            let tags = tags(variant);
            let aliases: String =
                tags[1..].iter().map(|it| format!(" Also `type: {it}`.")).collect();
            self.text +=
                &format!("\n### `{}` {noun}\n\n{}{aliases}\n", tags[0], description(variant));
            self.table(variant, |key| key != "type" && !is_common(key));
        }
    }

    fn table(&mut self, variant: &'s Value, is_shown: impl Fn(&str) -> bool) {
        let settings = entries(&variant["properties"]).filter(|(key, _)| is_shown(key));
        let rows: String = settings.map(|(key, _)| self.rows("", variant, key)).collect();
        if !rows.is_empty() {
            self.text += &format!("\n| Key | Value | Description |\n|---|---|---|\n{rows}");
        }
    }

    /// The row of one setting of `block`, and those of the settings inside it.
    fn rows(&self, prefix: &str, block: &'s Value, key: &str) -> String {
        let (path, setting) = (format!("{prefix}{key}"), &block["properties"][key]);
        let is_required = list(&block["required"]).any(|required| required == key);
        let required = if is_required { ", required" } else { "" };
        let mut text = description(self.resolve(setting));
        let is_component = COMPONENTS.iter().any(|(section, _)| *section == path);
        if let Some(section) = shared_name(setting).or(is_component.then_some(key)) {
            return format!("| `{path}` | [block](#{section}){required} | {text} |\n");
        }
        if key == "type" && text.is_empty() {
            text = description(block);
        }
        let default = &setting["default"];
        if (default.is_number() || default.is_boolean()) && !text.to_lowercase().contains("default")
        {
            text += &format!(" Default: {default}.");
        }
        for variant in self.variants(setting).into_iter().filter(|_| key != "type") {
            if let ([word], Some(_)) = (&words(variant)[..], variant.get("description")) {
                text += &format!("<br>`{word}`: {}", description(variant));
            }
        }
        let value = self.value(setting);
        format!("| `{path}` | {value}{required} | {text} |\n") + &self.inner_rows(&path, setting)
    }

    fn inner_rows(&self, path: &str, setting: &'s Value) -> String {
        let mut rows = String::new();
        for variant in
            self.variants(setting).into_iter().filter(|variant| variant["writeOnly"] != true)
        {
            let prefix = format!("{path}.");
            rows.extend(
                entries(&variant["properties"]).map(|(key, _)| self.rows(&prefix, variant, key)),
            );
            for (keyword, step) in [("items", "[]"), ("additionalProperties", ".NAME")] {
                if variant[keyword].is_object() {
                    rows += &self.inner_rows(&format!("{path}{step}"), &variant[keyword]);
                }
            }
        }
        rows
    }

    fn value(&self, setting: &'s Value) -> String {
        let mut phrases: Vec<_> =
            self.variants(setting).into_iter().map(|it| self.phrase(it)).collect();
        phrases.dedup();
        phrases.join(" or ")
    }

    fn phrase(&self, variant: &'s Value) -> String {
        let takes =
            |kind: &str| variant["type"] == kind || list(&variant["type"]).any(|it| it == kind);
        let (words, values) = (words(variant), &variant["additionalProperties"]);
        match variant["format"].as_str() {
            _ if variant["writeOnly"] == true => "secret".into(),
            _ if !words.is_empty() => format!("`{}`", words.join("` or `")),
            Some("time-span") => "duration".into(),
            Some("byte-size") => "size".into(),
            Some("uri") => "URL".into(),
            _ if takes("array") => format!("list of {}", self.value(&variant["items"])),
            _ if takes("object") && *values != false => format!("map of {}", self.value(values)),
            _ if takes("object") => "block".into(),
            _ if takes("string") && takes("integer") => "id".into(),
            _ if takes("string") => "text".into(),
            _ if takes("boolean") => "`true` or `false`".into(),
            _ if takes("integer") || takes("number") => match variant.get("maximum") {
                Some(max) => format!("{} to {max}", variant["minimum"]),
                None => "number".into(),
            },
            _ => "any value".into(),
        }
    }

    /// The variants of a setting, apart from null and a variable.
    fn variants(&self, setting: &'s Value) -> Vec<&'s Value> {
        if shared_name(setting) == Some("variable") || setting["type"] == "null" {
            return Vec::new();
        }
        let setting = self.resolve(setting);
        match setting.get("oneOf").or(setting.get("anyOf")) {
            Some(variants) => list(variants).flat_map(|variant| self.variants(variant)).collect(),
            None => vec![setting],
        }
    }

    fn resolve(&self, setting: &'s Value) -> &'s Value {
        shared_name(setting).map_or(setting, |name| &self.definitions[name])
    }
}

fn shared_name(setting: &Value) -> Option<&str> {
    setting["$ref"].as_str()?.strip_prefix("#/definitions/")
}

fn tags(variant: &Value) -> Vec<&str> {
    words(&variant["properties"]["type"])
}

fn words(variant: &Value) -> Vec<&str> {
    list(&variant["enum"]).chain(variant.get("const")).filter_map(Value::as_str).collect()
}

/// The description on one line, escaped for a table cell.
fn description(schema: &Value) -> String {
    let words: Vec<_> =
        schema["description"].as_str().unwrap_or_default().split_whitespace().collect();
    words.join(" ").replace('|', "\\|")
}

fn entries(object: &Value) -> impl Iterator<Item = (&str, &Value)> {
    object.as_object().into_iter().flatten().map(|(key, value)| (key.as_str(), value))
}

fn list(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}
