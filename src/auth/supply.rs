//! Decides when to ask for a new access token. It does no I/O and takes the time as an argument.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;

use crate::{
    sinks::{FailureKind, Issued, PlatformError},
    yaml::Secret,
};

/// A token is replaced this long before its end, or at three quarters of a short life.
const MARGIN: Duration = Duration::from_mins(5);
const SHORTEST_LIFETIME: Duration = Duration::from_secs(1);
const LONGEST_LIFETIME: Duration = Duration::from_hours(30 * 24);

/// Shorter than the first retry of any policy, so that the retry meets a new attempt.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_mins(1);
const LONGEST_RETRY_AFTER: Duration = Duration::from_hours(1);

/// When this many tokens in a row are refused young and none works, their age is not the reason, and
/// each further one is kept until it is no longer young.
const MAX_REFUSED_YOUNG: u32 = 5;
const YOUNG: Duration = Duration::from_secs(10);

/// Enough to cover the replies that are still on their way.
const NUM_REMEMBERED: usize = 8;

#[derive(Default)]
pub struct Supply {
    access: Option<Access>,
    setback: Option<Setback>,
    num_refused_young: u32,
    remembered: VecDeque<Secret>,
}

struct Access {
    token: Secret,
    asked_at: Instant,
    refresh_at: Instant,
    ends_at: Instant,
    is_refused: bool,
}

/// The last refresh failed, and its fault stands in for the token endpoint until `retry_at`.
struct Setback {
    fault: PlatformError,
    pause: Duration,
    retry_at: Instant,
}

impl Supply {
    /// What a caller gets without a refresh, or nothing if one is due.
    pub fn answer(&self, now: Instant) -> Option<Result<Secret, PlatformError>> {
        if let Some(access) = self.access.as_ref().filter(|access| now < access.refresh_at) {
            return Some(Ok(access.token.clone()));
        }
        let setback = self.setback.as_ref().filter(|setback| now < setback.retry_at)?;
        Some(self.usable(now).ok_or_else(|| setback.fault.clone()))
    }

    /// The token that still works, though it may be due for a refresh.
    pub fn usable(&self, now: Instant) -> Option<Secret> {
        let access = self.access.as_ref().filter(|access| now < access.ends_at)?;
        Some(access.token.clone())
    }

    /// A token's life is counted from the request, because it began before the reply came.
    pub fn issued(&mut self, issued: &Issued, asked_at: Instant) {
        if self.access.as_ref().is_some_and(|old| !old.is_refused) {
            self.num_refused_young = 0;
        }
        let lifetime = issued.lifetime.clamp(SHORTEST_LIFETIME, LONGEST_LIFETIME);
        let ends_at = asked_at + lifetime;
        let refresh_at = ends_at - MARGIN.min(lifetime / 4);
        let token = issued.access_token.clone();
        self.access = Some(Access { token, asked_at, refresh_at, ends_at, is_refused: false });
        self.setback = None;
        self.remember(issued.refresh_token.as_ref());
        self.remember(Some(&issued.access_token));
    }

    /// Records a failed refresh, and gives what its caller gets.
    pub fn failed(&mut self, fault: PlatformError, now: Instant) -> Result<Secret, PlatformError> {
        let pause =
            self.setback.as_ref().map_or(FIRST_PAUSE, |last| LONGEST_PAUSE.min(last.pause * 2));
        let asked_for = match fault.kind {
            FailureKind::Throttled { wait: Some(wait) } => wait.min(LONGEST_RETRY_AFTER),
            _ => Duration::ZERO,
        };
        let retry_at = now + pause.max(asked_for);
        self.setback = Some(Setback { fault: fault.clone(), pause, retry_at });
        self.usable(now).ok_or(fault)
    }

    /// A token has worked, so a later one that is refused may well have expired.
    pub fn accepted(&mut self) {
        self.num_refused_young = 0;
    }

    pub fn refused(&mut self, token: &Secret, now: Instant) {
        let is_news =
            |access: &&mut Access| !access.is_refused && access.token.expose() == token.expose();
        let Some(access) = self.access.as_mut().filter(is_news) else { return };
        let grown_at = access.asked_at + YOUNG;
        self.num_refused_young =
            if now < grown_at { self.num_refused_young.saturating_add(1) } else { 0 };
        let end = if self.num_refused_young > MAX_REFUSED_YOUNG { grown_at } else { now };
        access.refresh_at = access.refresh_at.min(end);
        access.ends_at = access.ends_at.min(end);
        access.is_refused = true;
    }

    pub fn remember(&mut self, secret: Option<&Secret>) {
        let Some(secret) = secret else { return };
        self.remembered.retain(|known| known.expose() != secret.expose());
        self.remembered.push_front(secret.clone());
        self.remembered.truncate(NUM_REMEMBERED);
    }

