//! The `hash` setting: copies an event with some of its fields replaced by their digests.

use std::collections::BTreeMap;

use crate::{
    event::{Digest, EmailRule, Event, IdRule, Json, NameRule, PhoneRule, ZipRule},
    sinks::json::{
        Value, {self},
    },
};

/// The fields to hash, as a tree of keys.
#[derive(Default)]
pub struct Fields {
    /// The dotted path of this field, if it is to be hashed.
    path: Option<String>,
    inner: BTreeMap<String, Fields>,
}

impl Fields {
    pub fn new(paths: &[String]) -> Self {
        let mut root = Self::default();
        for path in paths {
            let keys = super::keys(path);
            let field =
                keys.fold(&mut root, |field, key| field.inner.entry(key.into()).or_default());
            field.path = Some(path.trim_start_matches('.').to_owned());
        }
        root
    }

    pub fn copy(&self, event: &Event<'_>, json: Json<'_>, out: &mut Vec<u8>) {
        if self.inner.is_empty() {
            return json.write(out);
        }
        let Some(members) = json.members() else {
            return match json.elements() {
                Some(elements) => {
                    json::list(out, elements, |out, json| self.copy_element(event, json, out))
                }
                // It may hold the very values that were to be hashed.
                None => out.extend_from_slice(b"null"),
            };
        };
        json::object(out, |object| {
            for (key, value) in members {
                match self.inner.get(&*key) {
                    None => object.put_named(&key, value),
                    Some(Self { path: Some(path), .. }) => {
                        object.put_named(&key, digest(event, path, value))
                    }
                    Some(fields) => object.put_named(&key, Nested { fields, event, json: value }),
                }
            }
        });
    }

    /// Lists within lists are not entered, which bounds the depth by the longest path.
    fn copy_element(&self, event: &Event<'_>, json: Json<'_>, out: &mut Vec<u8>) {
        if json.as_written().starts_with('{') {
            self.copy(event, json, out);
        }
    }
}

struct Nested<'a> {
    fields: &'a Fields,
    event: &'a Event<'a>,
    json: Json<'a>,
}

impl Value for Nested<'_> {
    fn write(&self, out: &mut Vec<u8>) {
        self.fields.copy(self.event, self.json, out);
    }
}

/// A detail of the user is spelled as most platforms want it. Other text is only lower-cased.
fn digest(event: &Event<'_>, path: &str, value: Json<'_>) -> Option<Digest> {
    let user = &event.user;
    match path {
        "user.email" => user.email(EmailRule::Lowercase),
        "user.phone" => user.phone(PhoneRule::E164),
        "user.first_name" => user.first_name(NameRule::Compact),
        "user.last_name" => user.last_name(NameRule::Compact),
        "user.street" => user.street(NameRule::Words),
        "user.city" => user.city(),
        "user.state" => user.state(),
        "user.zip" => user.zip(ZipRule::Joined),
        "user.country" => user.country(),
        "user.birth_date" => user.birth_date(),
        "user.gender" => user.gender(),
        "user.external_id" => user.external_id(IdRule::Exact),
        _ => {
            let text = value.text().filter(|text| !text.is_empty())?;
            Some(Digest::once(&text.to_lowercase()))
        }
    }
}
