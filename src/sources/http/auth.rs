//! Decides who may post, from the headers alone wherever that is possible.

use base64::{Engine, engine::general_purpose::STANDARD};
use http::{header::AUTHORIZATION, request::Parts};
use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    documents::Api,
    reply::Refusal,
    signature::{Claim, Signature},
};
use crate::{
    server::TokenSet,
    yaml::{Diagnostics, Secret},
};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected `none`, or `tokens`, `public_tokens` or `signatures`")]
pub enum Auth {
    Open(Open),
    Credentials(Credentials),
}

/// Anyone who can reach the address may post events.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
pub enum Open {
    None,
}

/// A request needs any one of these.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default)]
#[schemars(inline)]
pub struct Credentials {
    /// Secrets for servers, sent as `Authorization: Bearer` or as a Segment write key.
    pub tokens: Vec<Secret>,
    /// Tokens for web pages, where anyone can read them. Only these also work as `?token=`.
    pub public_tokens: Vec<Secret>,
    /// The webhook senders whose signatures are accepted.
    pub signatures: Vec<Signature>,
}

impl Auth {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        let Self::Credentials(Credentials { tokens, public_tokens, signatures }) = self else {
            return;
        };
        if tokens.is_empty() && public_tokens.is_empty() && signatures.is_empty() {
            diagnostics.add(&[], "expected `tokens`, `public_tokens` or `signatures`, or `none`");
        }
        check_secrets("tokens", tokens, diagnostics);
        check_secrets("public_tokens", public_tokens, diagnostics);
        diagnostics.under("signatures", |diagnostics| {
            for (index, signature) in signatures.iter().enumerate() {
                diagnostics.under(index, |diagnostics| signature.check(diagnostics));
            }
        });
    }
}

pub fn check_secrets(key: &str, secrets: &[Secret], diagnostics: &mut Diagnostics) {
    for (index, secret) in secrets.iter().map(Secret::expose).enumerate() {
        if secret.is_empty() || secret.trim() != secret {
            let fault = "expected a secret that is not empty and has no blanks around it";
            diagnostics.add(&[key, &index.to_string()], fault);
        }
    }
}

/// What a request has still to prove once its headers are read.
pub enum Proof {
    Complete,
    Signature(Claim),
    /// A write key inside a Segment body.
    WriteKey,
}

pub struct Gate {
    is_open: bool,
    tokens: TokenSet,
    public_tokens: TokenSet,
    signatures: Vec<Signature>,
}

impl Gate {
    pub fn new(auth: Option<&Auth>) -> Self {
        let (is_open, credentials) = match auth {
            Some(Auth::Credentials(credentials)) => (false, credentials.clone()),
            Some(Auth::Open(_)) | None => (true, Credentials::default()),
        };
        Self {
            is_open,
            tokens: TokenSet::new(credentials.tokens.iter().chain(&credentials.public_tokens)),
            public_tokens: TokenSet::new(&credentials.public_tokens),
            signatures: credentials.signatures,
        }
    }

    pub fn admit(&self, request: &Parts, api: Api) -> Result<Proof, Refusal> {
        if self.is_open {
            return Ok(Proof::Complete);
        }
        let authorization = request.headers.get(AUTHORIZATION);
        let in_url = request.uri.query().and_then(token_in_query);
        if authorization.is_some_and(|value| self.knows_authorization(value.as_bytes()))
            || in_url.as_ref().is_some_and(|token| self.public_tokens.contains(token))
        {
            return Ok(Proof::Complete);
        }
        if let Some(claim) = Claim::find(&self.signatures, &request.headers, Timestamp::now())? {
            return Ok(Proof::Signature(claim));
        }
        let has_tokens = !self.tokens.is_empty();
        Err(Refusal::Unauthorized(match (authorization, in_url) {
            (Some(_), _) => "the token in the Authorization header is not known",
            (None, Some(_)) => "the token in the URL is not one of `auth.public_tokens`",
            (None, None) if !has_tokens => "the request is not signed",
            (None, None) if api == Api::Events => "send a token as `Authorization: Bearer`",
            (None, None) => return Ok(Proof::WriteKey),
        }))
    }

    pub fn admit_write_key(&self, write_key: Option<&str>) -> Result<(), Refusal> {
        match write_key {
            Some(key) if self.tokens.contains(key.as_bytes()) => Ok(()),
            Some(_) => Err(Refusal::Unauthorized("the write key is not known")),
            None => Err(Refusal::Unauthorized("send a write key as Basic auth or as `writeKey`")),
        }
    }

    fn knows_authorization(&self, value: &[u8]) -> bool {
        let Some(blank) = memchr::memchr(b' ', value) else { return false };
        let (scheme, credential) = (&value[..blank], value[blank..].trim_ascii());
        if scheme.eq_ignore_ascii_case(b"bearer") {
            return self.tokens.contains(credential);
        }
        // Segment's form: the write key is the user, and the password is empty.
        scheme.eq_ignore_ascii_case(b"basic")
            && STANDARD
                .decode(credential)
                .is_ok_and(|pair| self.tokens.contains(pair.strip_suffix(b":").unwrap_or(&pair)))
    }
}

fn token_in_query(query: &str) -> Option<Vec<u8>> {
    let token = query.split('&').find_map(|pair| pair.strip_prefix("token="))?;
    Some(percent_decode_str(token).collect())
}
