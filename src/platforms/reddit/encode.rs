//! One event as Reddit wants it.

use uuid::Uuid;

use super::RedditSettings;
use crate::{
    event::{ActionSource, Digest, EmailRule, Event, IdRule, NameRule, Note, PhoneRule, Standard},
    sinks::{
        EncodeContext, EncodeResult, Encoded,
        MatchKey::*,
        MatchKeys, Refusal, expiry,
        json::{self, JsonObject},
        properties, validate,
    },
};

const TRACKING_TYPES: [(Standard, &str); 8] = [
    (Standard::Purchase, "PURCHASE"),
    (Standard::Lead, "LEAD"),
    (Standard::SignUp, "SIGN_UP"),
    (Standard::AddToCart, "ADD_TO_CART"),
    (Standard::AddToWishlist, "ADD_TO_WISHLIST"),
    (Standard::ViewItem, "VIEW_CONTENT"),
    (Standard::Search, "SEARCH"),
    (Standard::PageView, "PAGE_VISIT"),
];

pub fn encode(context: EncodeContext<'_, RedditSettings>) -> EncodeResult {
    let EncodeContext { event, mapped, body, notes, .. } = context;
    validate(event)?;
    let built_in = |name| TRACKING_TYPES.iter().find(|(ours, _)| *ours == name).map(|pair| pair.1);
    let (tracking_type, custom_name) = match mapped.or_else(|| built_in(event.standard?)) {
        Some(name) if TRACKING_TYPES.iter().any(|(_, known)| *known == name) => (name, None),
        Some("CUSTOM") | None => ("CUSTOM", Some(&*event.name)),
        Some(name) => ("CUSTOM", Some(name)),
    };
    if !custom_name.is_none_or(is_event_name) {
        let message = "`event_name` is longer than Reddit's 64 characters; map it under `events`";
        return Err(Refusal::Invalid(message.into()));
    }
    let action_source = match event.source {
        ActionSource::Web => "WEBSITE",
        ActionSource::App => "APP",
        ActionSource::Store => "PHYSICAL_STORE",
        _ => "OTHER",
    };
    let mut keys = MatchKeys::default();
    json::object(body, |top| {
        top.put("event_at", event.time.as_millisecond());
        top.put("action_source", action_source);
        top.object("type", |kind| {
            kind.put("tracking_type", tracking_type);
            kind.put("custom_event_name", custom_name);
        });
        let click_id = event.ids.rdt_cid.as_ref().filter(|_| event.source != ActionSource::Store);
        top.put("click_id", keys.mark(ClickId, click_id));
        top.put(
            "event_source_url",
            event.url.as_ref().filter(|_| event.source == ActionSource::Web),
        );
        top.object("user", |user| put_user(user, event, &mut keys, notes));
        top.object("metadata", |metadata| put_metadata(metadata, event, tracking_type, notes));
    });
    let has_id = keys.has_any(&[ClickId, Email, Phone, ExternalId, BrowserId, DeviceId]);
    if !has_id && !event.user.has_ip_and_user_agent() {
        return Err(Refusal::NO_MATCH_KEY);
    }
    properties::leave_out(event, notes);
    Ok(Encoded { batch_key: (), expires_at: expiry(event, 7), match_keys: keys })
}

pub fn is_event_name(name: &str) -> bool {
    !name.is_empty() && name.chars().nth(64).is_none()
}

fn put_user(
    out: &mut JsonObject<'_>,
    event: &Event<'_>,
    keys: &mut MatchKeys,
    notes: &mut Vec<Note>,
) {
    let (user, ids) = (&event.user, &event.ids);
    out.put("email", keys.mark(Email, user.email(EmailRule::Reddit)));
    out.put("phone_number", keys.mark(Phone, user.phone(PhoneRule::E164)));
    out.put("external_id", keys.mark(ExternalId, user.external_id(IdRule::Exact)));
    out.put("ip_address", keys.mark(Ip, user.ip.as_ref()));
    out.put("user_agent", keys.mark(UserAgent, user.user_agent.as_ref()));
    if event.source != ActionSource::Store {
        let idfa = ids.idfa.as_ref().map(|id| Digest::once(&id.to_uppercase()));
        let aaid = ids.gaid.as_ref().map(|id| Digest::once(&id.to_lowercase()));
        out.put("idfa", keys.mark(DeviceId, idfa));
        out.put("aaid", keys.mark(DeviceId, aaid));
        out.put(
            "uuid",
            keys.mark(BrowserId, ids.rdt_uuid.as_ref().and_then(|cookie| uuid(cookie, notes))),
        );
    }
    if event.consent.limited_data_use {
        out.object("data_processing_options", |options| {
            let country = user.plain_country();
            let state = user.plain_state(NameRule::Compact).filter(|state| state.len() == 2);
            let region = country.zip(state).map(|(country, state)| format!("{country}-{state}"));
            options.put("modes", ["LDU"]);
            options.put("country", country);
            options.put("region", region.map(|region| region.to_uppercase()));
        });
    }
}

/// The UUID in an `_rdt_uuid` cookie. A malformed one would fail the whole request.
fn uuid<'a>(cookie: &'a str, notes: &mut Vec<Note>) -> Option<&'a str> {
    let uuid = cookie.rsplit('.').next().filter(|id| id.len() == 36 && Uuid::try_parse(id).is_ok());
    notes.extend(uuid.is_none().then_some(Note { field: "ids.rdt_uuid", why: "not a uuid" }));
    uuid
}

/// Reddit's own tag sends a value and a count only with these tracking types.
fn put_metadata(
    out: &mut JsonObject<'_>,
    event: &Event<'_>,
    tracking_type: &str,
    notes: &mut Vec<Note>,
) {
    let has_count =
        matches!(tracking_type, "PURCHASE" | "ADD_TO_CART" | "ADD_TO_WISHLIST" | "CUSTOM");
    let has_value = has_count || matches!(tracking_type, "LEAD" | "SIGN_UP");
    if event.value.is_some() && !has_value {
        notes.push(Note { field: "value", why: "has no place on this type of event" });
    }
    out.put("conversion_id", &event.id);
    out.put("value", event.value.filter(|_| has_value).map(|value| value.amount));
    out.put("currency", event.currency_in_use().filter(|_| has_value));
    out.put("item_count", event.num_units().filter(|_| has_count));
    out.objects(
        "products",
        event.items.iter().filter(|item| item.id.is_some()),
        |product, item| {
            product.put("id", &item.id);
            product.put("name", &item.name);
            product.put("category", &item.category);
            product.put("quantity", item.quantity);
            product.put("item_price", item.price);
        },
    );
}
