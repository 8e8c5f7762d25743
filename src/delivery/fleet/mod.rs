//! `rate_limit.shared`: one budget in Redis for all the instances that send to one account.
//!
//! Each request asks Redis just before it goes. While Redis is away an instance keeps to its
//! share, and the shares add up to no more than the limit. Two rules hold the ceiling across the
//! changes: an instance that loses Redis first lets the window run out, since it cannot know what
//! the others sent in it; and one that has Redis back keeps to its share as well, until the others
//! have had time to come back and Redis has seen a whole window.

mod budget;
mod config;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::FutureExt;
use redis::RedisResult;
use tokio::sync::Mutex;
use tokio_util::task::AbortOnDropHandle;
use tracing::{info, warn};

use self::budget::{Budget, Connection, MARGIN, Waits, Want};
pub use self::config::SharedConfig;
use super::{SinkContext, batch::Batch, circuit::LONGEST_PAUSE, rate::Limiter};
use crate::sinks::RateCeiling;

/// A batch that would wait longer goes back, so that its age is checked again before it is sent.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
const RECONNECT_INTERVAL: Duration = Duration::from_millis(500);
/// The time that other instances get to find Redis again: an interval and a timeout, and some.
const RETURN_SPREAD: Duration = Duration::from_secs(3);
/// Nobody wants delivery to stop for a window of an hour. In one that long, the even pace keeps a
/// change from adding more than a burst.
const LONGEST_CHANGEOVER: Duration = Duration::from_secs(5);

pub struct Fleet {
    sink: Arc<str>,
    budget: Budget,
    share: RateCeiling,
    changeover: Duration,
    /// Held while a request waits for room, so that requests go in the order they came. It says
    /// since when the first in line has waited.
    turn: Mutex<Option<Instant>>,
    state: Mutex<State>,
}

/// Why a batch must go back to its dispatcher.
pub enum Later {
    /// The platform asked some instance for a pause.
    Paused(Duration),
    Limited(Instant),
}

struct State {
    link: Link,
    share: Limiter,
    /// What the platform asked this instance for, which requests that are waiting here must heed.
    paused_until: Instant,
}

enum Link {
    Untried,
    Up { connection: Connection, keeps_share_until: Instant },
    Down { opens_at: Instant, reconnection: AbortOnDropHandle<Connection> },
}

impl Fleet {
    /// Returns `None` for a sink whose limit is its own. Redis is first asked by the first request.
    pub fn new(sink: &SinkContext) -> Option<Self> {
        let (config, ceiling) = sink.settings.shared_rate.as_ref()?;
        let (share, now) = (config.share_of(*ceiling), Instant::now());
        let limiter = Limiter::new(share, sink.settings.batch.max_events, now);
        Some(Self {
            sink: Arc::clone(&sink.queue.sink),
            budget: Budget::new(config, *ceiling, &sink.queue),
            share,
            changeover: ceiling.per.mul_f64(MARGIN).min(LONGEST_CHANGEOVER),
            turn: Mutex::new(None),
            state: Mutex::new(State { link: Link::Untried, share: limiter, paused_until: now }),
        })
    }

    /// Waits a short while for room, and counts the request. It may be cancelled.
    pub async fn admit(&self, batch: &Batch) -> Result<(), Later> {
        let mut waiting_since = self.turn.lock().await;
        let is_replay = batch.entries.iter().all(|entry| entry.record.replay_count() > 0);
        loop {
            // Not for long, because this instance's own live traffic waits behind it.
            let waited = waiting_since.get_or_insert_with(Instant::now).elapsed();
            let want = Want { num_events: batch.len(), yields: is_replay && waited < LONGEST_WAIT };
            match self.try_admit(want).await.inspect(|()| *waiting_since = None) {
                Err(Later::Limited(until)) if until <= Instant::now() + LONGEST_WAIT => {
                    tokio::time::sleep_until(until.into()).await;
                }
                answer => return answer,
            }
        }
    }

    /// Passes on a pause that the platform asks for.
    pub async fn pause(&self, wait: Duration) {
        let wait = wait.min(LONGEST_PAUSE);
        let state = &mut *self.state.lock().await;
        state.paused_until = state.paused_until.max(Instant::now() + wait);
        if let Link::Up { connection, .. } = &mut state.link
            && let Err(error) = self.budget.pause(connection, wait).await
        {
            state.link = self.fall_back(&error, state.paused_until);
        }
    }

    async fn try_admit(&self, want: Want) -> Result<(), Later> {
        let State { link, share, paused_until } = &mut *self.state.lock().await;
        let now = Instant::now();
        if now < *paused_until {
            return Err(Later::Paused(*paused_until - now));
        }
        if let Link::Down { opens_at, reconnection } = link {
            if now < *opens_at {
                return Err(Later::Limited(*opens_at));
            }
            let Some(reconnected) = reconnection.now_or_never() else {
                return share.acquire(want.num_events, now).map_err(Later::Limited);
            };
            info!(sink = %self.sink, "redis is back; sharing the rate limit again");
            let connection = reconnected.expect("reconnecting does not panic");
            *link =
                Link::Up { connection, keeps_share_until: now + RETURN_SPREAD + self.changeover };
        }
        if matches!(link, Link::Up { keeps_share_until, .. } if now < *keeps_share_until) {
            share.acquire(want.num_events, now).map_err(Later::Limited)?;
        }
        match self.ask(link, want).await {
            Ok(Waits { pause, .. }) if !pause.is_zero() => Err(Later::Paused(pause)),
            Ok(Waits { room, .. }) if !room.is_zero() => Err(Later::Limited(Instant::now() + room)),
            Ok(_) => Ok(()),
            Err(error) => {
                *link = self.fall_back(&error, *paused_until);
                Err(Later::Limited(now))
            }
        }
    }

    async fn ask(&self, link: &mut Link, want: Want) -> RedisResult<Waits> {
        if let Link::Up { connection, .. } = link {
            match self.budget.take(connection, want).await {
                // Servers and firewalls close idle connections, which is no outage.
                Err(error) if error.is_connection_dropped() => {}
                answer => return answer,
            }
        }
        let mut connection = self.budget.connect().await?;
        let waits = self.budget.take(&mut connection, want).await?;
        *link = Link::Up { connection, keeps_share_until: Instant::now() };
        Ok(waits)
    }

    fn fall_back(&self, error: &redis::RedisError, paused_until: Instant) -> Link {
        let RateCeiling { requests, events, per } = self.share;
        let (per, cause) = (humantime::format_duration(per), self.budget.describe(error));
        warn!(
            sink = %self.sink, requests, events, %per, cause,
            "redis is away; keeping to this instance's share of the rate limit"
        );
        let reconnection = tokio::spawn(reconnect(self.budget.clone(), paused_until));
        let opens_at = Instant::now() + self.changeover;
        Link::Down { opens_at, reconnection: AbortOnDropHandle::new(reconnection) }
    }
}

/// Ends when Redis works again, which a replica that only takes connections does not.
async fn reconnect(budget: Budget, paused_until: Instant) -> Connection {
    loop {
        tokio::time::sleep(RECONNECT_INTERVAL).await;
        let attempt = async {
            let mut connection = budget.connect().await?;
            budget.take(&mut connection, Want::default()).await?;
            if let Some(unshared) = paused_until.checked_duration_since(Instant::now()) {
                budget.pause(&mut connection, unshared).await?;
            }
            RedisResult::Ok(connection)
        };
        if let Ok(connection) = attempt.await {
            return connection;
        }
    }
}
