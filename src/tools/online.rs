//! `postback check --online`: tries each sink's credentials, bucket and queue, and records nothing.

use std::{fmt, path::Path, time::Duration};

use futures_util::future::join_all;
use jiff::Timestamp;
use reqwest::Client;
use serde::Serialize;

use crate::{
    auth::AccessTokens,
    config::{Config, SinkNode},
    delivery,
    delivery::{DeliverySettings, Failure, redact},
    dlq::{DlqConfig, RemoteDlq},
    sinks::{Probe, Sink},
};

#[derive(Serialize)]
pub struct OnlineResult {
    sink: String,
    /// `credentials` or `dlq`.
    subject: &'static str,
    result: ProbeResult,
    message: String,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum ProbeResult {
    Passed,
    /// The platform offers no way to tell.
    Unproved,
    Failed,
}

impl OnlineResult {
    pub fn is_failure(&self) -> bool {
        self.result == ProbeResult::Failed
    }
}

impl fmt::Display for OnlineResult {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let result = match self.result {
            ProbeResult::Passed => "passed",
            ProbeResult::Unproved => "unproved",
            ProbeResult::Failed => "FAILED",
        };
        write!(formatter, "{result:<8}  {} {}: {}", self.sink, self.subject, self.message)
    }
}

/// Tries all sinks at once, and reports them in the order of their names.
pub async fn check(config: &Config) -> anyhow::Result<Vec<OnlineResult>> {
    let client = crate::fetch::client().build()?;
    // It holds the rotated refresh tokens, without which a working sink could fail.
    let data_dir = config.data_dir().ok();
    let sinks = config.sinks.iter();
    let findings = sinks.map(|(name, sink)| check_sink(name, sink, &client, data_dir.as_deref()));
    Ok(join_all(findings).await.into_iter().flatten().collect())
}

async fn check_sink(
    name: &str,
    sink: &SinkNode,
    client: &Client,
    data_dir: Option<&Path>,
) -> Vec<OnlineResult> {
    let finding = |subject, (result, message)| OnlineResult {
        sink: name.to_owned(),
        subject,
        result,
        message,
    };
    let (credentials, dlq) =
        tokio::join!(check_credentials(name, sink, client, data_dir), check_dlq(&sink.dlq));
    let dlq = dlq.into_iter().map(|result| finding("dlq", result));
    [finding("credentials", credentials)].into_iter().chain(dlq).collect()
}

async fn check_credentials(
    name: &str,
    sink: &SinkNode,
    client: &Client,
    data_dir: Option<&Path>,
) -> (ProbeResult, String) {
    let platform = match sink.build() {
        Ok(platform) => platform,
        Err(error) => return (ProbeResult::Failed, format!("{error:#}")),
    };
    let tokens = platform
        .grant()
        .map(|grant| AccessTokens::new(grant.clone(), client.clone(), name, data_dir));
    let timeout = DeliverySettings::new(&sink.delivery, &platform.profile()).request_timeout;
    probe(&platform, tokens.as_ref(), client, timeout).await.unwrap_or_else(|failure| {
        let live = tokens.as_ref().map(AccessTokens::secrets).unwrap_or_default();
        let secrets = platform.secrets().into_iter().chain(&live);
        (ProbeResult::Failed, redact(&describe(&failure), secrets))
    })
}

async fn probe(
    platform: &Sink,
    tokens: Option<&AccessTokens>,
    client: &Client,
    timeout: Duration,
) -> Result<(ProbeResult, String), Failure> {
    let token = match tokens {
        Some(tokens) => Some(tokens.current().await.map_err(Failure::before_sending)?),
        None => None,
    };
    let probe = platform.probe(token.as_ref(), Timestamp::now());
    match probe.map_err(|error| delivery::invalid_request(&error))? {
        Probe::Impossible(reason) => Ok((ProbeResult::Unproved, reason.to_owned())),
        Probe::Request { request, read, proves } => {
            read(&delivery::fetch(client, *request, timeout).await?)?;
            Ok((ProbeResult::Passed, proves.to_owned()))
        }
    }
}

fn describe(Failure { code, message, .. }: &Failure) -> String {
    let is_status = code.len() == 3 && code.parse::<u16>().is_ok();
    let label = if is_status { "code " } else { "" };
    format!("{label}{code}: {message}").trim_end_matches([':', ' ']).to_owned()
}

async fn check_dlq(config: &DlqConfig) -> Vec<(ProbeResult, String)> {
    if !config.ships() {
        return Vec::new();
    }
    let found = match RemoteDlq::new(config).await {
        Ok(remote) => remote.check().await,
        Err(error) => return vec![(ProbeResult::Failed, format!("{error:#}"))],
    };
    let result = |found| match found {
        Ok(title) => (ProbeResult::Passed, format!("{title} exists; write access was not tested")),
        Err(fault) => (ProbeResult::Failed, format!("{fault}")),
    };
    found.into_iter().map(result).collect()
}
