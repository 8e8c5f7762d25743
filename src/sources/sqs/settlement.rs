//! Lets any number of batches wait to be settled, at the cost of one question to the outbox.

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
    sources::{Ingest, broker::settle_pause},
};

type Waiter = (AckToken, oneshot::Sender<()>);

#[derive(Default)]
pub struct Settlement(Mutex<Vec<Waiter>>);

impl Settlement {
    /// Returns once `watch` has seen the submission with this stamp settled, and never otherwise.
    pub async fn of(&self, stamp: AckToken) {
        let (tell, told) = oneshot::channel();
        self.waiters().push((stamp, tell));
        if told.await.is_err() {
            std::future::pending().await
        }
    }

    pub async fn watch(&self, intake: &dyn Ingest) -> Infallible {
        loop {
            let began = Instant::now();
            let mut asked = std::mem::take(&mut *self.waiters());
            let stamps: Vec<_> = asked.iter().map(|(stamp, _)| *stamp).collect();
            // An outbox that cannot answer says so in the log itself, and is asked again.
            if !stamps.is_empty()
                && let Ok(unsettled) = intake.unsettled(stamps).await
            {
                let unsettled: HashSet<_> = unsettled.into_iter().collect();
                for (_, tell) in asked.extract_if(.., |(stamp, _)| !unsettled.contains(stamp)) {
                    tell.send(()).ok();
                }
            }
            self.waiters().append(&mut asked);
            sleep(settle_pause(began.elapsed())).await;
        }
    }

    fn waiters(&self) -> MutexGuard<'_, Vec<Waiter>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
