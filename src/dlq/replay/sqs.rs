//! Replays the messages of SQS queues.
//!
//! A message stays invisible while its events are in this outbox, and is deleted only when they
//! have been sent or shipped again. So a machine that is lost with its disk loses no event.

use std::{
    collections::{BTreeMap, HashSet},
    time::{Duration, Instant},
};

use anyhow::{Context as _, ensure};
use futures_util::future::join_all;
use jiff::Timestamp;
use tracing::{info, warn};

use super::{
    NotReplayed, ReplayOutcome, ReplayRequest, ReplayRun,
    drain::{DrainCheck, QueueState},
    watch::{DeliveryWatch, POLL_INTERVAL},
};
use crate::{
    aws::SqsMessage,
    backoff::{Backoff, BackoffTimer},
    dlq::{DlqConfig, RemoteDlq, inbox::Inbox, message::MessageBody, object::FormatError},
    outbox::{LetterHeader, StoreError},
    progress::{Extent, Progress},
};

/// The most messages whose events are being delivered at once.
const MAX_IN_DELIVERY: usize = 100;
const SHORT_POLL: Duration = Duration::from_secs(1);
const LONG_POLL: Duration = Duration::from_secs(20);
const BACKOFF: Backoff = Backoff::new(Duration::from_secs(5), Duration::from_secs(30));
const MAX_REPORTED: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
pub enum SqsMode {
    /// Replays what failed before the command began, and ends.
    Drain,
    /// Runs until it is stopped. A batch that failed again waits for `backoff`, which doubles with
    /// each replay.
    Follow { backoff: Duration },
}

/// The sinks that ship to one queue, by name.
type Remotes = BTreeMap<String, RemoteDlq>;

/// The queues that a replay reads.
pub struct SqsQueues(Vec<Remotes>);

struct QueueWorker<'a> {
    run: &'a ReplayRun,
    mode: SqsMode,
    remotes: Remotes,
    inbox: Inbox,
    watch: DeliveryWatch,
    progress: &'a dyn Progress,
    /// For each sink, the ids of the messages whose events are being delivered.
    in_delivery: BTreeMap<String, Vec<String>>,
    /// The messages that were left in the queue and logged, and may be received again.
    reported: HashSet<String>,
}

enum MessageAction {
    /// `sink` is the one that failed, or empty if the message does not say.
    Record {
        sink: String,
        outcome: ReplayOutcome,
    },
    Postpone {
        delay: Duration,
    },
}

impl SqsQueues {
    /// Takes each sink's name and `dlq` block. It makes no request.
    pub async fn new(
        sinks: &[(&str, &DlqConfig)],
        request: &ReplayRequest,
    ) -> anyhow::Result<Self> {
        let mut queues = BTreeMap::<String, Remotes>::new();
        for (name, dlq) in sinks.iter().filter(|(_, dlq)| dlq.ships()) {
            let remote = RemoteDlq::new(dlq).await?;
            queues.entry(remote.queue_url().to_owned()).or_default().insert((*name).into(), remote);
        }
        let only_of = request.options.to.as_ref().or(request.filter.destination.as_ref());
        queues.retain(|_, sinks| only_of.is_none_or(|name| sinks.contains_key(name)));
        let who = only_of.map_or("no sink has".into(), |name| format!("`{name}` does not have"));
        ensure!(
            !queues.is_empty(),
            "there is no queue to read: {who} a `dlq.type` of `s3_sqs` or `sqs`"
        );
        Ok(Self(queues.into_values().collect()))
    }

    /// A queue that fails adds its error to the run's summary, and does not stop the others.
    pub async fn replay(self, run: &ReplayRun, mode: SqsMode) {
        let progress = run.request.display.start("queueing", Extent::Events { total: None });
        let work =
            async |remotes| QueueWorker::new(run, mode, remotes, &*progress).await?.run().await;
        let results = join_all(self.0.into_iter().map(work)).await;
        results.into_iter().filter_map(Result::err).for_each(|it| run.add_error(format!("{it:#}")));
    }
}

