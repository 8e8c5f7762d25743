//! The ids that platforms give to clicks, browsers and devices.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use super::{
    field_reader::{FieldReader, NoteReason, is_placeholder},
    fields::{FieldGroup, FieldSpec, IdFields},
    raw::RawField,
};

/// Each id is opaque, and is kept as it was given.
pub type Ids<'a> = IdFields<Option<Cow<'a, str>>>;

impl<'a> Ids<'a> {
    /// A click id that is not in `fields` is taken from the query of `url`.
    pub(super) fn read(
        fields: &IdFields<RawField<'a>>,
        url: Option<&str>,
        reader: &mut FieldReader<'a>,
    ) -> Self {
        let mut ids = fields.map(
            #[inline(always)]
            |spec, &json| reader.parse(spec.path, json, reject_macro),
        );
        for (field, id) in [("ids.idfa", &mut ids.idfa), ("ids.gaid", &mut ids.gaid)] {
            // What a device reports when its owner has refused tracking.
            if id.take_if(|id| id.bytes().all(|byte| matches!(byte, b'0' | b'-'))).is_some() {
                reader.note(field, "placeholder");
            }
        }
        let query = url.and_then(|url| url.split_once('?')).map_or("", |(_, query)| query);
        for (name, value) in query.split(['&', '?', '#']).filter_map(|pair| pair.split_once('=')) {
            let is_named = |spec: &FieldSpec| {
                spec.url_parameter.is_some_and(|parameter| name.eq_ignore_ascii_case(parameter))
            };
            if let Some(id @ None) = ids.find_mut(is_named) {
                *id = click_id(value).map(Cow::Owned);
            }
        }
        ids
    }

    /// The device's advertising id, from Apple or from Google.
    pub fn device(&self) -> Option<&str> {
        self.idfa.as_deref().or(self.gaid.as_deref())
    }
}

fn click_id(parameter: &str) -> Option<String> {
    let id = reject_macro(percent_decode_str(parameter).decode_utf8().ok()?).ok()?;
    (!id.is_empty() && !is_placeholder(&id)).then(|| id.into_owned())
}

/// Rejects a macro that the ad platform failed to expand, such as `{gclid}` or `__CLICKID__`.
fn reject_macro(id: Cow<'_, str>) -> Result<Cow<'_, str>, NoteReason> {
    let is_macro = id.starts_with('{') || (id.starts_with("__") && id.ends_with("__"));
    if is_macro { Err("placeholder") } else { Ok(id) }
}
