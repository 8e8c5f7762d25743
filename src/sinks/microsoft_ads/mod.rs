//! Microsoft Advertising's offline conversions, through `ApplyOfflineConversions`.

#[cfg(test)]
mod tests;
mod verdict;

use std::sync::Arc;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    Encoded, Grant, MatchKeys, Payload, Platform, Probe, Profile, Refusal, Reply, Verdict,
    catalog::PlatformSettings,
    checks,
    consent::ConsentMode,
    endpoint::{Endpoint, origin},
    google,
    json::{
        Bodies, {self},
    },
    match_keys::MatchKey::*,
    microsoft::click_id,
    names::{
        EventMap, mapped, {self},
    },
    oauth::{ClientAuth, Issuer, OAuthSettings},
    platform::expiry,
    properties,
    request::{Built, Finish, post_json, version},
};
use crate::{
    event::{EmailRule, Event, Note, PhoneRule},
    yaml::{Diagnostics, Id, Secret},
};

const DEFAULT_VERSION: &str = "13";

const ISSUER: Issuer = Issuer {
    origin: "https://login.microsoftonline.com",
    path: "/common/oauth2/v2.0/token",
    scope: Some("https://ads.microsoft.com/msads.manage offline_access"),
    client_auth: ClientAuth::Form,
};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "MicrosoftAdsSettings")]
pub struct Settings {
    /// The id of the manager account.
    customer_id: Id,
    /// The id of the ad account, which is not its account number.
    account_id: Id,
    /// The developer token.
    developer_token: Secret,
    /// Signs in as a person who has access to the ad account.
    oauth: OAuthSettings,
    /// Whose account that person signs in with.
    #[serde(default)]
    identity_provider: IdentityProvider,
    /// Our event names, mapped to the names of offline conversion goals. Other events are skipped.
    #[schemars(extend("minProperties" = 1))]
    events: EventMap<String>,
    /// The version of the Campaign Management API. Default: v13.
    #[schemars(example = &"v13")]
    version: Option<String>,
    /// What to do with an event that says nothing about consent.
    #[serde(default)]
    consent: ConsentMode,
    /// Replaces the scheme, host and port of every request, except those for tokens.
    endpoint: Option<Endpoint>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum IdentityProvider {
    /// A Microsoft account.
    #[default]
    Microsoft,
    /// A Google account, with an OAuth client from Google.
    Google,
}

impl PlatformSettings for Settings {
    fn check(&self, diagnostics: &mut Diagnostics) {
        checks::version(diagnostics, self.version.as_deref(), DEFAULT_VERSION);
        checks::numeric_id(diagnostics, &["customer_id"], &self.customer_id);
        checks::numeric_id(diagnostics, &["account_id"], &self.account_id);
        checks::header_value(diagnostics, &["developer_token"], &self.developer_token);
        self.oauth.check(diagnostics);
        let is_goal = |name: &str| !name.trim().is_empty();
        names::check(&self.events, is_goal, "expected the name of a conversion goal", diagnostics);
    }

    fn profile(&self) -> Profile {
        Profile {
            kind: "microsoft_ads",
            default_batch_events: 50,
            max_batch_events: Some(1000),
            max_batch_bytes: None,
            rate: None,
            idempotent: true,
            dedup_window: None,
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        let grant = self.oauth.grant(match self.identity_provider {
            IdentityProvider::Microsoft => &ISSUER,
            IdentityProvider::Google => &google::ISSUER,
        });
        Ok(Arc::new(MicrosoftAds { settings: self.clone(), grant }))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.oauth.redirect(&endpoint);
        self.endpoint = Some(endpoint);
    }
}

struct MicrosoftAds {
    settings: Settings,
    grant: Grant,
}

impl MicrosoftAds {
    fn post(&self, bodies: &[&[u8]], token: Option<&Secret>) -> Built {
        let settings = &self.settings;
        let url = format!(
            "{}/CampaignManagement/v{}/OfflineConversions/Apply",
            origin(settings.endpoint.as_ref(), "https://campaign.api.bingads.microsoft.com"),
            version(settings.version.as_deref(), DEFAULT_VERSION),
        );
        let mut request = post_json(url)
            .oauth(token)
            .secret_header("DeveloperToken", settings.developer_token.expose())
            .header("CustomerId", settings.customer_id.as_str())
            .header("CustomerAccountId", settings.account_id.as_str());
        if settings.identity_provider == IdentityProvider::Google {
            request = request.header("IdentityProvider", "Google");
        }
        request.json(|top| top.put("OfflineConversions", Bodies(bodies)))
    }
}

impl Platform for MicrosoftAds {
    fn profile(&self) -> Profile {
        self.settings.profile()
    }

    fn account(&self) -> String {
        self.settings.account_id.to_string()
    }

    fn secrets(&self) -> Vec<&Secret> {
        self.grant.secrets().into_iter().chain([&self.settings.developer_token]).collect()
    }

    fn encode(
        &self,
        event: &Event<'_>,
        body: &mut Vec<u8>,
        notes: &mut Vec<Note>,
    ) -> Result<Encoded, Refusal> {
        self.settings.consent.admit(event.consent.ad_user_data)?;
        let goal = mapped(&self.settings.events, event).ok_or(Refusal::UNMAPPED_NAME)?;
        Refusal::unless_sound(event)?;
        let click_id = click_id(event, notes).map(|id| id.replace('-', ""));
        properties::leave_out(event, notes);
        let (user, mut keys) = (&event.user, MatchKeys::default());
        json::object(body, |top| {
            top.put("ConversionName", goal);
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
        Ok(Encoded { expires_at: expiry(event, 90), match_keys: keys, ..Encoded::default() })
    }

    fn request(&self, payload: &Payload<'_>) -> Built {
        self.post(payload.bodies, payload.oauth_token)
    }

    fn verdict(&self, reply: &Reply, num_events: usize) -> Verdict {
        verdict::read(reply, num_events)
    }

    fn grant(&self) -> Option<&Grant> {
        Some(&self.grant)
    }

    fn probe(&self, token: Option<&Secret>, _: Timestamp) -> Result<Probe, http::Error> {
        Ok(Probe::Request {
            request: Box::new(self.post(&[], token)?),
            read: |reply| verdict::read(reply, 0).admitted(),
            proves: "a request with no conversions was not refused for its tokens or its account; \
                     the goal names cannot be tried",
        })
    }
}
