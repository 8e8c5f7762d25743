//! `rate_limit.shared`: one budget in Redis for all the instances that send to one account.
//!
//! Each request asks Redis just before it is sent. While Redis is unreachable, an instance keeps to
//! its share, and the shares add up to no more than the limit. Two rules keep the ceiling during a
//! changeover. An instance that loses Redis first waits for the window to end, because it cannot
//! know what the others sent in it. An instance that reconnects also keeps to its share until the
//! others have had time to reconnect and Redis has seen a whole window.

mod budget;

use std::time::{Duration, Instant};

use futures_util::FutureExt;
use redis::RedisResult;
use tokio::sync::Mutex;
use tokio_util::task::AbortOnDropHandle;
use tracing::{info, warn};

use self::budget::{Budget, MARGIN, PermitRequest, PermitWaits, RedisConnection};
use super::{SinkContext, batch::Batch, circuit::LONGEST_PAUSE, rate::RateLimiter};
use crate::sinks::RateCeiling;

/// A batch that would wait longer returns to the dispatcher, which checks its age again.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
const RECONNECT_INTERVAL: Duration = Duration::from_millis(500);
/// The time that other instances get to reconnect: an interval, a timeout and a margin.
const RECONNECT_GRACE: Duration = Duration::from_secs(3);
/// Delivery must not stop for a window of an hour. In a window that long, the even pace keeps a
/// changeover from adding more than one burst.
const LONGEST_CHANGEOVER: Duration = Duration::from_secs(5);

pub struct SharedRateLimiter {
    budget: Budget,
    share: RateCeiling,
    changeover: Duration,
    /// Held while a request waits for room, so that requests are sent in order. It holds the time
    /// at which the first of them began to wait.
    turn: Mutex<Option<Instant>>,
    state: Mutex<SharedState>,
}

/// Why a batch must go back to its dispatcher.
pub enum Throttled {
    /// The platform asked some instance for a pause.
    Paused(Duration),
    Limited(Instant),
}

struct SharedState {
    link: RedisLink,
    share: RateLimiter,
    /// The pause that the platform asked this instance for. It also applies to waiting requests.
    paused_until: Instant,
}

enum RedisLink {
    Untried,
    Up { connection: RedisConnection, keeps_share_until: Instant },
    Down { opens_at: Instant, reconnection: AbortOnDropHandle<RedisConnection> },
}

impl SharedRateLimiter {
    /// Returns `None` for a sink whose limit is its own. Redis is first asked by the first request.
    pub fn new(sink: &SinkContext) -> Option<Self> {
        let (config, ceiling) = sink.settings.shared_rate.as_ref()?;
        let (share, now) = (config.share_of(*ceiling), Instant::now());
        let limiter = RateLimiter::new(share, sink.settings.batch.max_events, now);
        Some(Self {
            budget: Budget::new(config, *ceiling, sink),
            share,
            changeover: ceiling.per.mul_f64(MARGIN).min(LONGEST_CHANGEOVER),
            turn: Mutex::new(None),
            state: Mutex::new(SharedState {
                link: RedisLink::Untried,
                share: limiter,
                paused_until: now,
            }),
        })
    }

    /// Waits a short while for room, and counts the request. It may be cancelled.
    pub async fn admit(&self, batch: &Batch) -> Result<(), Throttled> {
        let mut waiting_since = self.turn.lock().await;
        let is_replay = batch.entries.iter().all(|entry| entry.record.replay_count() > 0);
        loop {
            // A replay yields only briefly, because this instance's live traffic waits behind it.
            let waited = waiting_since.get_or_insert_with(Instant::now).elapsed();
            let want = PermitRequest {
                num_events: batch.len(),
                is_low_priority: is_replay && waited < LONGEST_WAIT,
            };
            match self.try_admit(want).await.inspect(|()| *waiting_since = None) {
                Err(Throttled::Limited(until)) if until <= Instant::now() + LONGEST_WAIT => {
                    tokio::time::sleep_until(until.into()).await;
                }
                answer => return answer,
            }
        }
    }

    /// Tells the other instances of a pause that the platform asks for.
    pub async fn pause(&self, wait: Duration) {
        let wait = wait.min(LONGEST_PAUSE);
        let state = &mut *self.state.lock().await;
        state.paused_until = state.paused_until.max(Instant::now() + wait);
        if let RedisLink::Up { connection, .. } = &mut state.link
            && let Err(error) = self.budget.pause(connection, wait).await
        {
            state.link = self.fall_back(&error, state.paused_until);
        }
    }

    async fn try_admit(&self, want: PermitRequest) -> Result<(), Throttled> {
        let SharedState { link, share, paused_until } = &mut *self.state.lock().await;
        let now = Instant::now();
        if now < *paused_until {
            return Err(Throttled::Paused(*paused_until - now));
        }
        if let RedisLink::Down { opens_at, reconnection } = link {
            if now < *opens_at {
                return Err(Throttled::Limited(*opens_at));
            }
            let Some(reconnected) = reconnection.now_or_never() else {
                return share.acquire(want.num_events, now).map_err(Throttled::Limited);
            };
            info!("Redis is reachable again; sharing the rate limit");
            let connection = reconnected.expect("reconnecting does not panic");
            *link = RedisLink::Up {
                connection,
                keeps_share_until: now + RECONNECT_GRACE + self.changeover,
            };
        }
        if matches!(link, RedisLink::Up { keeps_share_until, .. } if now < *keeps_share_until) {
            share.acquire(want.num_events, now).map_err(Throttled::Limited)?;
        }
        match self.request_permit(link, want).await {
            Ok(PermitWaits { pause, .. }) if !pause.is_zero() => Err(Throttled::Paused(pause)),
            Ok(PermitWaits { room, .. }) if !room.is_zero() => {
                Err(Throttled::Limited(Instant::now() + room))
            }
            Ok(_) => Ok(()),
            Err(error) => {
                *link = self.fall_back(&error, *paused_until);
                Err(Throttled::Limited(now))
            }
        }
    }

    async fn request_permit(
        &self,
        link: &mut RedisLink,
        want: PermitRequest,
    ) -> RedisResult<PermitWaits> {
        if let RedisLink::Up { connection, .. } = link {
            match self.budget.take(connection, want).await {
                // Servers and firewalls close idle connections, which is not an outage.
                Err(error) if error.is_connection_dropped() => {}
                answer => return answer,
            }
        }
        let mut connection = self.budget.connect().await?;
        let waits = self.budget.take(&mut connection, want).await?;
        *link = RedisLink::Up { connection, keeps_share_until: Instant::now() };
        Ok(waits)
    }

    fn fall_back(&self, error: &redis::RedisError, paused_until: Instant) -> RedisLink {
        let RateCeiling { requests, events, per } = self.share;
        let (per, cause) = (humantime::format_duration(per), self.budget.describe(error));
        warn!(
            requests, events, %per, cause,
            "Redis is unreachable; using this instance's share of the rate limit"
        );
        let reconnection = tokio::spawn(reconnect(self.budget.clone(), paused_until));
        let opens_at = Instant::now() + self.changeover;
        RedisLink::Down { opens_at, reconnection: AbortOnDropHandle::new(reconnection) }
    }
}

/// Returns once Redis runs the script. A read-only replica accepts connections but does not.
async fn reconnect(budget: Budget, paused_until: Instant) -> RedisConnection {
    loop {
        tokio::time::sleep(RECONNECT_INTERVAL).await;
        let attempt = async {
            let mut connection = budget.connect().await?;
            budget.take(&mut connection, PermitRequest::default()).await?;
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
