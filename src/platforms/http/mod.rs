//! Any partner that takes JSON over HTTP. Events go as the transforms left them.

mod auth;
mod body;
mod field_path;
mod hash;
mod hashed_event;
mod key;
pub mod mock;
mod partner_url;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use http::{HeaderName, Request, header::CONTENT_TYPE};
use schemars::JsonSchema;
use serde::Deserialize;

use self::{
    auth::{Authorization, PartnerAuth},
    body::BodyFormat,
    hash::HashedFields,
    key::GroupDigest,
    partner_url::{MIN_SECRET_BYTES, PartnerUrl, raw_and_decoded},
};
use crate::{
    event::Event,
    fetch::Reply,
    sinks::{
        AdjustmentForm, EncodeContext, EncodeResult, Encoded, MatchKeys, NoEvents, Outcomes,
        Platform, Probe, ProbeContext, Profile, QuotaScope, Refusal, RequestContext, TestMode,
        Verdict, checks,
        request::{RequestBuilderExt, RequestResult},
    },
    yaml::{Diagnostics, Secret},
};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct PartnerSettings {
    /// Where to post the events.
    #[schemars(with = "Secret", example = &"https://partner.example.com/events")]
    url: PartnerUrl,
    /// Headers to send with every request.
    #[serde(default)]
    headers: BTreeMap<String, Secret>,
    /// Credentials for the `Authorization` header.
    auth: Option<PartnerAuth>,
    /// The body: `array` (the default), `ndjson`, `single` for one bare event a request, or JSON
    /// in which `{{events}}` is replaced by the array.
    #[schemars(example = &r#"{"data": {{events}}}"#)]
    envelope: Option<String>,
    /// Fields to replace with their SHA-256, as paths such as `user.email`. Every other field is
    /// stored and sent unchanged.
    #[serde(default)]
    #[schemars(with = "Vec<String>", extend("default" = []))]
    hash: HashedFields,
    /// Whether the partner ignores a duplicate event. If not, nothing is resent when the outcome is
    /// unknown. Default: true.
    idempotent: Option<bool>,
    /// With `history`, also sends refunds, cancellations and restatements, each completed from its
    /// purchase and with personal fields hashed. Otherwise they are skipped there.
    #[serde(default)]
    adjustments: bool,
    #[serde(skip)]
    group_by: Vec<String>,
}

impl Platform for PartnerSettings {
    type Events = NoEvents;
    type Key<'a> = GroupDigest<'a>;

    const QUOTA: QuotaScope = QuotaScope::Credentials;
    const COPIES_JSON: bool = true;
    const ENDPOINT_HELP: &str = "Replaces the scheme, host and port of every request.";

    fn check(&self, diagnostics: &mut Diagnostics) {
        self.url.check(diagnostics);
        self.body_format().check(diagnostics);
        for (name, value) in &self.headers {
            checks::header_value(diagnostics, &["headers", name], value);
            let message = match HeaderName::try_from(name).as_ref().map(HeaderName::as_str) {
                Ok("content-length" | "transfer-encoding") => "this header is set for each request",
                Ok("authorization") if self.auth.is_some() => "`auth` sets this header too",
                Ok(_) => continue,
                Err(_) => "expected a header's name, such as X-Api-Key",
            };
            diagnostics.add(&["headers", name], message);
        }
        if let Some(auth) = &self.auth {
            auth.check(diagnostics);
        }
        self.hash.check(diagnostics);
    }

    fn group_by(&mut self, fields: &[String]) -> bool {
        self.group_by = fields.to_vec();
        true
    }

    fn profile(&self) -> Profile {
        let is_single = self.body_format() == BodyFormat::Single;
        Profile {
            kind: "http",
            default_batch_events: if is_single { 1 } else { 500 },
            max_batch_events: is_single.then_some(1),
            max_batch_bytes: None,
            rate: None,
            idempotent: self.idempotent.unwrap_or(true),
            dedup_window: None,
        }
    }

    fn origin(&self) -> &str {
        &self.url.origin
    }

    fn account_id(&self) -> String {
        self.url.account_id.clone()
    }

    fn test_mode(&self) -> TestMode {
        TestMode::Unsupported
    }

    /// Partners put credentials anywhere, so this is everything that may be one.
    fn secrets(&self) -> Vec<Secret> {
        let headers =
            self.headers.iter().filter(|(name, _)| !name.eq_ignore_ascii_case("content-type"));
        let last_words = headers.filter_map(|(_, value)| value.expose().rsplit(' ').next());
        (last_words.filter(|word| word.len() >= MIN_SECRET_BYTES).flat_map(raw_and_decoded))
            .chain(self.url.secrets.iter().cloned())
            .chain(self.auth.as_ref().and_then(PartnerAuth::basic_secret).cloned())
            .chain(self.authorization().map(|authorization| authorization.credentials))
            .collect()
    }

    fn encode<'a>(&'a self, context: EncodeContext<'a, Self>) -> EncodeResult<GroupDigest<'a>> {
        let EncodeContext { event, body, notes, .. } = context;
        self.hash.copy(event, body, notes);
        // JSON has line breaks only between tokens, and NDJSON must have none.
        if memchr::memchr2(b'\n', b'\r', body).is_some() {
            body.retain(|byte| !matches!(byte, b'\n' | b'\r'));
        }
        let batch_key = GroupDigest::new(&self.group_by, event.json);
        Ok(Encoded { batch_key, expires_at: None, match_keys: MatchKeys::default() })
    }

    fn check_hashed(&self, event: &Event<'_>) -> Result<(), Refusal> {
        hashed_event::check(event, self.hash.paths().iter().chain(&self.group_by))
    }

    fn adjustment_form(&self) -> Option<AdjustmentForm> {
        self.adjustments.then_some(AdjustmentForm::Event)
    }

    fn request(&self, batch: RequestContext<'_, Self>) -> RequestResult {
        let mut request = Request::post(self.url.path_and_query.expose());
        for (name, value) in &self.headers {
            request = request.secret_header(name, value.expose());
        }
        if !request.headers_ref().is_some_and(|headers| headers.contains_key(CONTENT_TYPE)) {
            request = request.header(CONTENT_TYPE, self.body_format().content_type());
        }
        if let Some(Authorization { scheme, credentials }) = self.authorization() {
            let value = format!("{scheme} {}", credentials.expose());
            request = request.secret_header("authorization", &value);
        }
        request.body(self.body_format().wrap(batch.bodies))
    }

    fn verdict(&self, reply: &Reply, _: usize) -> Verdict {
        let outcomes = if reply.status.is_success() {
            Outcomes::Sent
        } else {
            Outcomes::Failed(reply.error_by_status())
        };
        Verdict { request_id: reply.header("x-request-id").map(str::to_owned), ..outcomes.into() }
    }

    fn probe(&self, _: ProbeContext<'_, Self>) -> Result<Probe, http::Error> {
        Ok(Probe::Impossible("no request is known that this partner would not record"))
    }
}

impl PartnerSettings {
    fn body_format(&self) -> BodyFormat<'_> {
        BodyFormat::new(self.envelope.as_deref())
    }

    /// `auth` wins over a user and a password in the URL.
    fn authorization(&self) -> Option<Authorization> {
        let from_auth = self.auth.as_ref().and_then(PartnerAuth::authorization);
        from_auth.or_else(|| self.url.authorization.clone())
    }
}
