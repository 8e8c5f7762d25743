//! Any partner that takes JSON over HTTP. Events go as the transforms left them.

mod envelope;
mod hash;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, sync::Arc};

use anyhow::anyhow;
use base64::prelude::{BASE64_STANDARD, Engine};
use http::{HeaderName, Request, header::CONTENT_TYPE};
use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use serde::Deserialize;
use url::{Position, Url};

use self::envelope::Envelope;
use super::{
    Encoded, Outcomes, Payload, Platform, Probe, Profile, Refusal, Reply, Verdict,
    catalog::PlatformSettings,
    checks,
    consent::ConsentMode,
    endpoint::{Endpoint, origin},
    request::{Built, Finish},
};
use crate::{
    event::{Digest, Event, Json, Note},
    yaml::{Diagnostics, Secret},
};

/// A header or a parameter shorter than this is no credential, and masking it would garble text.
const MIN_SECRET_BYTES: usize = 8;
/// A path segment this long is taken for the token of a webhook.
const MIN_PATH_SECRET_BYTES: usize = 20;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "HttpSinkSettings")]
pub struct Settings {
    /// Where to post the events.
    #[schemars(example = &"https://partner.example.com/events")]
    url: Secret,
    /// Headers to send with every request.
    #[serde(default)]
    headers: BTreeMap<String, Secret>,
    /// Credentials for the `Authorization` header.
    auth: Option<Auth>,
    /// The body: `array` (the default), `ndjson`, `single` for one bare event a request, or JSON
    /// in which `{{events}}` stands for the array.
    #[schemars(example = &r#"{"data": {{events}}}"#)]
    envelope: Option<String>,
    /// Fields to replace with their SHA-256, as paths such as `user.email`. Every other field is
    /// stored and sent as it came.
    #[serde(default)]
    hash: Vec<String>,
    /// Whether the partner ignores a second copy of an event. If not, nothing is resent on a
    /// doubt. Default: true.
    idempotent: Option<bool>,
    /// What to do with an event that says nothing about consent.
    #[serde(default)]
    consent: ConsentMode,
    /// Replaces the scheme, host and port of every request.
    endpoint: Option<Endpoint>,
    #[serde(skip)]
    group_by: Vec<String>,
}

/// Either `token`, or `user` and `password`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "HttpSinkAuth")]
struct Auth {
    /// The scheme. Default: the one that the other keys imply.
    strategy: Option<Strategy>,
    /// A bearer token.
    token: Option<Secret>,
    /// The user's name, for Basic authentication.
    user: Option<Secret>,
    /// The user's password.
    password: Option<Secret>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "HttpSinkAuthStrategy")]
enum Strategy {
    /// Sends `token`.
    Bearer,
    /// Sends `user` and `password`.
    Basic,
}

impl Auth {
    /// The scheme and the credentials, if the keys make up one of the two forms.
    fn header(&self) -> Option<(&'static str, Secret)> {
        match (self.strategy, &self.token, &self.user, &self.password) {
            (None | Some(Strategy::Bearer), Some(token), None, None) => {
                Some(("Bearer", token.clone()))
            }
            (None | Some(Strategy::Basic), None, Some(user), password) => {
                Some(basic(user.expose(), password.as_ref().map_or("", Secret::expose)))
            }
            _ => None,
        }
    }
}

fn basic(user: &str, password: &str) -> (&'static str, Secret) {
    ("Basic", BASE64_STANDARD.encode(format!("{user}:{password}")).into())
}

impl Settings {
    fn url(&self) -> Result<Url, &'static str> {
        let url = Url::parse(self.url.expose()).ok();
        url.filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or("expected a URL such as https://partner.example.com/events")
    }

    fn envelope(&self) -> Result<Envelope, &'static str> {
        Envelope::parse(self.envelope.as_deref())
    }

    /// Everything that may be a credential, wherever the partner wants it put.
    fn secrets(&self, url: &Url) -> Vec<Secret> {
        let headers =
            self.headers.iter().filter(|(name, _)| !name.eq_ignore_ascii_case("content-type"));
        let header_parts = headers.flat_map(|(_, value)| value.expose().rsplit(' ').next());
        let parameters = url.query().unwrap_or_default().split('&');
        let parameters = parameters.filter_map(|pair| pair.splitn(2, '=').last());
        let segments =
            url.path().split('/').filter(|segment| segment.len() >= MIN_PATH_SECRET_BYTES);
        let guessed = header_parts.chain(parameters).filter(|text| text.len() >= MIN_SECRET_BYTES);
        let spellings = guessed
            .chain(segments)
            .chain(url.password())
            .flat_map(|text| [text.to_owned(), decoded(text)]);
        let named =
            self.auth.iter().filter_map(|auth| auth.password.as_ref().or(auth.user.as_ref()));
        spellings.map(Secret::from).chain(named.cloned()).collect()
    }
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// The keys of a path such as `user.email`, which VRL's users write with a dot in front.
fn keys(path: &str) -> impl Iterator<Item = &str> {
    path.strip_prefix('.').unwrap_or(path).split('.')
}

/// Not a wildcard or an index, which would match nothing. A form's `fields[email]` is a key.
fn is_key(text: &str) -> bool {
    let index = text.strip_suffix(']').and_then(|rest| Some(rest.rsplit_once('[')?.1));
    let is_indexed = index.is_some_and(|index| index.bytes().all(|byte| byte.is_ascii_digit()));
    !text.is_empty() && !text.contains('*') && !is_indexed
}

