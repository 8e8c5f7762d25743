//! One sink's task under one config.

use std::{panic::AssertUnwindSafe, time::Duration};

use futures_util::FutureExt;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use tracing::error;

use crate::{
    delivery::{Driver, LimiterState},
    dlq,
    dlq::OrphanReason,
    outbox::{Outbox, Queue},
};

const RESTART_DELAY: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct SinkTask {
    /// The backlogs of the accounts that the sink sent to before.
    pub orphans: Vec<Queue>,
    /// `None` for a sink that was removed.
    pub driver: Option<Driver>,
}

impl SinkTask {
    /// Begins by waiting for the sink's `previous` task, so that one at a time reads its queue.
    pub async fn run(
        self,
        previous: Option<AbortOnDropHandle<LimiterState>>,
        outbox: Outbox,
        stop: CancellationToken,
    ) -> LimiterState {
        let mut limiter = match previous {
            Some(previous) => previous.await.unwrap_or_default(),
            None => LimiterState::default(),
        };
        let reason = if self.driver.is_some() {
            OrphanReason::AccountChanged
        } else {
            OrphanReason::SinkRemoved
        };
        for queue in &self.orphans {
            if let Err(cause) = dlq::set_aside(&outbox, queue, reason, &stop).await {
                error!(%cause, "cannot set aside the sink's old backlog");
            }
        }
        let Some(driver) = self.driver else { return limiter };
        loop {
            let run = AssertUnwindSafe(driver.run(std::mem::take(&mut limiter)));
            if let Ok(limiter) = run.catch_unwind().await {
                return limiter;
            }
            error!("the sink panicked, which is a bug in postback; restarting it");
            stop.run_until_cancelled(tokio::time::sleep(RESTART_DELAY)).await;
        }
    }
}