impl<'a> QueueWorker<'a> {
    async fn new(
        run: &'a ReplayRun,
        mode: SqsMode,
        remotes: Remotes,
        progress: &'a dyn Progress,
    ) -> anyhow::Result<Self> {
        let inbox = Inbox::open(remotes.values().next().context("the queue has no sink")?).await;
        let (watch, (in_delivery, reported)) = (run.watch().await?, Default::default());
        Ok(Self { run, mode, remotes, inbox, watch, progress, in_delivery, reported })
    }

    async fn run(mut self) -> anyhow::Result<()> {
        let (stop, mut backoff) = (&self.run.request.stop, BACKOFF.start());
        let result = loop {
            match self.work(&mut backoff).await {
                Err(error) if self.mode != SqsMode::Drain && !stop.is_cancelled() => {
                    warn!(cause = format!("{error:#}"), "cannot replay from the queue; retrying");
                    stop.run_until_cancelled(tokio::time::sleep(backoff.next_delay())).await;
                }
                result => break result,
            }
        };
        self.inbox.close().await;
        result
    }

    async fn work(&mut self, backoff: &mut BackoffTimer) -> anyhow::Result<()> {
        let (stop, is_draining) = (&self.run.request.stop, self.mode == SqsMode::Drain);
        let (mut is_drained, mut drain) = (false, DrainCheck::new(Instant::now()));
        loop {
            self.delete_settled().await?;
            let num_in_delivery = self.num_in_delivery();
            if stop.is_cancelled() || is_drained && num_in_delivery == 0 {
                return Ok(());
            }
            if is_drained || num_in_delivery >= MAX_IN_DELIVERY {
                tokio::time::sleep(POLL_INTERVAL).await;
                drain = DrainCheck::new(Instant::now());
                continue;
            }
            let is_idle = !is_draining && self.in_delivery.is_empty();
            let receive = self.inbox.receive(if is_idle { LONG_POLL } else { SHORT_POLL });
            let messages = stop.run_until_cancelled(receive).await.transpose()?.flatten();
            backoff.reset();
            let Some(messages) = messages else {
                is_drained = is_draining && !stop.is_cancelled() && self.is_empty(&mut drain).await;
                continue;
            };
            let actions = join_all(messages.iter().map(|message| self.handle(message))).await;
            for (SqsMessage { id, .. }, action) in messages.into_iter().zip(actions) {
                // An error is recorded too, or its message would stay invisible for ever.
                match action.unwrap_or_else(|error| MessageAction::leave("", unreadable(&error))) {
                    MessageAction::Record { sink, outcome } => {
                        drain = DrainCheck::new(Instant::now());
                        self.record(id, sink, outcome).await;
                    }
                    MessageAction::Postpone { .. } if is_draining => {}
                    MessageAction::Postpone { delay } => {
                        self.inbox.release(&[id], Some(delay)).await
                    }
                }
            }
            is_drained = is_draining && drain.after_messages(Instant::now()) == QueueState::Drained;
        }
    }

    /// Whether a poll that returned nothing should be the last.
    async fn is_empty(&self, drain: &mut DrainCheck) -> bool {
        let state = drain.after_empty_poll(self.inbox.num_visible().await, Instant::now());
        if let QueueState::Withholding { num_messages } = state {
            self.run.add_error(format!(
                "{} still counts {num_messages} messages that SQS does not return: run this again",
                self.inbox.title()
            ));
        }
        state != QueueState::MayHaveMore
    }

    /// The messages of a stuck sink do not count, so that it blocks no other sink.
    fn num_in_delivery(&self) -> usize {
        let progressing = self.in_delivery.iter().filter(|(sink, _)| !self.watch.is_stuck(sink));
        progressing.map(|(_, ids)| ids.len()).sum()
    }

    async fn delete_settled(&mut self) -> anyhow::Result<()> {
        self.watch.poll().await?;
        let settled =
            self.in_delivery.extract_if(.., |sink, _| self.watch.may_delete_messages(sink));
        let ids: Vec<_> = settled.flat_map(|(_, ids)| ids).collect();
        self.inbox.delete(&ids).await
    }

