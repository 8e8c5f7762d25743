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
    delivery::{Failure, Settings, redact},
    dlq::{DlqConfig, Remote},
    sinks::{Probe, Sink},
};

#[derive(Serialize)]
pub struct Finding {
    sink: String,
    /// `credentials` or `dlq`.
    subject: &'static str,
    result: Trial,
    message: String,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Trial {
    Passed,
    /// The platform offers no way to tell.
    Unproved,
    Failed,
}

impl Finding {
    pub fn is_failure(&self) -> bool {
        self.result == Trial::Failed
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let result = match self.result {
            Trial::Passed => "passed",
            Trial::Unproved => "unproved",
            Trial::Failed => "FAILED",
        };
        write!(formatter, "{result:<8}  {} {}: {}", self.sink, self.subject, self.message)
    }
}

/// Tries all sinks at once, and reports them in the order of their names.
pub async fn check(config: &Config) -> anyhow::Result<Vec<Finding>> {
    let client = crate::fetch::client().build()?;
    // It holds the rotated refresh tokens, without which a sound sink could fail.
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
) -> Vec<Finding> {
    let finding =
        |subject, (result, message)| Finding { sink: name.to_owned(), subject, result, message };
    let (credentials, dlq) =
        tokio::join!(check_credentials(name, sink, client, data_dir), check_dlq(&sink.dlq));
    let dlq = dlq.into_iter().map(|trial| finding("dlq", trial));
    [finding("credentials", credentials)].into_iter().chain(dlq).collect()
}

async fn check_credentials(
    name: &str,
    sink: &SinkNode,
    client: &Client,
    data_dir: Option<&Path>,
) -> (Trial, String) {
    let platform = match sink.platform.build() {
        Ok(platform) => platform,
        Err(error) => return (Trial::Failed, format!("{error:#}")),
    };
    let tokens = platform
        .grant()
        .map(|grant| AccessTokens::new(grant.clone(), client.clone(), name, data_dir));
    let timeout = Settings::new(&sink.delivery, &platform.profile()).request_timeout;
    probe(&platform, tokens.as_ref(), client, timeout).await.unwrap_or_else(|failure| {
        let live = tokens.as_ref().map(AccessTokens::secrets).unwrap_or_default();
        let secrets = platform.secrets().into_iter().chain(&live);
        (Trial::Failed, redact(&describe(&failure), secrets))
    })
}

async fn probe(
    platform: &Sink,
    tokens: Option<&AccessTokens>,
    client: &Client,
    timeout: Duration,
) -> Result<(Trial, String), Failure> {
    let token = match tokens {
        Some(tokens) => Some(tokens.current().await.map_err(Failure::before_sending)?),
        None => None,
    };
    let probe = platform.probe(token.as_ref(), Timestamp::now());
    match probe.map_err(|error| delivery::unbuildable(&error))? {
        Probe::Impossible(reason) => Ok((Trial::Unproved, reason.to_owned())),
        Probe::Request { request, read, proves } => {
            read(&delivery::fetch(client, *request, timeout).await?)?;
            Ok((Trial::Passed, proves.to_owned()))
        }
    }
}

fn describe(Failure { code, message, .. }: &Failure) -> String {
    let is_status = code.len() == 3 && code.parse::<u16>().is_ok();
    let label = if is_status { "code " } else { "" };
    format!("{label}{code}: {message}").trim_end_matches([':', ' ']).to_owned()
}

async fn check_dlq(config: &DlqConfig) -> Vec<(Trial, String)> {
    if !config.ships() {
        return Vec::new();
    }
    let found = match Remote::new(config).await {
        Ok(remote) => remote.check().await,
        Err(error) => return vec![(Trial::Failed, format!("{error:#}"))],
    };
    let trial = |found| match found {
        Ok(title) => (Trial::Passed, format!("{title} is there; writing to it is untried")),
        Err(fault) => (Trial::Failed, format!("{fault}")),
    };
    found.into_iter().map(trial).collect()
}
