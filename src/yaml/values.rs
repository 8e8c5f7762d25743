//! The value types that settings share.

use std::{borrow::Cow, fmt};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Deserializer, de::Error};

pub(super) const DURATION_FORMAT: &str = "time-span";
pub(super) const SIZE_FORMAT: &str = "byte-size";
pub(super) const SECRET_PATH_FORMAT: &str = "secret-file";
pub(super) const SECRET_FILE_KEY: &str = "file";

type IsValid = fn(&str) -> bool;

/// Checked with the schema, which finds every invalid value. Deserializing stops at the first.
pub(super) const FORMATS: [(&str, IsValid); 3] = [
    (DURATION_FORMAT, |text| humantime::parse_duration(text).is_ok()),
    (SIZE_FORMAT, |text| text.parse::<bytesize::ByteSize>().is_ok()),
    ("uri", |text| url::Url::parse(text).is_ok()),
];

/// A length of time, such as `500ms` or `24h`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Duration(pub std::time::Duration);

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        humantime::parse_duration(&String::deserialize(deserializer)?)
            .map(Self)
            .map_err(|_| D::Error::custom("expected a duration such as 500ms, 10s or 24h"))
    }
}

impl JsonSchema for Duration {
    fn schema_name() -> Cow<'static, str> {
        "Duration".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": DURATION_FORMAT, "examples": ["10s"] })
    }
}

/// A number of bytes, such as `1MiB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ByteSize(pub u64);

impl<'de> Deserialize<'de> for ByteSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        text_or_number(deserializer)?
            .parse::<bytesize::ByteSize>()
            .map(|size| Self(size.as_u64()))
            .map_err(|_| D::Error::custom("expected a size such as 512KiB or 10GiB"))
    }
}

impl JsonSchema for ByteSize {
    fn schema_name() -> Cow<'static, str> {
        "ByteSize".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "integer"], "format": SIZE_FORMAT, "examples": ["1MiB"] })
    }
}

/// An account's or a rule's id, written with or without quotes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Id(String);

impl Id {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&str> for Id {
    fn from(text: &str) -> Self {
        Self(text.to_owned())
    }
}

impl fmt::Display for Id {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        text_or_number(deserializer).map(Self)
    }
}

impl JsonSchema for Id {
    fn schema_name() -> Cow<'static, str> {
        "Id".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "integer"], "minLength": 1, "examples": ["1234567890"] })
    }
}

/// A credential. It has no `Display`, and its `Debug` shows nothing.
#[derive(Clone, Debug)]
pub struct Secret(SecretString);

impl Secret {
    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text.into())
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        text_or_number(deserializer).map(Self::from)
    }
}

impl JsonSchema for Secret {
    fn schema_name() -> Cow<'static, str> {
        "Secret".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        // The loader reads the file, so only text is ever deserialized.
        let path =
            json_schema!({ "description": "A file that contains the secret.", "type": "string" });
        json_schema!({ "anyOf": [
            { "type": ["string", "integer"], "minLength": 1, "writeOnly": true },
            {
                "type": "object",
                "properties": { SECRET_FILE_KEY: path },
                "required": [SECRET_FILE_KEY],
                "writeOnly": true
            }
        ] })
    }
}

/// A credential that is always given as a path. The loader replaces the path with the file's text.
#[derive(Clone, Debug, Deserialize)]
pub struct SecretFile(pub Secret);

impl JsonSchema for SecretFile {
    fn schema_name() -> Cow<'static, str> {
        "SecretFile".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": SECRET_PATH_FORMAT, "writeOnly": true })
    }
}

fn text_or_number<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    match serde_json::Value::deserialize(deserializer)? {
        serde_json::Value::String(text) => Ok(text),
        serde_json::Value::Number(number) => Ok(number.to_string()),
        _ => Err(D::Error::custom("expected text or a number")),
    }
}
