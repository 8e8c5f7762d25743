//! Ships one sink's dead letters from the outbox, and retries while AWS fails.

use std::{sync::Arc, time::Duration};

use anyhow::Context;
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use tokio::{sync::OnceCell, time::timeout};
use tokio_util::sync::CancellationToken;
use tracing::{error, info, warn};

use super::{DlqConfig, RemoteDlq, message::SplitError};
use crate::{
    backoff::Backoff,
    outbox::{Change, LetterId, Observation, Outbox, SinkCounter},
};

/// How many letters are in memory, and being shipped, at once.
const PAGE_LETTERS: usize = 8;
const BACKOFF: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(30));
const LETTER_TIMEOUT: Duration = Duration::from_secs(60);

/// Why a sink's latest attempt to ship failed. It is deleted when one succeeds.
#[derive(Debug, Serialize, Deserialize)]
pub struct ShippingFailure {
    pub cause: String,
}

impl Observation for ShippingFailure {
    const KIND: &'static str = "shipping_failure";
}

pub(super) struct Shipper {
    sink: Arc<str>,
    config: DlqConfig,
    outbox: Outbox,
    /// Made for the first letter, so that a healthy instance pays nothing for AWS.
    remote: OnceCell<RemoteDlq>,
}

impl Shipper {
    pub fn new(sink: &str, config: &DlqConfig, outbox: &Outbox) -> Self {
        let (sink, config, outbox) = (sink.into(), config.clone(), outbox.clone());
        Self { sink, config, outbox, remote: OnceCell::new() }
    }

    /// Runs until `finish` is cancelled, then makes one more pass and returns its result.
    pub async fn run(self, finish: CancellationToken) -> anyhow::Result<()> {
        let mut additions = self.outbox.watch_dead_letters();
        let mut backoff = BACKOFF.start();
        loop {
            additions.mark_unchanged();
            let is_last = finish.is_cancelled();
            let outcome = self.ship_all().await;
            let failure =
                outcome.as_ref().err().map(|it| ShippingFailure { cause: format!("{it:#}") });
            // The log has the cause too, and `not_shipped` does not depend on it.
            self.outbox.observe(&self.sink, failure).await.ok();
            match outcome {
                Ok(()) if is_last => return Ok(()),
                Err(error) if finish.is_cancelled() => return Err(error),
                Ok(()) => {
                    if backoff.reset() {
                        info!("dead letters are being shipped again");
                    }
                    finish.run_until_cancelled(additions.changed()).await;
                }
                Err(error) => {
                    let pause = backoff.next_delay();
                    warn!(
                        cause = format!("{error:#}"),
                        wait = %humantime::format_duration(Duration::from_millis(pause.as_millis() as u64)),
                        "cannot ship dead letters; they stay in the outbox"
                    );
                    finish.run_until_cancelled(tokio::time::sleep(pause)).await;
                }
            }
        }
    }

    /// Continues after a failed letter, but stops when a whole page fails, since AWS is then down.
    async fn ship_all(&self) -> anyhow::Result<()> {
        let (mut after, mut outcome) = (0, Ok(()));
        loop {
            let letters = self.outbox.reader().dead_letters();
            let page = letters.due_for_shipping(&self.sink, after, PAGE_LETTERS).await?;
            let Some((last, _)) = page.last() else { return outcome };
            after = *last;
            let results = join_all(page.iter().map(|(id, batch)| self.ship(*id, batch))).await;
            let mut errors: Vec<_> = results.into_iter().filter_map(Result::err).collect();
            let num_failed = errors.len();
            if let Some(error) = errors.pop() {
                self.count_failures(num_failed).await;
                outcome = Err(error);
            }
            if num_failed == page.len() {
                return outcome;
            }
        }
    }

    async fn ship(&self, id: LetterId, batch_id: &str) -> anyhow::Result<()> {
        let remote = self.remote.get_or_try_init(|| RemoteDlq::new(&self.config)).await?;
        // It is gone if it has been replayed or purged meanwhile.
        let found = self.outbox.reader().dead_letters().get(batch_id).await?;
        let Some((letter, records)) = found else { return Ok(()) };
        let shipped = timeout(LETTER_TIMEOUT, remote.ship(&letter.header, &records)).await;
        let place = match shipped.context("AWS did not answer in time")? {
            Ok(place) => Some(place),
            Err(error) if error.is::<SplitError>() => {
                error!(batch = batch_id, cause = %error, "cannot ship a dead letter; it stays on this machine");
                self.count_failures(1).await;
                None
            }
            Err(error) => return Err(error),
        };
        Ok(self.outbox.dead_letter_writer().finish_shipping(id, place).await?)
    }

    async fn count_failures(&self, num_failures: usize) {
        let mut change = Change::default();
        change.tally.add(&self.sink, SinkCounter::DlqWriteFailures, num_failures as u64);
        self.outbox.settle(change).await;
    }
}
