//! The `endpoint` setting, which sends a sink's requests to a proxy or the sandbox.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, de::Error};
use url::Url;

/// A scheme, a host and a port, with no final slash.
#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint(String);

impl Endpoint {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&Url> for Endpoint {
    fn from(url: &Url) -> Self {
        Self(url.origin().ascii_serialization())
    }
}

impl<'de> Deserialize<'de> for Endpoint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let url = Url::parse(&String::deserialize(deserializer)?)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or_else(|| D::Error::custom("expected a URL such as http://127.0.0.1:9000"))?;
        let endpoint = Self::from(&url);
        if url.as_str().strip_suffix('/') != Some(&endpoint.0) {
            return Err(D::Error::custom(
                "expected only a scheme, a host and a port, because the sink adds its own path",
            ));
        }
        Ok(endpoint)
    }
}

impl JsonSchema for Endpoint {
    fn schema_name() -> Cow<'static, str> {
        "Endpoint".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "examples": ["http://127.0.0.1:9000"] })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Option<String> {
        serde_json::from_value::<Endpoint>(text.into()).ok().map(|endpoint| endpoint.0)
    }

    #[test]
    fn takes_an_origin_with_or_without_a_slash() {
        assert_eq!(read("http://127.0.0.1:9000/").unwrap(), "http://127.0.0.1:9000");
        assert_eq!(read("HTTPS://Proxy.example:443").unwrap(), "https://proxy.example");
    }

    #[test]
    fn refuses_what_it_would_have_to_ignore() {
        for text in ["localhost:9000", "ftp://a", "http://a/v1", "http://a?b", "http://u:p@a"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
