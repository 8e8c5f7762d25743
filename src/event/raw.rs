//! The known fields of an event, as the JSON that the sender wrote.

use std::borrow::Cow;

use super::{
    fields::{
        AppFields, ClientFields, EventFields, FieldGroup, IdFields, ItemFields, PersonalFields,
    },
    json::{Json, Lenient, ScanTarget, Scanner},
};

/// `None` for a field that is absent or null.
pub(super) type RawField<'a> = Option<Json<'a>>;

#[derive(Default)]
pub(super) struct RawEvent<'a> {
    pub fields: EventFields<RawField<'a>>,
    pub items: Lenient<Vec<ItemFields<RawField<'a>>>>,
    pub user: Lenient<RawUser<'a>>,
    pub ids: Lenient<IdFields<RawField<'a>>>,
    pub app: Lenient<AppFields<RawField<'a>>>,
}

#[derive(Default)]
pub(super) struct RawUser<'a> {
    pub personal: PersonalFields<RawField<'a>>,
    pub client: ClientFields<RawField<'a>>,
}

impl<'a> ScanTarget<'a> for RawEvent<'a> {
    #[inline(always)]
    fn read(&mut self, key: Cow<'a, str>, scanner: &mut Scanner<'a>) -> Option<()> {
        match &*key {
            "items" => self.items.scan_list(scanner),
            "user" => self.user.scan_object(scanner),
            "ids" => self.ids.scan_object(scanner),
            "app" => self.app.scan_object(scanner),
            key => scanner.value_into(self.fields.get_mut(key)),
        }
    }
}

impl<'a> ScanTarget<'a> for RawUser<'a> {
    #[inline(always)]
    fn read(&mut self, key: Cow<'a, str>, scanner: &mut Scanner<'a>) -> Option<()> {
        scanner.value_into(self.personal.get_mut(&key).or_else(|| self.client.get_mut(&key)))
    }
}

impl<'a, G: FieldGroup<RawField<'a>> + Default> ScanTarget<'a> for G {
    #[inline(always)]
    fn read(&mut self, key: Cow<'a, str>, scanner: &mut Scanner<'a>) -> Option<()> {
        scanner.value_into(self.get_mut(&key))
    }
}
