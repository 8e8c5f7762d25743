//! Decides when a problem is posted as open, and when as resolved. It is given the time.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{health::Problem, outbox::Observation};

/// How long a problem must stay away to count as resolved, unless `after` is shorter.
const QUIET_TIME: Duration = Duration::from_mins(1);
/// That time grows by this factor whenever a resolved problem comes back.
const QUIET_TIME_FACTOR: u32 = 4;
const LONGEST_QUIET_TIME: Duration = Duration::from_hours(1);
/// A problem that comes back later than this is a new one.
const RELAPSE_TIME: Duration = Duration::from_hours(2);

/// At most one entry in each list for each code and component, however long posting fails.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Schedule {
    current: Vec<Tracked>,
    resolved: Vec<Resolved>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Tracked {
    /// As it was posted, or else as it was first seen.
    problem: Problem,
    is_posted: bool,
    gone_since: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Resolved {
    problem: Problem,
    at: Timestamp,
    /// How often in a row it has been resolved.
    count: u32,
}

#[derive(Debug)]
pub struct Notification {
    pub problem: Problem,
    pub state: State,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Open,
    Resolved,
}

impl Observation for Schedule {
    const KIND: &'static str = "notifications";
}

impl Schedule {
    /// Notes that these problems exist.
    pub fn add(&mut self, problems: &[Problem]) {
        for problem in problems {
            match self.current.iter_mut().find(|it| it.problem.key() == problem.key()) {
                Some(tracked) => tracked.gone_since = None,
                None => self.current.push(Tracked {
                    problem: problem.clone(),
                    is_posted: false,
                    gone_since: None,
                }),
            }
        }
    }

    /// Notes that no other problem exists. One that was never posted is forgotten.
    pub fn end_all_but(&mut self, problems: &[Problem], now: Timestamp) {
        for tracked in self.current.iter_mut().filter(|it| find(problems, &it.problem).is_none()) {
            tracked.gone_since.get_or_insert(now);
        }
        self.current.retain(|it| it.is_posted || it.gone_since.is_none());
        self.resolved.retain(|resolved| {
            let is_back = self.current.iter().any(|it| it.problem.key() == resolved.problem.key());
            is_back || elapsed(resolved.at, now) < RELAPSE_TIME
        });
    }

    /// What to post now. It stays due until it is [`Self::posted`].
    pub fn due(&self, problems: &[Problem], after: Duration, now: Timestamp) -> Vec<Notification> {
        let due = |Tracked { problem, is_posted, gone_since }: &Tracked| match gone_since {
            None if !is_posted && elapsed(problem.since, now) >= after => {
                let problem = Problem { since: problem.since, ..find(problems, problem)?.clone() };
                Some(Notification { problem, state: State::Open })
            }
            Some(since) if elapsed(*since, now) >= self.quiet_time(problem, after) => {
                Some(Notification { problem: problem.clone(), state: State::Resolved })
            }
            _ => None,
        };
        self.current.iter().filter_map(due).collect()
    }

    pub fn posted(&mut self, Notification { problem, state }: Notification, now: Timestamp) {
        self.current.retain(|it| it.problem.key() != problem.key());
        match state {
            State::Open => {
                self.current.push(Tracked { problem, is_posted: true, gone_since: None })
            }
            State::Resolved => {
                let count = self.times_resolved(&problem).saturating_add(1);
                self.resolved.retain(|it| it.problem.key() != problem.key());
                self.resolved.push(Resolved { problem, at: now, count });
            }
        }
    }

    fn quiet_time(&self, problem: &Problem, after: Duration) -> Duration {
        let first = after.min(QUIET_TIME);
        match self.times_resolved(problem) {
            0 => first,
            count => (first.max(Duration::from_secs(1)))
                .saturating_mul(QUIET_TIME_FACTOR.saturating_pow(count))
                .min(LONGEST_QUIET_TIME),
        }
    }

    fn times_resolved(&self, problem: &Problem) -> u32 {
        self.resolved.iter().find(|it| it.problem.key() == problem.key()).map_or(0, |it| it.count)
    }
}

fn find<'a>(problems: &'a [Problem], wanted: &Problem) -> Option<&'a Problem> {
    problems.iter().find(|problem| problem.key() == wanted.key())
}

fn elapsed(since: Timestamp, now: Timestamp) -> Duration {
    now.duration_since(since).try_into().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::health::problem::Code;

    /// The minute and state of each post in a day, with the default `after`.
    fn posts(
        is_failing: impl Fn(i64) -> bool,
        is_reachable: impl Fn(i64) -> bool,
    ) -> Vec<(i64, State)> {
        let (mut schedule, mut since, mut posts) = (Schedule::default(), None, Vec::new());
        for minute in 0..24 * 60 {
            let now = Timestamp::from_second(minute * 60).unwrap();
            since = is_failing(minute).then(|| since.unwrap_or(now));
            let problem = |since| Problem::new(Code::SinkFailing, Some("ads"), since, "", "");
            let problems = Vec::from_iter(since.map(problem));
            schedule.add(&problems);
            schedule.end_all_but(&problems, now);
            for notification in schedule.due(&problems, Duration::from_mins(2), now) {
                if is_reachable(minute) {
                    posts.push((minute, notification.state));
                    schedule.posted(notification, now);
                }
            }
            // A restart may come at any time.
            schedule = serde_json::from_value(serde_json::to_value(&schedule).unwrap()).unwrap();
        }
        posts
    }

    #[test]
    fn a_problem_is_posted_once_when_it_has_lasted_and_once_when_it_has_ended() {
        let posts = posts(|minute| (10..100).contains(&minute), |_| true);
        assert_eq!(posts, [(12, State::Open), (101, State::Resolved)]);
    }

    #[test]
    fn a_problem_that_never_lasts_is_never_posted() {
        assert_eq!(posts(|minute| minute % 3 != 0, |_| true), []);
    }

    #[test]
    fn a_problem_that_flaps_all_day_is_soon_left_open_until_it_has_really_ended() {
        let posts = posts(|minute| minute < 1200 && minute % 10 < 5, |_| true);
        let (open, resolved) = (State::Open, State::Resolved);
        assert_eq!(
            posts,
            [(2, open), (6, resolved), (12, open), (19, resolved), (22, open), (1211, resolved)]
        );
    }

    #[test]
    fn a_post_that_fails_stays_due_while_it_is_true() {
        let is_reachable = |minute| minute == 50 || minute >= 500;
        let lasting = posts(|minute| minute < 100, is_reachable);
        assert_eq!(lasting, [(50, State::Open), (500, State::Resolved)]);
        assert_eq!(posts(|minute| minute < 40, is_reachable), []);
    }
}
