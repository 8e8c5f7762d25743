//! One event as the UET Conversions API wants it.

use super::MicrosoftUetSettings;
use crate::{
    event::{EmailRule, Event, Note, PhoneRule, Standard},
    platforms::microsoft::click_id,
    sinks::{
        EncodeContext, EncodeResult, Encoded,
        MatchKey::*,
        MatchKeys, Refusal, expiry,
        json::{self, JsonObject},
        properties, validate,
    },
};

pub fn encode(context: EncodeContext<'_, MicrosoftUetSettings>) -> EncodeResult {
    let EncodeContext { event, mapped: action, body, notes, .. } = context;
    validate(event)?;
    let is_page_load =
        event.standard == Some(Standard::PageView) && event.url.is_some() && action.is_none();
    let is_read = |name: &str| matches!(name, "page_title" | "event_category" | "event_label");
    properties::leave_out_unless(event, is_read, notes);
    let mut keys = MatchKeys::default();
    json::object(body, |top| {
        top.put("eventType", if is_page_load { "pageLoad" } else { "custom" });
        top.put("eventName", action.unwrap_or(&event.name));
        top.put("eventId", &event.id);
        top.put("eventTime", event.time.as_second());
        top.put("eventSourceUrl", &event.url);
        top.put("referrerUrl", &event.referrer);
        top.put("pageTitle", event.property_text("page_title"));
        let may_store = event.consent.ad_storage.or(event.consent.ad_user_data);
        top.put("adStorageConsent", may_store.map(|yes| if yes { "G" } else { "D" }));
        top.object("userData", |out| put_user(out, event, &mut keys, notes));
        top.object("customData", |out| put_custom(out, event));
    });
    if !keys.has_any(&[ClickId, Email, Phone, ExternalId, DeviceId]) {
        return Err(Refusal::NO_MATCH_KEY);
    }
    Ok(Encoded { batch_key: (), expires_at: expiry(event, 7), match_keys: keys })
}

fn put_user(
    out: &mut JsonObject<'_>,
    event: &Event<'_>,
    keys: &mut MatchKeys,
    notes: &mut Vec<Note>,
) {
    let (user, ids) = (&event.user, &event.ids);
    out.put("msclkid", keys.mark(ClickId, click_id(event, notes)));
    out.put("em", keys.mark(Email, user.email(EmailRule::Microsoft)));
    out.put("ph", keys.mark(Phone, user.phone(PhoneRule::E164)));
    out.put("externalId", keys.mark(ExternalId, user.plain_external_id(notes)));
    out.put("idfa", keys.mark(DeviceId, ids.idfa.as_ref()));
    out.put("gaid", keys.mark(DeviceId, ids.gaid.as_ref()));
    out.put("clientIpAddress", keys.mark(Ip, user.ip.as_ref()));
    out.put("clientUserAgent", keys.mark(UserAgent, user.user_agent.as_ref()));
}

fn put_custom(out: &mut JsonObject<'_>, event: &Event<'_>) {
    out.put("value", event.value.map(|value| value.amount));
    out.put("currency", event.currency_in_use());
    out.put("transactionId", &event.order_id);
    out.objects("items", &event.items, |out, item| {
        out.put("id", &item.id);
        out.put("name", &item.name);
        out.put("price", item.price);
        out.put("quantity", item.quantity);
    });
    out.put("eventCategory", event.property_text("event_category"));
    out.put("eventLabel", event.property_text("event_label"));
}
