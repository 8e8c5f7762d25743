//! Answers questions about one part of the schema: what it takes, and how to say so.

use serde_json::{Map, Value, json};

use super::{
    did_you_mean, nearest,
    values::{DURATION_FORMAT, SIZE_FORMAT},
};

/// The key that chooses among the variants of a block.
pub const TAG: &str = "type";

#[derive(Clone, Copy, PartialEq)]
pub struct Shape<'s>(&'s Value);

impl<'s> Shape<'s> {
    pub const ANY: Shape<'static> = Shape(&Value::Bool(true));

    pub fn new(schema: &'s Value) -> Self {
        Self(schema)
    }

    pub fn schema(self) -> &'s Value {
        self.0
    }

    pub fn description(self) -> &'s str {
        self.0["description"].as_str().unwrap_or_default()
    }

    /// The alternatives of a union, or the shape itself. Null is not among them.
    pub fn forms(self) -> Vec<Self> {
        let alternatives: Vec<_> =
            ["oneOf", "anyOf", "allOf"].iter().flat_map(|union| self.list(union)).collect();
        if !alternatives.is_empty() {
            alternatives.into_iter().flat_map(|form| Self(form).forms()).collect()
        } else if self.0["type"] == "null" {
            Vec::new()
        } else {
            vec![self]
        }
    }

    pub fn takes(self, json_type: &str) -> bool {
        self.is_any() || self.0["type"] == json_type || self.list("type").any(|t| t == json_type)
    }

    /// Free-form JSON, such as a request's envelope.
    pub fn is_any(self) -> bool {
        ["type", "oneOf", "anyOf", "allOf", "enum", "const"].iter().all(|key| self.0[key].is_null())
    }

    pub fn is_scalar(self) -> bool {
        !self.takes("object") && !self.takes("array")
    }

    pub fn takes_text(self) -> bool {
        self.takes("string") || self.choices().next().is_some()
    }

    pub fn takes_any_text(self) -> bool {
        let limits = ["enum", "const", "pattern", "format", "maxLength"];
        self.takes("string") && limits.iter().all(|key| self.0[key].is_null())
    }

    pub fn is_secret(self) -> bool {
        self.0["writeOnly"] == true || self.forms().iter().any(|form| form.0["writeOnly"] == true)
    }

    /// Whether something written here by mistake is likely to be a credential.
    pub fn may_hold_secret(self) -> bool {
        self.is_any()
            || self.is_secret()
            || self.forms().into_iter().any(|form| {
                let items = form.0.get("items").map(Self);
                let settings = form.settings().map(|(_, shape)| shape);
                settings.chain(items).chain(form.values()).any(Self::may_hold_secret)
            })
    }

    pub fn settings(self) -> impl Iterator<Item = (&'s str, Self)> {
        let settings = self.0["properties"].as_object().into_iter().flatten();
        settings.map(|(key, schema)| (key.as_str(), Self(schema)))
    }

    pub fn setting(self, key: &str) -> Option<Self> {
        self.0["properties"].get(key).map(Self)
    }

    pub fn requires(self, key: &str) -> bool {
        self.list("required").any(|required| required == key)
    }

    /// The shape of the values, where the user chooses the keys.
    pub fn values(self) -> Option<Self> {
        match &self.0["additionalProperties"] {
            Value::Bool(false) | Value::Null => self.is_any().then_some(Shape::ANY),
            values => Some(Self(values)),
        }
    }

    pub fn items(self) -> Self {
        self.0.get("items").map_or(Shape::ANY, Self)
    }

    /// The fixed words that it takes.
    pub fn choices(self) -> impl Iterator<Item = &'s str> {
        let words =
            self.forms().into_iter().flat_map(|form| form.list("enum").chain(form.0.get("const")));
        words.filter_map(Value::as_str)
    }

    /// The values of `type` that choose this variant.
    pub fn tags(self) -> impl Iterator<Item = &'s str> {
        self.setting(TAG).into_iter().flat_map(Self::choices)
    }

    /// The rules for this value alone, without those for the values inside it.
    pub fn own_rules(self) -> Value {
        let mut rules = self.0.clone();
        let inner = ["properties", "additionalProperties", "required", "items", "$schema", "$ref"];
        if let Some(rules) = rules.as_object_mut() {
            rules.retain(|keyword, _| !inner.contains(&keyword.as_str()));
        }
        rules
    }

    /// Values that may do in place of a missing one, the best first.
    pub fn stand_ins(self) -> Vec<Value> {
        let is_url = self.list("examples").filter_map(Value::as_str).any(|it| it.contains("://"));
        if self.is_secret() && !is_url {
            // It may guard a listener, so it must not be guessable.
            let unguessable =
                [uuid::Uuid::now_v7(), uuid::Uuid::now_v7()].map(|id| id.simple().to_string());
            return vec![unguessable.concat().into()];
        }
        let forms = self.forms();
        let stated = std::iter::once(self).chain(forms.iter().copied());
        let stated = stated.flat_map(|shape| shape.list("examples").chain(shape.0.get("default")));
        let mut values: Vec<Value> = stated.filter(|value| !value.is_null()).cloned().collect();
        values.extend(self.choices().map(Value::from));
        values.extend(forms.into_iter().flat_map(Self::made_up));
        values
    }

    fn made_up(self) -> Vec<Value> {
        let stand_in = |shape: Self| shape.stand_ins().into_iter().next().unwrap_or_default();
        if self.0["format"] == "uri" {
            vec![json!("https://stand-in.invalid/")]
        } else if self.takes("string") {
            vec![json!("0"), json!("127.0.0.1:0"), json!("https://stand-in.invalid/")]
        } else if self.takes("object") {
            let required = self.settings().filter(|(key, _)| self.requires(key));
            vec![
                required
                    .map(|(key, shape)| (key.into(), stand_in(shape)))
                    .collect::<Map<_, _>>()
                    .into(),
            ]
        } else if self.takes("array") {
            vec![json!([stand_in(self.items())])]
        } else if self.takes("boolean") {
            vec![json!(false)]
        } else {
            vec![self.0.get("minimum").cloned().unwrap_or(json!(1))]
        }
    }

    /// What it takes, to follow the word "expected".
    pub fn expected(self) -> String {
        let mut phrases: Vec<String> = self.choices().map(|word| format!("`{word}`")).collect();
        for form in self.forms().into_iter().filter(|form| form.choices().next().is_none()) {
            let phrase = form.phrase(self.list("examples").chain(form.list("examples")).next());
            if !phrases.contains(&phrase) {
                phrases.push(phrase);
            }
        }
        any_of(phrases)
    }

    fn phrase(self, example: Option<&Value>) -> String {
        if self.takes("object") {
            let keys: Vec<_> = self.settings().map(|(key, _)| format!("`{key}`")).collect();
            return match keys.len() {
                _ if self.tags().next().is_some() => format!("a block with a `{TAG}`"),
                1..=4 => format!("a block with {}", any_of(keys)),
                0 => "a block of keys and values".into(),
                _ => format!("a block with keys such as {}", keys[0]),
            };
        }
        if self.takes("array") {
            let item = example.map(|list| &list[0]).or(self.items().list("examples").next());
            return match item.and_then(Value::as_str) {
                Some(item) => format!("a list such as [{item}]"),
                None => "a list in square brackets".into(),
            };
        }
        if self.takes("string") {
            let such_as = example.and_then(Value::as_str).map(|text| format!(" such as {text}"));
            return self.text_phrase() + &such_as.unwrap_or_default();
        }
        if self.takes("boolean") {
            return "`true` or `false`".into();
        }
        let number = if self.takes("number") { "a number" } else { "a whole number" };
        match (self.0.get("minimum"), self.0.get("maximum")) {
            (Some(least), Some(most)) => format!("{number} from {least} to {most}"),
            (Some(least), None) => format!("{number} of {least} or more"),
            (None, Some(most)) => format!("{number} up to {most}"),
            (None, None) => number.into(),
        }
    }

    fn text_phrase(self) -> String {
        match (self.0["format"].as_str(), self.0["pattern"].as_str(), self.0.get("maxLength")) {
            (Some(DURATION_FORMAT), ..) => "a duration".into(),
            (Some(SIZE_FORMAT), ..) => "a size".into(),
            (Some("uri"), ..) => "a URL".into(),
            (_, Some(pattern), _) => format!("text that matches `{pattern}`"),
            (.., Some(most)) => format!("text of at most {most} characters"),
            _ => "text".into(),
        }
    }

    fn list(self, keyword: &str) -> std::slice::Iter<'s, Value> {
        self.0[keyword].as_array().map_or(&[][..], Vec::as_slice).iter()
    }
}

/// The values of `type` that choose among `forms`, to follow the word "expected".
pub fn expected_tags(forms: &[Shape<'_>]) -> String {
    any_of(forms.iter().flat_map(|form| form.tags()).map(|tag| format!("`{tag}`")).collect())
}

pub fn unknown_tag(written: &str, forms: &[Shape<'_>]) -> String {
    let hint = did_you_mean(nearest(written, forms.iter().flat_map(|form| form.tags())));
    format!("unknown type; expected {}{hint}", expected_tags(forms))
}

/// Joins phrases as "a, b or c".
pub fn any_of(mut phrases: Vec<String>) -> String {
    let last = phrases.pop().unwrap_or_default();
    if phrases.is_empty() { last } else { format!("{} or {last}", phrases.join(", ")) }
}
