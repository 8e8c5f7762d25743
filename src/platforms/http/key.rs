//! The batch key of an `http` sink: the values of the fields in `batch.group_by`.

use std::borrow::Cow;

use super::field_path::keys;
use crate::{
    event::{Digest, Json},
    sinks::KeyFormat,
};

/// A digest of the values, because the key is stored and they may be personal. Empty if the sink
/// groups by nothing.
pub struct GroupDigest<'a>(Cow<'a, str>);

impl GroupDigest<'_> {
    pub fn new(group_by: &[String], event: Json<'_>) -> Self {
        if group_by.is_empty() {
            return Self(Cow::default());
        }
        let values =
            group_by.iter().map(|path| keys(path).try_fold(event, Json::member).map(Json::to_text));
        Self(Digest::of(serde_json::Value::from_iter(values).to_string()).to_string().into())
    }
}

impl<'a> KeyFormat<'a> for GroupDigest<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        Some(Self(text.into()))
    }

    fn into_text(self) -> String {
        self.0.into_owned()
    }
}
