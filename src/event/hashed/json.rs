//! Spells an event's fields as JSON again, so that a stored event can pass through transforms or go
//! to a sink that copies JSON.

use std::borrow::Cow;

use serde_json::Value;

use crate::event::{
    App, Event, Item, User,
    fields::{ConsentFields, FieldGroup, FieldSpec, PersonalFields},
};

/// A value as JSON, or `None` to leave its key out.
type Member<'a> = (&'a str, Option<String>);

impl Event<'_> {
    /// JSON from which [`Self::parse`] reads the same fields. Personal values are as in
    /// [`User::hashed_fields`].
    pub fn to_hashed_json(&self) -> String {
        let user = self.user.hashed_fields().map(|(spec, text)| (spec.key, string(&text)));
        let client = [("ip", text(&self.user.ip)), ("user_agent", text(&self.user.user_agent))];
        let answers = self.consent.answers();
        let answers = ConsentFields::SPECS.iter().zip(answers.iter());
        let items = Vec::from_iter(self.items.iter().filter_map(item));
        let properties = self.properties.iter();
        let members = [
            ("event_id", string(&self.id)),
            ("event_name", string(&self.name)),
            ("event_time", string(&self.time.to_string())),
            ("action_source", string(self.source.name())),
            ("url", text(&self.url)),
            ("referrer", text(&self.referrer)),
            ("order_id", text(&self.order_id)),
            ("value", self.value.map(|value| value.amount.to_string())),
            ("currency", self.currency.and_then(|currency| string(currency.code()))),
            ("customer_type", self.customer_type.and_then(|it| string(it.name()))),
            ("items", (!items.is_empty()).then(|| format!("[{}]", items.join(",")))),
            ("user", object(user.chain(client))),
            ("ids", object(self.hashed_ids().map(|(spec, id)| (spec.key, text(&id))))),
            ("app", app(&self.app)),
            ("consent", object(answers.map(|(spec, it)| (spec.key, it.map(|it| it.to_string()))))),
            (
                "properties",
                object(properties.map(|it| (&*it.name, Some(it.value.as_written().into())))),
            ),
        ];
        object(members).unwrap_or_default()
    }
}

impl User<'_> {
    /// Each personal field that has a value, as text that may be put in an event's JSON. It is
    /// plain if platforms receive it so, and otherwise holds the digest under every rule.
    pub fn hashed_fields(&self) -> impl Iterator<Item = (&'static FieldSpec, String)> {
        let specs: &'static _ = &PersonalFields::SPECS;
        specs.iter().zip(self.personal.iter()).filter_map(|(spec, value)| {
            let value = value.as_ref()?;
            let plain = value.plain().filter(|_| self.is_sent_unhashed(spec));
            Some((spec, plain.map_or_else(|| value.to_hashed_text(spec.kind), str::to_owned)))
        })
    }
}

fn item(Item { id, name, category, brand, price, quantity }: &Item<'_>) -> Option<String> {
    object([
        ("id", text(id)),
        ("name", text(name)),
        ("category", text(category)),
        ("brand", text(brand)),
        ("price", price.map(|price| price.to_string())),
        ("quantity", quantity.map(|quantity| quantity.to_string())),
    ])
}

fn app(App { id, name, version, os, os_version }: &App<'_>) -> Option<String> {
    object([
        ("id", text(id)),
        ("name", text(name)),
        ("version", text(version)),
        ("os", os.and_then(|os| string(os.name()))),
        ("os_version", text(os_version)),
    ])
}

fn object<'a>(members: impl IntoIterator<Item = Member<'a>>) -> Option<String> {
    let member = |(key, value): Member<'_>| Some(format!("{}:{}", Value::from(key), value?));
    let members = Vec::from_iter(members.into_iter().filter_map(member));
    (!members.is_empty()).then(|| format!("{{{}}}", members.join(",")))
}

fn string(text: &str) -> Option<String> {
    Some(Value::from(text).to_string())
}

fn text(text: &Option<Cow<'_, str>>) -> Option<String> {
    string(text.as_deref()?)
}
