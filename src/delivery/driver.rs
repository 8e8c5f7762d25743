//! Does the I/O for one sink's dispatcher.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tracing::error;

use super::{
    Transport,
    batch::Batch,
    dispatcher::{Dispatcher, SinkContext},
    failure::Attempt,
    fleet::Later,
    moment::Moment,
    rate::Limiter,
    recorder::Recorder,
};
use crate::outbox::{Lane, Outbox};

/// No sleep is longer, so that a wall clock that jumps is noticed.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
const PAUSE_AFTER_FAILED_READ: Duration = Duration::from_secs(5);

/// How the pipeline ends a driver.
#[derive(Clone)]
pub struct Signals {
    /// Every source has ended: settle what is left, then return.
    pub drain: CancellationToken,
    /// Finish the requests in flight, leave the rest on disk, and return.
    pub stop: CancellationToken,
}

/// What a driver leaves to the next one of the same sink.
#[derive(Default)]
pub struct Handover(Option<Limiter>);

pub struct Driver {
    pub sink: SinkContext,
    pub transport: Arc<Transport>,
    pub outbox: Outbox,
    pub signals: Signals,
}

type Requests = JoinSet<(Batch, Ending)>;

enum Ending {
    Attempted(Attempt),
    Deferred(Later),
    CalledOff,
}

impl Driver {
    pub async fn run(&self, Handover(limiter): Handover) -> Handover {
        let Self { sink, outbox, signals, .. } = self;
        let name = Arc::clone(&sink.queue.sink);
        let health = outbox.call(move |store| store.health(&name)).await.unwrap_or_default();
        let rng = fastrand::Rng::new();
        let mut dispatcher = Dispatcher::new(sink.clone(), &health, limiter, rng, Moment::now());
        let (mut requests, mut recorder) = (Requests::new(), Recorder::new(outbox));
        while !signals.stop.is_cancelled() {
            // Read first: once it is set, no event can follow the growth that is read next.
            let is_draining = signals.drain.is_cancelled();
            if is_draining {
                dispatcher.flush();
            }
            sink.queue.take_grown_lanes().for_each(|lane| dispatcher.handle_growth(lane));
            self.read(&mut dispatcher, &mut recorder).await;
            if sink.queue.take_hurry() {
                dispatcher.hurry();
            }
            self.send(&mut dispatcher, &mut recorder, &mut requests).await;
            recorder.keep_up(&mut dispatcher).await;
            if is_draining && dispatcher.is_drained() {
                break;
            }
            tokio::select! {
                Some(ended) = requests.join_next() => handle(&mut dispatcher, ended),
                () = sink.queue.growth() => {}
                () = recorder.written() => {}
                () = sleep_until(dispatcher.next_wake(Moment::now())) => {}
                () = signals.drain.cancelled(), if !is_draining => {}
                () = signals.stop.cancelled() => {}
            }
            while let Some(ended) = requests.try_join_next() {
                handle(&mut dispatcher, ended);
            }
        }
        while let Some(ended) = requests.join_next().await {
            handle(&mut dispatcher, ended);
            recorder.flush(&mut dispatcher).await;
        }
        recorder.flush(&mut dispatcher).await;
        Handover(dispatcher.into_limiter())
    }

    async fn read(&self, dispatcher: &mut Dispatcher, recorder: &mut Recorder) {
        let Some(read) = dispatcher.poll_read(Moment::now()) else { return };
        if read.lane == Lane::Retry {
            recorder.flush(dispatcher).await;
        }
        let lane = read.lane;
        match self.outbox.read(&self.sink.queue, read).await {
            Ok(page) => dispatcher.handle_page(lane, page, Moment::now()),
            Err(cause) => {
                error!(sink = %self.sink.queue.sink, %cause, "cannot read the outbox");
                let pause = tokio::time::sleep(PAUSE_AFTER_FAILED_READ);
                self.signals.stop.run_until_cancelled(pause).await;
            }
        }
    }

    async fn send(
        &self,
        dispatcher: &mut Dispatcher,
        recorder: &mut Recorder,
        requests: &mut Requests,
    ) {
        let batches: Vec<_> = std::iter::from_fn(|| dispatcher.poll_send(Moment::now())).collect();
        if dispatcher.records_before_sending() && !batches.is_empty() {
            recorder.flush(dispatcher).await;
        }
        for batch in batches {
            let (transport, stop) = (Arc::clone(&self.transport), self.signals.stop.clone());
            requests.spawn(async move {
                let ending = match stop.run_until_cancelled(transport.admit(&batch)).await {
                    Some(Ok(())) => Ending::Attempted(transport.send(&batch).await),
                    Some(Err(later)) => Ending::Deferred(later),
                    None => Ending::CalledOff,
                };
                (batch, ending)
            });
        }
    }
}

fn handle(dispatcher: &mut Dispatcher, ended: Result<(Batch, Ending), tokio::task::JoinError>) {
    match ended.expect("a request's panic is caught where it is sent") {
        (batch, Ending::Attempted(attempt)) => {
            dispatcher.handle_attempt(batch, attempt, Moment::now())
        }
        (batch, Ending::Deferred(later)) => dispatcher.handle_later(batch, later, Moment::now()),
        (batch, Ending::CalledOff) => dispatcher.handle_unsent(batch),
    }
}

async fn sleep_until(wake: Option<Instant>) {
    let now = Instant::now();
    match wake {
        // A timer would round this up to the next millisecond.
        Some(wake) if wake <= now => tokio::task::yield_now().await,
        Some(wake) => tokio::time::sleep_until(wake.min(now + LONGEST_SLEEP).into()).await,
        None => std::future::pending().await,
    }
}
