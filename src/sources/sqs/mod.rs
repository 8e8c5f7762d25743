//! Reads events from an SQS queue, which any number of instances can share.
//!
//! Each received batch is one task, which keeps its messages hidden until it can delete them.
//! Whatever a task does not finish, SQS delivers again.

mod config;
mod settlement;
mod wrapper;

use std::{convert::Infallible, sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::{
    sync::{Semaphore, oneshot},
    time::{sleep, timeout},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use tracing::{info, warn};

pub use self::config::SqsConfig;
use self::settlement::Settlement;
use super::{
    SourceContext,
    broker::{
        Acknowledge, Message, {self},
    },
    complaints::Complaints,
};
use crate::aws::{
    Aws, BATCH_LEN, ReceiptHandle, SqsQueue, {self},
};

const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// How long the messages that are held at a stop get to be settled and deleted.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

const NOT_RECEIVED: &str = "cannot read from SQS; trying again";
const NOT_EXTENDED: &str = "cannot keep messages hidden; they may be read again";
const NOT_DELETED: &str = "cannot delete messages; they may be read again";

struct Source {
    config: SqsConfig,
    context: SourceContext,
    queue: SqsQueue,
    complaints: Complaints,
    settlement: Settlement,
    /// A permit for each message that may be held.
    room: Arc<Semaphore>,
    batches: TaskTracker,
    abandon: CancellationToken,
}

pub async fn run(config: SqsConfig, context: SourceContext) -> anyhow::Result<()> {
    let aws = Aws::new(&config.queue_url, config.region.as_deref(), config.endpoint.as_ref()).await;
    let source = Arc::new(Source {
        queue: aws.with_keys(config.keys.clone()).queue(),
        complaints: Complaints::new(&context.name),
        settlement: Settlement::default(),
        room: Arc::new(Semaphore::new(config.max_in_flight as usize)),
        batches: TaskTracker::new(),
        abandon: CancellationToken::new(),
        config,
        context,
    });
    let SourceContext { name, intake, stop, .. } = &source.context;
    let _abandon_at_the_end = source.abandon.drop_guard_ref();
    info!(source = name, "reading the queue");
    let work = async {
        let receivers = (0..source.config.client_concurrency).map(|_| source.receive());
        stop.run_until_cancelled(join_all(receivers)).await;
        source.batches.close();
        if timeout(DRAIN_TIMEOUT, source.drain()).await.is_err() {
            warn!(source = name, "stopping with messages that SQS will deliver again");
        }
    };
    tokio::select! {
        () = work => Ok(()),
        never = source.settlement.watch(&**intake) => match never {},
    }
}

impl Source {
    async fn receive(self: &Arc<Self>) {
        let (wait, visibility) = (self.config.poll_time(), self.config.visibility_timeout());
        while let Ok(mut room) = self.room.clone().acquire_many_owned(BATCH_LEN as u32).await {
            let (messages, handles): (Vec<_>, Vec<_>) =
                match self.queue.receive(wait, visibility).await {
                    Ok(received) => received.into_iter().unzip(),
                    Err(fault) => {
                        self.complaints.raise(NOT_RECEIVED, &fault);
                        sleep(RETRY_PAUSE).await;
                        continue;
                    }
                };
            self.complaints.withdraw(NOT_RECEIVED, "reading from SQS again");
            if messages.is_empty() {
                continue;
            }
            let (source, room) = (self.clone(), room.split(messages.len()));
            let (report, stored) = oneshot::channel();
            self.batches.spawn(async move {
                let handling = source.see_through(messages, &handles, report);
                source.abandon.run_until_cancelled(handling).await;
                drop(room);
            });
            // A full outbox pushes back here, and the rest stays in the queue for others.
            stored.await.ok();
        }
    }

    async fn drain(&self) {
        while timeout(broker::settle_pause(Duration::ZERO), self.batches.wait()).await.is_err() {
            if self.config.acknowledge == Acknowledge::Settled {
                self.context.intake.flush().await;
            }
        }
    }

    async fn see_through(
        &self,
        messages: Vec<aws::SqsMessage>,
        handles: &[ReceiptHandle],
        stored: oneshot::Sender<()>,
    ) {
        let work = async {
            let Ok(receipt) = self.context.offer(self.submission(messages)).await else { return };
            stored.send(()).ok();
            if self.config.acknowledge == Acknowledge::Settled {
                self.settlement.of(receipt.stamp).await;
            }
            // Handles go stale, so a message that cannot be deleted is let go in the end.
            timeout(self.config.visibility_timeout(), self.delete(handles)).await.ok();
        };
        tokio::select! {
            () = work => {}
            never = self.keep_hidden(handles) => match never {},
        }
    }

    fn submission(&self, received: Vec<aws::SqsMessage>) -> super::Submission {
        let unwrap = |aws::SqsMessage { id, body }| {
            let origin = format!("message {id} of {}", self.queue.title);
            let mut message = Message { body: body.into(), origin, identity: id };
            self.config.unwrap.iter().for_each(|wrapper| wrapper.take_off(&mut message));
            message
        };
        let messages: Vec<_> = received.into_iter().map(unwrap).collect();
        broker::submission(messages.iter(), &self.config.limits)
    }

    async fn keep_hidden(&self, handles: &[ReceiptHandle]) -> Infallible {
        loop {
            // A third, so that one failed request does not yet let the messages go.
            sleep(self.config.visibility_timeout() / 3).await;
            if let Err(fault) = self.queue.hide(handles, self.config.visibility_timeout()).await {
                self.complaints.raise(NOT_EXTENDED, &fault);
            }
        }
    }

    async fn delete(&self, handles: &[ReceiptHandle]) {
        let mut pause = RETRY_PAUSE;
        while let Err(fault) = self.queue.delete(handles).await {
            self.complaints.raise(NOT_DELETED, &fault);
            sleep(pause).await;
            pause *= 2;
        }
    }
}
