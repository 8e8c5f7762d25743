//! A request as it may be shown: complete, except for its credentials.

use std::collections::BTreeMap;

use http::{HeaderName, HeaderValue, header::CONTENT_TYPE};
use percent_encoding::percent_decode_str;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use crate::{
    delivery::{MASK, mask},
    outbox::Record,
    sinks::{Payload, RequestError},
    topology::PlannedSink,
    yaml::Secret,
};

#[derive(Serialize)]
pub struct PreviewRequest {
    pub sink: String,
    #[serde(rename = "type")]
    pub platform: &'static str,
    pub event_ids: Vec<String>,
    pub method: String,
    pub url: String,
    pub headers: BTreeMap<String, String>,
    #[serde(serialize_with = "as_json_if_it_is")]
    pub body: String,
}

impl PreviewRequest {
    /// `records` make one batch.
    pub(super) fn new(sink: &PlannedSink, records: &[Record]) -> Result<Self, RequestError> {
        let platform = &sink.sink;
        let bodies: Vec<_> = records.iter().map(Record::body).collect();
        let token = platform.grant().map(|_| Secret::from(MASK.to_owned()));
        let payload =
            Payload { batch_key: records[0].key(), bodies: &bodies, oauth_token: token.as_ref() };
        let (head, body) = platform.request(&payload)?.into_parts();
        let secrets = platform.secrets();
        let header =
            |(name, value): (&HeaderName, _)| (name.to_string(), masked_header(name, value));
        Ok(Self {
            sink: sink.name.clone(),
            platform: platform.profile().kind,
            event_ids: records.iter().map(|record| record.id().to_owned()).collect(),
            method: head.method.to_string(),
            url: masked_url(&head.uri.to_string(), &secrets),
            headers: head.headers.iter().map(header).collect(),
            body: mask(&String::from_utf8_lossy(&body), secrets),
        })
    }
}

fn masked_header(name: &HeaderName, value: &HeaderValue) -> String {
    let text = String::from_utf8_lossy(value.as_bytes());
    match text.split_once(' ') {
        _ if !value.is_sensitive() || name == CONTENT_TYPE => text.into_owned(),
        Some((scheme @ ("Bearer" | "Basic"), _)) => format!("{scheme} {MASK}"),
        _ => MASK.to_owned(),
    }
}

/// A parameter that is a secret is masked however short it is, and however it was escaped.
fn masked_url(url: &str, secrets: &[&Secret]) -> String {
    let is_secret = |value: &str| {
        let value = percent_decode_str(value).decode_utf8_lossy();
        secrets.iter().any(|secret| secret.expose() == value)
    };
    let pieces = url.split_inclusive(['?', '&']).map(|piece| {
        let pair = piece.trim_end_matches('&');
        match pair.split_once('=') {
            Some((name, value)) if is_secret(value) => {
                format!("{name}={MASK}{}", &piece[pair.len()..])
            }
            _ => piece.to_owned(),
        }
    });
    mask(&pieces.collect::<String>(), secrets.iter().copied())
}

fn as_json_if_it_is<S: Serializer>(body: &str, serializer: S) -> Result<S::Ok, S::Error> {
    match serde_json::from_str::<&RawValue>(body) {
        Ok(json) => json.serialize(serializer),
        Err(_) => Some(body).filter(|body| !body.is_empty()).serialize(serializer),
    }
}
