//! One event as GA4 wants it. What it says of the client holds for a whole request, so that
//! part is the batch key.

use std::borrow::Cow;

use super::{MAX_BYTES, Settings, names, params};
use crate::{
    event::{EmailRule, Event, NameRule, Note, PhoneRule, User},
    sinks::{
        Encoded, MatchKeys, Refusal,
        google::{granted_or_denied, personalization},
        json::{
            Object, {self},
        },
        match_keys::MatchKey::*,
        names::translated,
        platform::expiry,
    },
};

const MAX_USER_ID_CHARS: usize = 256;

pub fn encode(
    settings: &Settings,
    event: &Event<'_>,
    body: &mut Vec<u8>,
    notes: &mut Vec<Note>,
) -> Result<Encoded, Refusal> {
    settings.consent.admit(event.consent.analytics)?;
    let mut match_keys = MatchKeys::default();
    let client_id = match_keys.mark(BrowserId, client_id(event)).ok_or(Refusal::NO_MATCH_KEY)?;
    Refusal::unless_sound(event)?;
    let name = event_name(settings, event, notes)?;
    let transaction_id = transaction_id(&name, event)?;
    json::object(body, |top| {
        top.put("name", &name);
        top.put("timestamp_micros", event.time.as_microsecond());
        top.object("params", |out| {
            params::put(out, event, transaction_id, settings.debug_mode, notes);
        });
    });
    let mut client = Vec::new();
    json::object(&mut client, |top| {
        top.put("client_id", client_id);
        put_user(top, settings, event, &mut match_keys, notes);
    });
    if client.len() + body.len() > MAX_BYTES {
        return Err(Refusal::Invalid("the event is larger than the 130 kB that GA4 takes".into()));
    }
    let batch_key = String::from_utf8_lossy(&client).into_owned();
    Ok(Encoded { batch_key, expires_at: expiry(event, 3), match_keys })
}

/// Takes the id out of a whole `_ga` cookie, which starts like `GA1.1.`.
fn client_id<'a>(event: &'a Event<'_>) -> Option<&'a str> {
    let given = event.ids.ga_client_id.as_deref()?;
    let in_cookie = given.strip_prefix("GA1.").and_then(|rest| rest.split_once('.'));
    Some(in_cookie.map_or(given, |(_, id)| id)).filter(|id| !id.is_empty())
}

fn event_name<'a>(
    settings: &'a Settings,
    event: &'a Event<'_>,
    notes: &mut Vec<Note>,
) -> Result<Cow<'a, str>, Refusal> {
    if let Some(name) = translated(&settings.events, event, |name| Some(names::standard(name))) {
        return Ok(name.into());
    }
    let name = names::respelled(&event.name);
    names::check_event(&name).map_err(|rule| {
        Refusal::Invalid(format!("GA4 would drop this `event_name`: {rule}; map it under `events`"))
    })?;
    if name != event.name {
        notes.push(Note { field: "event_name", why: params::RESPELLED });
    }
    Ok(name)
}

/// GA4 merges purchases that share an id, so one is never left empty or cut short.
fn transaction_id<'a>(name: &str, event: &'a Event<'_>) -> Result<Option<&'a str>, Refusal> {
    if !matches!(name, "purchase" | "refund") {
        return Ok(event.order_id.as_deref());
    }
    Refusal::unless_priced(event)?;
    let id = event.order_or_event_id();
    if id.chars().count() > params::MAX_VALUE_CHARS {
        let message = "`order_id`, or else `event_id`, is longer than GA4's 100 characters";
        return Err(Refusal::Invalid(message.into()));
    }
    Ok(Some(id))
}

fn put_user(
    out: &mut Object<'_>,
    settings: &Settings,
    event: &Event<'_>,
    keys: &mut MatchKeys,
    notes: &mut Vec<Note>,
) {
    let (user, consent) = (&event.user, event.consent);
    let mut user_id = user.plain_external_id(notes);
    if user_id.take_if(|id| id.chars().count() > MAX_USER_ID_CHARS).is_some() {
        notes.push(Note { field: "user.external_id", why: "too long" });
    }
    out.put("user_id", keys.mark(ExternalId, user_id.as_ref()));
    out.object("consent", |out| {
        out.put("ad_user_data", consent.ad_user_data.map(granted_or_denied));
        out.put("ad_personalization", personalization(consent).map(granted_or_denied));
    });
    out.put("ip_override", keys.mark(Ip, user.ip.as_ref()));
    out.put("user_agent", keys.mark(UserAgent, user.user_agent.as_ref()));
    // These details serve Google's advertising, which consent to analytics does not cover.
    if settings.consent.admit(consent.ad_user_data).is_err() {
        return;
    }
    if user_id.is_some() {
        out.object("user_data", |out| put_user_data(out, user, keys));
    } else if user.email(EmailRule::Google).or(user.phone(PhoneRule::E164)).is_some() {
        notes.push(Note { field: "user", why: "left out, for want of user.external_id" });
    }
}

fn put_user_data(out: &mut Object<'_>, user: &User<'_>, keys: &mut MatchKeys) {
    out.put("sha256_email_address", [keys.mark(Email, user.email(EmailRule::Google))]);
    out.put("sha256_phone_number", [keys.mark(Phone, user.phone(PhoneRule::E164))]);
    out.objects("address", [user], |out, user| {
        out.put("sha256_first_name", keys.mark(Name, user.first_name(NameRule::Letters)));
        out.put("sha256_last_name", keys.mark(Name, user.last_name(NameRule::Letters)));
        out.put("sha256_street", keys.mark(Address, user.street(NameRule::Words)));
        out.put("city", keys.mark(Address, user.plain_city(NameRule::Letters)));
        out.put("region", keys.mark(Address, user.plain_state(NameRule::Letters)));
        out.put("postal_code", keys.mark(Address, user.plain_zip()));
        out.put("country", user.plain_country());
    });
}