    async fn handle(&self, message: &SqsMessage) -> Result<MessageAction, StoreError> {
        let ReplayRun { replayer, request: ReplayRequest { filter, options, .. }, .. } = self.run;
        let body = match MessageBody::read(&message.body) {
            Ok(body) => body,
            Err(FormatError::Foreign) => return Ok(MessageAction::leave("", NotReplayed::Foreign)),
            Err(error) => return Ok(MessageAction::leave("", unreadable(&error))),
        };
        let sink = body.destination().to_owned();
        let record = |outcome| Ok(MessageAction::Record { sink: sink.clone(), outcome });
        let leave = |reason| record(ReplayOutcome::Left(reason));
        let Some(remote) = self.remotes.get(options.target(&sink)) else {
            return leave(NotReplayed::OtherSink);
        };
        let shipped = match body {
            MessageBody::Events(shipped) => shipped,
            MessageBody::Pointer(it) if !filter.may_match(&it.batch_id, &sink, it.reason) => {
                return leave(NotReplayed::FilteredOut);
            }
            MessageBody::Pointer(it) if replayer.has_replayed(&it.batch_id).await? => {
                return record(ReplayOutcome::Gone);
            }
            MessageBody::Pointer(pointer) => match remote.fetch(&pointer).await {
                Ok(shipped) => shipped,
                Err(error) => return leave(unreadable(&error)),
            },
        };
        if let Some(delay) = self.remaining_backoff(&shipped.letter.header) {
            return Ok(MessageAction::Postpone { delay });
        }
        if !filter.matches(&shipped.letter.header) {
            return leave(NotReplayed::FilteredOut);
        }
        if !options.is_dry_run && self.watch.is_stuck(options.target(&sink)) {
            return leave(NotReplayed::SinkStuck);
        }
        record(replayer.replay_shipped(&shipped, options).await?)
    }

    /// How long a letter must still wait, so that one that keeps failing is not replayed in a loop.
    fn remaining_backoff(&self, header: &LetterHeader) -> Option<Duration> {
        let SqsMode::Follow { backoff } = self.mode else {
            return (header.failed_at > self.run.started_at).then_some(Duration::ZERO);
        };
        if self.run.request.options.has_reached_max_replays(header) {
            return None;
        }
        let delay = Backoff::new(backoff, Duration::MAX).delay(header.replay_count.checked_sub(1)?);
        let waited =
            Timestamp::now().duration_since(header.failed_at).try_into().unwrap_or_default();
        // SQS counts whole seconds.
        delay.checked_sub(waited).map(|left| left.saturating_add(Duration::from_secs(1)))
    }

    async fn record(&mut self, id: String, sink: String, outcome: ReplayOutcome) {
        let (options, is_following) = (&self.run.request.options, self.mode != SqsMode::Drain);
        match &outcome {
            ReplayOutcome::Left(reason) => {
                if self.reported.len() == MAX_REPORTED {
                    self.reported.clear();
                }
                let is_new = self.reported.insert(id.clone());
                if is_new && *reason != NotReplayed::FilteredOut {
                    warn!(id, sink, why = reason.to_string(), "a message is left in the queue");
                }
                // Other messages stay invisible until the end, so that each is received once.
                if is_following && (reason.is_out_of_scope() || reason.is_transient()) {
                    self.inbox.release(&[id], None).await;
                }
                if !is_new {
                    return;
                }
            }
            _ if options.is_dry_run => {}
            ReplayOutcome::Replayed(_) | ReplayOutcome::Gone => {
                if is_following && let ReplayOutcome::Replayed(count) = &outcome {
                    info!(id, sink, events = count.events, "replaying a message");
                }
                self.in_delivery.entry(options.target(&sink).into()).or_default().push(id);
            }
        }
        self.run.count(&sink, outcome, self.progress);
    }
}

impl MessageAction {
    fn leave(sink: &str, reason: NotReplayed) -> Self {
        Self::Record { sink: sink.to_owned(), outcome: ReplayOutcome::Left(reason) }
    }
}

fn unreadable(error: &impl std::fmt::Display) -> NotReplayed {
    NotReplayed::Unreadable(format!("{error:#}"))
}