    pub fn secrets(&self) -> Vec<Secret> {
        self.remembered.iter().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fetch::Reply;

    const SECOND: Duration = Duration::from_secs(1);

    fn secret(text: &str) -> Secret {
        text.to_owned().into()
    }

    fn issue(supply: &mut Supply, token: &str, seconds: u64, now: Instant) {
        let lifetime = Duration::from_secs(seconds);
        supply.issued(&Issued { access_token: secret(token), lifetime, refresh_token: None }, now);
    }

    fn fault(kind: FailureKind) -> PlatformError {
        Reply::default().fault(kind, "code", "message")
    }

    fn answer(supply: &Supply, now: Instant) -> String {
        match supply.answer(now) {
            None => "refresh".into(),
            Some(Ok(token)) => token.expose().into(),
            Some(Err(_)) => "fault".into(),
        }
    }

    #[test]
    fn a_token_is_replaced_before_its_end() {
        for (lifetime, due) in [(60, 45), (3600, 3300)] {
            let (mut supply, start) = (Supply::default(), Instant::now());
            assert_eq!(answer(&supply, start), "refresh");
            issue(&mut supply, "a", lifetime, start);
            assert_eq!(answer(&supply, start + (due - 1) * SECOND), "a");
            assert_eq!(answer(&supply, start + due * SECOND), "refresh");
        }
    }

    #[test]
    fn absurd_lifetimes_neither_spin_nor_overflow() {
        for lifetime in [0, u64::MAX] {
            let (mut supply, start) = (Supply::default(), Instant::now());
            issue(&mut supply, "a", lifetime, start);
            assert_eq!(answer(&supply, start + SECOND / 2), "a");
        }
    }

    #[test]
    fn a_failed_early_refresh_leaves_the_old_token_in_use_while_it_lasts() {
        let (mut supply, start) = (Supply::default(), Instant::now());
        issue(&mut supply, "a", 60, start);
        assert!(supply.failed(fault(FailureKind::Transient), start + 50 * SECOND).is_ok());
        assert_eq!(answer(&supply, start + 50 * SECOND), "a");
        assert!(supply.failed(fault(FailureKind::Transient), start + 60 * SECOND).is_err());
        assert_eq!(answer(&supply, start + 60 * SECOND), "fault");
    }

    #[test]
    fn a_failing_endpoint_is_asked_about_once_a_minute() {
        let (mut supply, start) = (Supply::default(), Instant::now());
        let mut num_refreshes = 0;
        for now in (0..36_000).map(|tenths| start + tenths * SECOND / 10) {
            if supply.answer(now).is_none() {
                num_refreshes += 1;
                supply.failed(fault(FailureKind::Settings), now).unwrap_err();
            }
        }
        assert!((60..70).contains(&num_refreshes), "{num_refreshes} in an hour");
    }

    #[test]
    fn a_throttled_refresh_waits_as_long_as_it_was_told() {
        let (mut supply, start) = (Supply::default(), Instant::now());
        supply
            .failed(fault(FailureKind::Throttled { wait: Some(90 * SECOND) }), start)
            .unwrap_err();
        assert_eq!(answer(&supply, start + 89 * SECOND), "fault");
        assert_eq!(answer(&supply, start + 90 * SECOND), "refresh");
    }

    #[test]
    fn a_late_refusal_of_an_old_token_spares_the_new_one() {
        let (mut supply, now) = (Supply::default(), Instant::now());
        issue(&mut supply, "a", 3600, now);
        supply.refused(&secret("a"), now);
        assert_eq!(answer(&supply, now), "refresh");
        assert!(supply.usable(now).is_none());
        issue(&mut supply, "b", 3600, now);
        supply.refused(&secret("a"), now);
        assert_eq!(answer(&supply, now), "b");
        assert!(supply.secrets().iter().map(Secret::expose).eq(["b", "a"]));
    }

    #[test]
    fn tokens_that_work_for_a_moment_are_always_replaced() {
        let (mut supply, now) = (Supply::default(), Instant::now());
        for token in (0..20).map(|n| format!("t{n}")) {
            issue(&mut supply, &token, 3600, now);
            supply.accepted();
            supply.refused(&secret(&token), now);
            assert_eq!(answer(&supply, now), "refresh");
        }
    }

    #[test]
    fn a_platform_that_refuses_every_token_does_not_cause_a_refresh_per_request() {
        let (mut supply, start) = (Supply::default(), Instant::now());
        let mut num_refreshes = 0;
        for now in (0..600).map(|tenths| start + tenths * SECOND / 10) {
            if supply.answer(now).is_none() {
                num_refreshes += 1;
                issue(&mut supply, &format!("t{num_refreshes}"), 3600, now);
            }
            supply.refused(&supply.usable(now).unwrap(), now);
        }
        assert_eq!(num_refreshes, 11);
    }
}