impl PlatformSettings for Settings {
    fn check(&self, diagnostics: &mut Diagnostics) {
        for (key, fault) in [("url", self.url().err()), ("envelope", self.envelope().err())] {
            if let Some(message) = fault {
                diagnostics.add(&[key], message);
            }
        }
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
        match self.auth.as_ref().map(Auth::header) {
            Some(Some((_, credentials))) => {
                checks::header_value(diagnostics, &["auth", "token"], &credentials)
            }
            Some(None) => {
                diagnostics.add(&["auth"], "expected either `token`, or `user` and `password`")
            }
            None => {}
        }
        for (index, path) in self.hash.iter().enumerate() {
            if !keys(path).all(is_key) || keys(path).eq(["user"]) {
                diagnostics
                    .add(&["hash", &index.to_string()], "expected a path such as user.email");
            }
        }
    }

    fn profile(&self) -> Profile {
        let is_single = matches!(self.envelope(), Ok(Envelope::Single));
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

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        let url = self.url().map_err(|message| anyhow!("`url`: {message}"))?;
        let own_origin = url.origin().ascii_serialization();
        let path_and_query = &url[Position::BeforePath..Position::AfterQuery];
        let from_url = (!url.username().is_empty())
            .then(|| basic(&decoded(url.username()), &decoded(url.password().unwrap_or_default())));
        let authorization = self.auth.as_ref().and_then(Auth::header).or(from_url);
        let mut secrets = self.secrets(&url);
        secrets.extend(authorization.iter().map(|(_, credentials)| credentials.clone()));
        // A webhook's token may be changed without making it another partner.
        let segments =
            url.path().split('/').filter(|segment| segment.len() < MIN_PATH_SECRET_BYTES);
        Ok(Arc::new(Partner {
            account: url.host_str().unwrap_or_default().to_owned()
                + &Vec::from_iter(segments).join("/"),
            url: format!("{}{path_and_query}", origin(self.endpoint.as_ref(), &own_origin)).into(),
            envelope: self.envelope().map_err(|message| anyhow!("`envelope`: {message}"))?,
            hashed: hash::Fields::new(&self.hash),
            profile: self.profile(),
            settings: self.clone(),
            authorization,
            secrets,
        }))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.endpoint = Some(endpoint);
    }

    fn group_by(&mut self, fields: &[String]) -> bool {
        self.group_by = fields.to_vec();
        true
    }
}

struct Partner {
    settings: Settings,
    profile: Profile,
    account: String,
    url: Secret,
    authorization: Option<(&'static str, Secret)>,
    secrets: Vec<Secret>,
    envelope: Envelope,
    hashed: hash::Fields,
}

impl Partner {
    /// A digest, because the key is stored and the fields may be personal.
    fn batch_key(&self, event: Json<'_>) -> String {
        if self.settings.group_by.is_empty() {
            return String::new();
        }
        let values = self.settings.group_by.iter().map(|path| {
            let value = keys(path).try_fold(event, Json::member);
            value.map(Json::to_text)
        });
        Digest::of(serde_json::Value::from_iter(values).to_string()).to_string()
    }
}

impl Platform for Partner {
    fn profile(&self) -> Profile {
        self.profile
    }

    fn account(&self) -> String {
        self.account.clone()
    }

    fn secrets(&self) -> Vec<&Secret> {
        self.secrets.iter().collect()
    }

    fn encode(
        &self,
        event: &Event<'_>,
        body: &mut Vec<u8>,
        notes: &mut Vec<Note>,
    ) -> Result<Encoded, Refusal> {
        self.settings.consent.admit(event.consent.ad_user_data)?;
        // Whoever lists some fields may think that these are among them.
        if !self.settings.hash.is_empty() {
            let is_listed =
                |field| self.settings.hash.iter().any(|path| keys(path).eq(keys(field)));
            let unlisted = event.user.plain_contacts().filter(|&field| !is_listed(field));
            notes.extend(
                unlisted.map(|field| Note { field, why: "sent plain, as `hash` does not list it" }),
            );
        }
        self.hashed.copy(event, event.json, body);
        // JSON has line breaks only between tokens, and NDJSON must have none.
        if memchr::memchr2(b'\n', b'\r', body).is_some() {
            body.retain(|byte| !matches!(byte, b'\n' | b'\r'));
        }
        Ok(Encoded { batch_key: self.batch_key(event.json), ..Encoded::default() })
    }

    fn request(&self, payload: &Payload<'_>) -> Built {
        let mut request = Request::post(self.url.expose());
        for (name, value) in &self.settings.headers {
            request = request.secret_header(name, value.expose());
        }
        if !request.headers_ref().is_some_and(|headers| headers.contains_key(CONTENT_TYPE)) {
            request = request.header(CONTENT_TYPE, self.envelope.content_type());
        }
        if let Some((scheme, credentials)) = &self.authorization {
            request = request
                .secret_header("authorization", &format!("{scheme} {}", credentials.expose()));
        }
        request.body(self.envelope.wrap(payload.bodies))
    }

    fn verdict(&self, reply: &Reply, _: usize) -> Verdict {
        let outcomes = if reply.status.is_success() {
            Outcomes::Sent
        } else {
            Outcomes::Failed(reply.fault_by_status())
        };
        Verdict { request_id: reply.header("x-request-id").map(str::to_owned), ..outcomes.into() }
    }

    fn probe(&self, _: Option<&Secret>, _: Timestamp) -> Result<Probe, http::Error> {
        Ok(Probe::Impossible("no request is known that this partner would not record"))
    }
}
