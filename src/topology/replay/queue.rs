//! Replays the messages of one SQS queue.
//!
//! A message stays hidden while its events are in this outbox, and is deleted only when they have
//! been sent or shipped again. So a machine that vanishes with its disk loses nothing.

use std::{
    collections::{BTreeMap, HashSet},
    time::{Duration, Instant},
};

use anyhow::Context as _;
use futures_util::future::join_all;
use jiff::Timestamp;
use tracing::{info, warn};

use super::{
    Hold, Outcome, Session,
    progress::{POLL_INTERVAL, Progress},
    session::Context,
};
use crate::{
    aws::SqsMessage,
    dlq::{Body, FormatError, Inbox, Letter, Remote},
    outbox::StoreError,
};

/// The most messages whose events are on their way at once.
const MAX_UNDER_WAY: usize = 100;
const SHORT_POLL: Duration = Duration::from_secs(1);
const LONG_POLL: Duration = Duration::from_secs(20);
/// A queue counts as drained when it has given only letters newer than the command for this long.
const LATE_PERIOD: Duration = Duration::from_secs(10);
const PAUSE_AFTER_FAULT: Duration = Duration::from_secs(5);
const MAX_REPORTED: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// Takes what failed before the command began, and ends.
    Drain,
    /// Goes on until it is stopped. A batch that failed again rests for `backoff`, then for twice
    /// as long each time.
    Follow { backoff: Duration },
}

pub(super) struct Worker<'a> {
    context: &'a Context,
    pace: Pace,
    /// The sinks that ship to this queue.
    remotes: BTreeMap<String, Remote>,
    inbox: Inbox,
    progress: Progress,
    /// For each sink, the ids of the messages whose events are on their way.
    under_way: BTreeMap<String, Vec<String>>,
    /// Messages that were let go and may come again.
    reported: HashSet<String>,
}

/// What is to be done about one message.
enum Verdict {
    Decided {
        sink: String,
        outcome: Outcome,
    },
    /// It is not its turn.
    Later {
        delay: Duration,
    },
}

impl<'a> Worker<'a> {
    pub async fn new(
        context: &'a Context,
        pace: Pace,
        remotes: BTreeMap<String, Remote>,
    ) -> anyhow::Result<Self> {
        let inbox = Inbox::open(remotes.values().next().context("the queue has no sink")?).await;
        let (progress, under_way) = (context.progress(), BTreeMap::new());
        Ok(Self { context, pace, remotes, inbox, progress, under_way, reported: HashSet::new() })
    }

    pub async fn run(mut self) -> anyhow::Result<()> {
        let stop = &self.context.session.stop;
        let mut outcome = self.work().await;
        while let (Err(error), Pace::Follow { .. }) = (&outcome, self.pace)
            && !stop.is_cancelled()
        {
            warn!(cause = format!("{error:#}"), "cannot replay from the queue; trying again");
            stop.run_until_cancelled(tokio::time::sleep(PAUSE_AFTER_FAULT)).await;
            outcome = self.work().await;
        }
        self.inbox.close().await;
        outcome
    }

    async fn work(&mut self) -> anyhow::Result<()> {
        let stop = &self.context.session.stop;
        let (mut is_drained, mut last_old_at) = (false, Instant::now());
        loop {
            self.delete_settled().await?;
            let num_under_way = self.num_under_way();
            if stop.is_cancelled() || is_drained && num_under_way == 0 {
                return Ok(());
            }
            if is_drained || num_under_way >= MAX_UNDER_WAY {
                tokio::time::sleep(POLL_INTERVAL).await;
                last_old_at = Instant::now();
                continue;
            }
            let is_idle = self.pace != Pace::Drain && self.under_way.is_empty();
            let receive = self.inbox.receive(if is_idle { LONG_POLL } else { SHORT_POLL });
            let Some(messages) = stop.run_until_cancelled(receive).await.transpose()?.flatten()
            else {
                is_drained = self.pace == Pace::Drain;
                continue;
            };
            let verdicts = join_all(messages.iter().map(|message| self.judge(message))).await;
            for (SqsMessage { id, .. }, verdict) in messages.into_iter().zip(verdicts) {
                // A message that is neither acted on nor let go would stay hidden for ever.
                match verdict.unwrap_or_else(|error| Verdict::held("", unreadable(&error))) {
                    Verdict::Decided { sink, outcome } => {
                        last_old_at = Instant::now();
                        self.act(id, sink, outcome).await;
                    }
                    Verdict::Later { .. } if self.pace == Pace::Drain => {}
                    Verdict::Later { delay } => self.inbox.let_go(&[id], Some(delay)).await,
                }
            }
            is_drained = self.pace == Pace::Drain && last_old_at.elapsed() > LATE_PERIOD;
        }
    }

