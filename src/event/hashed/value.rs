//! One personal value in hashed form, for a store that keeps values and not events.

use super::{read::personal_value, write::put_personal};
use crate::event::{
    User,
    fields::{FieldGroup, FieldSpec, PersonalFields},
};

impl User<'_> {
    /// Each personal field that has a value, as a hashed event stores it. Unlike there, the external
    /// id is always hashed.
    pub fn hashed_values(&self) -> impl Iterator<Item = (&'static FieldSpec, Vec<u8>)> {
        let specs: &'static _ = &PersonalFields::SPECS;
        specs.iter().zip(self.personal.iter()).filter_map(|(spec, value)| {
            let (value, mut bytes) = (value.as_ref()?, Vec::new());
            let may_keep = spec.is_sent_unhashed && spec.tag != specs.external_id.tag;
            put_personal(&mut bytes, spec, value, |_| may_keep);
            Some((spec, bytes))
        })
    }

    /// One of [`Self::hashed_values`] as text for an event's JSON. `None` if it is damaged.
    pub fn hashed_text(spec: &FieldSpec, bytes: &[u8]) -> Option<String> {
        let value = personal_value(bytes)?;
        Some(value.plain().map_or_else(|| value.to_hashed_text(spec.kind), str::to_owned))
    }
}
