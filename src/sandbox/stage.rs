//! Takes each request to the twin that its path belongs to, and records what came of it.

use std::sync::{Mutex, MutexGuard, PoisonError};

use axum::response::Response;
use http::request::Parts;
use jiff::Timestamp;
use regex::Regex;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tracing::debug;
use url::form_urlencoded;

use super::{
    faults::{Cue, Fault, FaultConfig, Script},
    journal::{Journal, Visit},
    oauth,
    twin::{Ruling, Twin, error, flaw_at, gateway_page},
    twins::TWINS,
};

/// A field's name comes from the request, so it may be of any length.
const MAX_PROBLEM_CHARS: usize = 200;

pub struct Stage {
    routes: Vec<(Regex, &'static Twin)>,
    script: Mutex<Script>,
    journal: Mutex<Journal>,
}

impl Stage {
    pub fn new(faults: FaultConfig) -> Result<Self, regex::Error> {
        let route = |twin: &'static Twin| Ok((Regex::new(&format!("^(?:{})$", twin.route))?, twin));
        Ok(Self {
            routes: TWINS.iter().map(route).collect::<Result<_, _>>()?,
            script: Mutex::new(Script::new(faults)),
            journal: Mutex::default(),
        })
    }

    pub fn script(&self) -> MutexGuard<'_, Script> {
        self.script.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn journal(&self) -> MutexGuard<'_, Journal> {
        self.journal.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn answer(&self, head: &Parts, body: &[u8], now: Timestamp) -> Response {
        let mut call = describe(head, body);
        let digest = Sha256::new().chain_update(head.uri.to_string()).chain_update(body).finalize();
        let mut visit = Visit { fingerprint: const_hex::encode(&digest[..8]), ..Visit::default() };
        let cue;
        let response = if let Some(grant) = grant(&call, body) {
            call["body"] = grant;
            visit.platform = oauth::NAME;
            cue = self.script().next(oauth::NAME);
            oauth::answer(&call, cue.fault, self.script().token_lifetime(), now)
        } else if let Some((twin, path)) = self.route(head) {
            call["path"] = path;
            call["body"] = (twin.read)(head.uri.path(), body).unwrap_or_default();
            cue = self.script().next(twin.name);
            let ruling = rule(twin, &call, &cue, now);
            self.enact(twin, &call, &ruling, &mut visit);
            let is_lost = cue.fault == Some(Fault::LostReply);
            if is_lost { gateway_page(504) } else { (twin.answer)(&call, &ruling) }
        } else {
            return error(404, "not_found", "no platform has this path; see /_sandbox/");
        };
        visit.status = response.status().as_u16();
        let Visit { platform, status, num_events, problem, .. } = &visit;
        debug!(platform, status, num_events, problem, "sandbox answered");
        self.journal().record(visit);
        if let Some(latency) = cue.latency {
            tokio::time::sleep(latency).await;
        }
        response
    }

    /// The twin for a request, and the named parts of its path.
    fn route(&self, head: &Parts) -> Option<(&'static Twin, Value)> {
        let line = format!("{} {}", head.method, head.uri.path());
        self.routes.iter().find_map(|(pattern, twin)| {
            let groups = pattern.captures(&line)?;
            let names = pattern.capture_names().flatten();
            let parts = names.filter_map(|name| Some((name, groups.name(name)?.as_str())));
            Some((*twin, parts.collect()))
        })
    }

    /// Keeps the events that were taken, and fills in the visit.
    fn enact(&self, twin: &Twin, call: &Value, ruling: &Ruling, visit: &mut Visit) {
        let events = twin.events(call);
        visit.platform = twin.name;
        visit.num_events = events.len();
        visit.problem = problem(ruling).map(|text| text.chars().take(MAX_PROBLEM_CHARS).collect());
        let fates = &mut visit.fates;
        match ruling {
            Ruling::Malformed(_) => fates.rejected = events.len(),
            Ruling::Refused(findings) => fates.rejected = findings.len(),
            Ruling::Taken(_, findings) => {
                let is_dry_run = (twin.is_dry_run)(call);
                let mut journal = self.journal();
                for (index, event) in events.iter().enumerate() {
                    if flaw_at(findings, index).is_some() {
                        fates.rejected += 1;
                    } else if is_dry_run {
                        fates.tested += 1;
                    } else if journal.take(twin.name, event, (twin.identity)(call, event)) {
                        fates.accepted += 1;
                    } else {
                        fates.duplicates += 1;
                    }
                }
            }
            _ => {}
        }
    }
}

/// The parts of a call that are read alike for every platform.
fn describe(head: &Parts, body: &[u8]) -> Value {
    let headers = (head.headers.iter())
        .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())));
    let query = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
    json!({"header": Value::from_iter(headers), "query": Value::from_iter(query), "size": body.len()})
}

/// The form of a request for a token. `token_url` is a setting, so the path tells nothing.
fn grant(call: &Value, body: &[u8]) -> Option<Value> {
    let content_type = call["header"]["content-type"].as_str()?;
    let is_form = content_type.starts_with("application/x-www-form-urlencoded");
    let form = is_form.then(|| Value::from_iter(form_urlencoded::parse(body)))?;
    form.get("grant_type").is_some().then_some(form)
}

fn rule(twin: &Twin, call: &Value, cue: &Cue, now: Timestamp) -> Ruling {
    match (cue.fault, twin.token(call)) {
        (Some(Fault::Outage), _) => Ruling::Unavailable,
        (Some(Fault::Throttle), _) => Ruling::Throttled,
        (Some(Fault::BadToken), _) if twin.can_deny_access => Ruling::BadToken,
        (_, None) if !twin.token.is_empty() => Ruling::NoToken,
        (_, Some(token)) if oauth::has_expired(token, now) => Ruling::ExpiredToken,
        _ => twin.judge(call, cue.unwanted.as_deref(), now),
    }
}

fn problem(ruling: &Ruling) -> Option<String> {
    Some(match ruling {
        Ruling::NoToken => "the token is missing".into(),
        Ruling::BadToken => "simulated a rejected token".into(),
        Ruling::ExpiredToken => "the token has expired".into(),
        Ruling::Throttled => "simulated throttling".into(),
        Ruling::Unavailable => "simulated an outage".into(),
        Ruling::Malformed(flaw) if flaw.path.is_empty() => format!("the request {}", flaw.kind),
        Ruling::Malformed(flaw) => flaw.to_string(),
        Ruling::Refused(findings) | Ruling::Taken(_, findings) => {
            findings.first()?.flaw.to_string()
        }
    })
}
