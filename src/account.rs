//! Where a sink's events go. Stored events are only ever sent to the account they were encoded for.

use std::fmt;

use serde::{Deserialize, Serialize};

const TEST_SUFFIX: &str = " (test)";

#[derive(Clone, Debug, PartialEq)]
pub struct Account {
    /// The sink's `type`.
    pub kind: String,
    /// The id at the platform, marked as a test in a mode that records nothing.
    pub name: String,
    /// `None` in what format 1 stored, which did not record it.
    pub host: Option<Host>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Host {
    /// One of the platform's own.
    Platform,
    /// Any other that `endpoint` names, such as the sandbox.
    Endpoint,
}

impl Account {
    /// A test mode that records nothing is another account, so that it uses up no real backlog.
    pub fn new(kind: &str, id: &str, is_test: bool, host: Host) -> Self {
        let suffix = if is_test { TEST_SUFFIX } else { "" };
        Self { kind: kind.to_owned(), name: format!("{id}{suffix}"), host: Some(host) }
    }

    /// Whether events that were stored for this account may go to `configured`. What format 1 did
    /// not record is taken to be as configured: the host, and TikTok's test mode.
    pub fn matches(&self, configured: &Self) -> bool {
        if self.host.is_some() {
            return self == configured;
        }
        let is_tiktok_test = self.kind == "tiktok"
            && configured.name.strip_suffix(TEST_SUFFIX) == Some(self.name.as_str());
        self.kind == configured.kind && (self.name == configured.name || is_tiktok_test)
    }
}

impl fmt::Display for Account {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = if self.host == Some(Host::Endpoint) { " at an `endpoint`" } else { "" };
        write!(formatter, "{} {}{place}", self.kind, self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_type_the_id_test_mode_and_the_host_each_make_another_account() {
        let stored = Account::new("tiktok", "1", false, Host::Platform);
        assert!(stored.matches(&stored));
        for other in [
            Account::new("meta", "1", false, Host::Platform),
            Account::new("tiktok", "2", false, Host::Platform),
            Account::new("tiktok", "1", true, Host::Platform),
            Account::new("tiktok", "1", false, Host::Endpoint),
        ] {
            assert!(!stored.matches(&other) && !other.matches(&stored), "{other}");
        }
    }

    #[test]
    fn an_account_of_format_1_adopts_only_what_it_did_not_record() {
        let adopts = |kind: &str, id, is_test| {
            let stored = Account { kind: kind.into(), name: "1".into(), host: None };
            stored.matches(&Account::new(kind, id, is_test, Host::Endpoint))
        };
        assert!(adopts("ga4", "1", false) && adopts("tiktok", "1", true));
        assert!(!adopts("ga4", "1", true) && !adopts("tiktok", "2", false));
    }
}
