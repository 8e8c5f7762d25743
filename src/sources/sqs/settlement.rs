//! Lets any number of batches wait until they are settled, with one outbox query for all of them.

use std::{
    collections::HashSet,
    convert::Infallible,
    sync::{Mutex, MutexGuard, PoisonError},
};

use tokio::{
    sync::oneshot,
    time::{Instant, sleep},
};

use crate::{
    outbox::AckToken,
    sources::{Ingest, broker::settle_poll_interval},
};

type Waiter = (AckToken, oneshot::Sender<()>);

#[derive(Default)]
pub struct SettlementWatcher(Mutex<Vec<Waiter>>);

impl SettlementWatcher {
    /// Returns once [`Self::watch`] has seen this submission settled, and never otherwise.
    pub async fn wait_for(&self, token: AckToken) {
        let (sender, receiver) = oneshot::channel();
        self.waiters().push((token, sender));
        if receiver.await.is_err() {
            std::future::pending().await
        }
    }

    pub async fn watch(&self, ingest: &dyn Ingest) -> Infallible {
        loop {
            let started_at = Instant::now();
            let mut waiting = std::mem::take(&mut *self.waiters());
            let tokens: Vec<_> = waiting.iter().map(|(token, _)| *token).collect();
            // The outbox logs its own errors, and the query is repeated in the next round.
            if !tokens.is_empty()
                && let Ok(unsettled) = ingest.unsettled(tokens).await
            {
                let unsettled: HashSet<_> = unsettled.into_iter().collect();
                for (_, sender) in waiting.extract_if(.., |(token, _)| !unsettled.contains(token)) {
                    sender.send(()).ok();
                }
            }
            self.waiters().append(&mut waiting);
            sleep(settle_poll_interval(started_at.elapsed())).await;
        }
    }

    fn waiters(&self) -> MutexGuard<'_, Vec<Waiter>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
