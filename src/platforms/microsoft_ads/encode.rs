//! One conversion as Microsoft Advertising wants it.

use super::MicrosoftAdsSettings;
use crate::{
    event::{EmailRule, PhoneRule},
    platforms::microsoft::click_id,
    sinks::{
        EncodeContext, EncodeResult, Encoded, MatchKey::*, MatchKeys, Refusal, expiry, json,
        properties, validate,
    },
};

pub fn encode(context: EncodeContext<'_, MicrosoftAdsSettings>) -> EncodeResult {
    let EncodeContext { event, mapped, body, notes, .. } = context;
    validate(event)?;
    let click_id = click_id(event, notes).map(|id| id.replace('-', ""));
    properties::leave_out(event, notes);
    let (user, mut keys) = (&event.user, MatchKeys::default());
    json::object(body, |top| {
        top.put("ConversionName", mapped.target);
        // Microsoft reads at most seven decimals.
        let decimals = if event.time.subsec_microsecond() == 0 { 0 } else { 6 };
        top.put("ConversionTime", format!("{:.decimals$}", event.time));
        top.put("ConversionValue", event.value.map(|value| value.amount));
        top.put("ConversionCurrencyCode", event.value.map(|value| value.currency));
        top.put("MicrosoftClickId", keys.mark(ClickId, click_id));
        top.put("HashedEmailAddress", keys.mark(Email, user.email(EmailRule::Microsoft)));
        top.put("HashedPhoneNumber", keys.mark(Phone, user.phone(PhoneRule::E164)));
    });
    if keys == MatchKeys::default() {
        return Err(Refusal::NO_MATCH_KEY);
    }
    Ok(Encoded { batch_key: (), expires_at: expiry(event, 90), match_keys: keys })
}
