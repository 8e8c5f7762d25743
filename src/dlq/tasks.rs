//! The background tasks of a running pipeline: shipping and retention.

use std::{fmt, sync::Arc};

use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use tracing::{Instrument, error_span};

use super::{DlqConfig, retention, shipper::Shipper};
use crate::{
    outbox::{LetterCount, Outbox, StoreError},
    supervisor::Supervisor,
};

/// Runs until it is dropped or `stop` is cancelled. Either may come at any moment, because a
/// letter counts as shipped only once AWS has it.
pub struct DlqTasks {
    outbox: Outbox,
    finish: CancellationToken,
    shippers: Vec<(Arc<str>, StoppableTask<anyhow::Result<()>>)>,
    _retention: StoppableTask<()>,
}

/// Its result is `None` if it was stopped.
type StoppableTask<T> = AbortOnDropHandle<Option<T>>;

/// What one sink has that should be in AWS and is not.
#[derive(Debug)]
pub struct Unshipped {
    sink: Arc<str>,
    count: LetterCount,
    cause: String,
}

impl DlqTasks {
    /// Records which sinks ship, which the tasks need. It fails if the disk does.
    pub async fn prepare(outbox: &Outbox, sinks: &[(&str, &DlqConfig)]) -> Result<(), StoreError> {
        let shipping = sinks.iter().filter(|(_, dlq)| dlq.ships());
        let names = shipping.map(|(sink, _)| (*sink).to_owned()).collect();
        outbox.dead_letter_writer().set_shipping_sinks(names).await
    }

    /// Takes each sink's name and `dlq` block, as [`Self::prepare`] did.
    pub fn start(
        outbox: &Outbox,
        sinks: &[(&str, &DlqConfig)],
        stop: &CancellationToken,
        supervisor: &Supervisor,
    ) -> Self {
        let finish = CancellationToken::new();
        let shippers = sinks.iter().filter(|(_, dlq)| dlq.ships()).map(|(sink, dlq)| {
            let work = Shipper::new(sink, dlq, outbox).run(finish.clone());
            let work = supervisor.watch("the shipping of dead letters", work);
            (Arc::from(*sink), spawn(stop, work.instrument(error_span!("sink", sink = %sink))))
        });
        let retentions = sinks.iter().map(|(sink, dlq)| ((*sink).to_owned(), dlq.retention()));
        let retention = retention::run(outbox.clone(), retentions.collect());
        Self {
            outbox: outbox.clone(),
            shippers: shippers.collect(),
            _retention: spawn(stop, supervisor.watch("the expiry of dead letters", retention)),
            finish,
        }
    }

    /// Ships what is left, without retrying, and returns what could not be shipped.
    pub async fn finish(self) -> Result<Vec<Unshipped>, StoreError> {
        self.finish.cancel();
        let mut unshipped = Vec::new();
        for (sink, shipper) in self.shippers {
            let cause = match shipper.await {
                Ok(Some(Ok(()))) => "an event is larger than the queue's messages".to_owned(),
                Ok(Some(Err(error))) => format!("{error:#}"),
                Ok(None) | Err(_) => "shipping was stopped".to_owned(),
            };
            let count = self.outbox.reader().dead_letters().count_unshipped(&sink).await?;
            if !count.is_zero() {
                unshipped.push(Unshipped { sink, count, cause });
            }
        }
        Ok(unshipped)
    }
}

impl fmt::Display for Unshipped {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { sink, count, cause } = self;
        write!(
            formatter,
            "dead letters of `{sink}` ({count}) were not shipped: {cause}; they stay in the data \
             directory, and the next run ships them"
        )
    }
}

fn spawn<T: Send + 'static>(
    stop: &CancellationToken,
    work: impl Future<Output = T> + Send + 'static,
) -> StoppableTask<T> {
    let task = stop.clone().run_until_cancelled_owned(Box::pin(work));
    AbortOnDropHandle::new(tokio::spawn(task.in_current_span()))
}