    /// Those of a stuck sink do not count, so that it holds up no other.
    fn num_under_way(&self) -> usize {
        let moving = self.under_way.iter().filter(|(sink, _)| !self.progress.is_stuck(sink));
        moving.map(|(_, ids)| ids.len()).sum()
    }

    async fn delete_settled(&mut self) -> anyhow::Result<()> {
        self.progress.poll().await?;
        // Where a second copy counts twice, this disk is safer than a message that may come again.
        let is_safe =
            |sink: &str| self.progress.is_settled(sink) || !self.context.resends_on_doubt(sink);
        let settled = self.under_way.extract_if(.., |sink, _| is_safe(sink));
        let ids: Vec<_> = settled.flat_map(|(_, ids)| ids).collect();
        self.inbox.delete(&ids).await
    }

    async fn judge(&self, message: &SqsMessage) -> Result<Verdict, StoreError> {
        let Context { replayer, session: Session { filter, rules, .. }, .. } = self.context;
        let body = match Body::read(&message.body) {
            Ok(body) => body,
            Err(FormatError::Foreign) => return Ok(Verdict::held("", Hold::Foreign)),
            Err(error) => return Ok(Verdict::held("", unreadable(&error))),
        };
        let sink = body.destination().to_owned();
        let decided = |outcome| Ok(Verdict::Decided { sink: sink.clone(), outcome });
        let Some(remote) = self.remotes.get(&sink) else {
            return decided(Outcome::Held(Hold::OtherSink));
        };
        let letter = match body {
            Body::Events(letter) => letter,
            Body::Pointer(it) if !filter.may_match(&it.batch_id, &sink, it.reason) => {
                return decided(Outcome::Held(Hold::NotChosen));
            }
            Body::Pointer(it) if replayer.knows(&it.batch_id).await? => {
                return decided(Outcome::Gone);
            }
            Body::Pointer(pointer) => match remote.fetch(&pointer).await {
                Ok(letter) => letter,
                Err(error) => return decided(Outcome::Held(unreadable(&error))),
            },
        };
        if let Some(delay) = self.rest(&letter) {
            return Ok(Verdict::Later { delay });
        }
        if !filter.matches(&letter.about) {
            return decided(Outcome::Held(Hold::NotChosen));
        }
        if !rules.is_dry_run && self.progress.is_stuck(&sink) {
            return decided(Outcome::Held(Hold::SinkStuck));
        }
        decided(replayer.replay_shipped(&letter, *rules).await?)
    }

    /// How long a letter must still wait, so that one that keeps failing does not go in circles.
    fn rest(&self, Letter { about, .. }: &Letter) -> Option<Duration> {
        let Pace::Follow { backoff } = self.pace else {
            return (about.failed_at > self.context.started_at).then_some(Duration::ZERO);
        };
        if self.context.session.rules.max_replays.is_some_and(|most| about.replay_count >= most) {
            return None;
        }
        let rest = backoff.saturating_mul(2_u32.saturating_pow(about.replay_count.checked_sub(1)?));
        let rested =
            Timestamp::now().duration_since(about.failed_at).try_into().unwrap_or_default();
        // SQS counts whole seconds.
        rest.checked_sub(rested).map(|left| left.saturating_add(Duration::from_secs(1)))
    }

    async fn act(&mut self, id: String, sink: String, outcome: Outcome) {
        match &outcome {
            Outcome::Held(hold) => {
                if self.reported.len() == MAX_REPORTED {
                    self.reported.clear();
                }
                let is_new = self.reported.insert(id.clone());
                if is_new && *hold != Hold::NotChosen {
                    warn!(id, sink, why = hold.to_string(), "a message is left in the queue");
                }
                // Any other stays hidden until the end, so that it is not read over and over.
                if self.pace != Pace::Drain && (hold.is_of_others() || hold.may_pass()) {
                    self.inbox.let_go(&[id], None).await;
                }
                if !is_new {
                    return;
                }
            }
            _ if self.context.session.rules.is_dry_run => {}
            Outcome::Replayed(_) | Outcome::Gone => {
                if let (Outcome::Replayed(amount), Pace::Follow { .. }) = (&outcome, self.pace) {
                    info!(id, sink, events = amount.events, "replaying a message");
                }
                self.under_way.entry(sink.clone()).or_default().push(id);
            }
        }
        self.context.count(&sink, outcome);
    }
}

impl Verdict {
    fn held(sink: &str, hold: Hold) -> Self {
        Self::Decided { sink: sink.to_owned(), outcome: Outcome::Held(hold) }
    }
}

fn unreadable(error: &impl std::fmt::Display) -> Hold {
    Hold::Unreadable(format!("{error:#}"))
}
