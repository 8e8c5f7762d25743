//! The trouble that the sandbox can be told to make.

use std::collections::HashMap;

use clap::{ValueEnum, builder::PossibleValuesParser};
use serde::Deserialize;
use tokio::time::Instant;

use super::{oauth, twins::TWINS};
use crate::yaml::Duration;

/// Set by flags at the start, and under the same names at `/_sandbox/faults`.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[group(id = "faults")]
#[command(next_help_heading = "Sandbox faults", about = None, long_about = None)]
#[serde(default, deny_unknown_fields)]
pub struct FaultConfig {
    /// Make the platforms misbehave, each in its own words
    #[arg(long, value_name = "KIND")]
    fault: Option<Fault>,
    /// End the fault after this many requests to each platform
    #[arg(long, value_name = "COUNT", requires = "fault")]
    fault_requests: Option<u64>,
    /// End the fault after this long, such as 30s
    #[arg(long, value_name = "TIME", requires = "fault", value_parser = duration)]
    fault_duration: Option<Duration>,
    /// Trouble only these [default: all but oauth]
    #[arg(long, value_name = "TYPE,...", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(targets()))]
    fault_platforms: Vec<String>,
    /// Reject as bad data each event that holds this text as it is sent
    #[arg(long, value_name = "TEXT")]
    reject_events: Option<String>,
    /// Make the platforms take this long to answer, such as 250ms
    #[arg(long, value_name = "TIME", value_parser = duration)]
    latency: Option<Duration>,
    /// Make OAuth access tokens expire after this long [default: 1h]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    token_lifetime: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fault {
    /// Say that there are too many requests
    Throttle,
    /// Answer with a server error
    Outage,
    /// Reject the credentials
    BadToken,
    /// Take the events, then answer with a gateway's timeout
    LostReply,
}

fn duration(text: &str) -> Result<Duration, humantime::DurationError> {
    humantime::parse_duration(text).map(Duration)
}

fn targets() -> impl Iterator<Item = &'static str> {
    TWINS.iter().map(|twin| twin.name).chain([oauth::NAME])
}

impl FaultConfig {
    /// Reads the JSON form, holding it to what the flags allow.
    pub(super) fn from_json(bytes: &[u8]) -> anyhow::Result<Self> {
        let faults: Self = serde_json::from_slice(bytes)?;
        for name in &faults.fault_platforms {
            let known: Vec<_> = targets().collect();
            anyhow::ensure!(
                known.contains(&name.as_str()),
                "unknown platform `{name}`, expected one of {}",
                known.join(", ")
            );
        }
        let has_end = faults.fault_requests.is_some() || faults.fault_duration.is_some();
        anyhow::ensure!(faults.fault.is_some() || !has_end, "missing field `fault`");
        Ok(faults)
    }
}

/// Faults as they play out.
pub struct Script {
    faults: FaultConfig,
    began_at: Instant,
    num_requests: HashMap<&'static str, u64>,
}

/// The trouble for one request.
#[derive(Default)]
pub struct Cue {
    pub fault: Option<Fault>,
    pub unwanted: Option<String>,
    pub latency: Option<std::time::Duration>,
}

impl Script {
    pub fn new(faults: FaultConfig) -> Self {
        Self { faults, began_at: Instant::now(), num_requests: HashMap::new() }
    }

    pub fn next(&mut self, platform: &'static str) -> Cue {
        let faults = &self.faults;
        let is_target = match &faults.fault_platforms[..] {
            [] => platform != oauth::NAME,
            names => names.iter().any(|name| name == platform),
        };
        if !is_target {
            return Cue::default();
        }
        let num_requests = self.num_requests.entry(platform).or_default();
        *num_requests += 1;
        let lasts = faults.fault_requests.is_none_or(|limit| *num_requests <= limit)
            && faults.fault_duration.is_none_or(|limit| self.began_at.elapsed() < limit.0);
        Cue {
            fault: faults.fault.filter(|_| lasts),
            unwanted: faults.reject_events.clone(),
            latency: faults.latency.map(|latency| latency.0),
        }
    }

    pub fn token_lifetime(&self) -> std::time::Duration {
        self.faults.token_lifetime.map_or(std::time::Duration::from_hours(1), |time| time.0)
    }
}
