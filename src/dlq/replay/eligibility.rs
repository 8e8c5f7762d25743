//! Decides whether a dead letter may be replayed, and where to.

use std::{mem::discriminant, time::Duration};

use jiff::Timestamp;

use super::{ReplayRoutes, ReplayTarget};
use crate::{
    account::Account,
    delivery::{ResendPolicy, is_past_window},
    outbox::{DeadLetter, Destination, LetterForm, LetterHeader, Reason, Record},
};

#[derive(Clone, Debug, Default)]
pub struct ReplayOptions {
    /// The sink to send to, in place of the one that failed.
    pub to: Option<String>,
    /// Whether `to` also takes the letters of another configured component. Accounts that look
    /// alike may be different customers', so the filter must name the component or the letter.
    pub redirects_configured: bool,
    pub allows_duplicates: bool,
    pub allows_other_account: bool,
    pub max_replays: Option<u32>,
    pub is_dry_run: bool,
}

/// Why a dead letter is left where it is.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NotReplayed {
    #[error("the config has no such component any more; for a renamed sink, use --to")]
    NoComponent,
    #[error("it did not fail at a sink, so --to does not apply")]
    NotFromSink,
    #[error("it was encoded for the type `{was}`, and the sink is now of the type `{now}`")]
    OtherType { was: String, now: String },
    #[error(
        "it was meant for the account {was}, and the sink now sends to {now}; \
         --allow-other-account sends it there"
    )]
    OtherAccount { was: String, now: String },
    #[error("{0}, so a replay may count them twice; --allow-duplicates sends them anyway")]
    MayCountTwice(DuplicateRisk),
    #[error("the platform no longer accepts events of this age")]
    TooOld,
    #[error("it has been replayed {0} times, which is the limit of --max-replays")]
    TooManyReplays(u32),
    #[error("it would fail again: {0}")]
    WouldFailAgain(String),
    #[error("it was damaged on the disk")]
    Damaged,
    #[error("the outbox is full")]
    OutboxFull,
    #[error("the sink's buffer is full")]
    BufferFull,
    /// A message, or its object, cannot be read.
    #[error("{0}")]
    Unreadable(String),
    #[error("the sink is not taking events")]
    SinkStuck,
    #[error("it is not a dead letter of postback's")]
    Foreign,
    #[error("this config has no sink of that name with this queue")]
    OtherSink,
    #[error("it does not match the filter")]
    FilteredOut,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum DuplicateRisk {
    #[error("the platform may have taken these events")]
    Ambiguous,
    #[error("the deduplication window is {} hours, and these events are older", .0.as_secs() / 3600)]
    PastWindow(Duration),
    #[error(
        "the platform does not deduplicate, and these events may also be replayed from the queue \
         (use --from sqs)"
    )]
    AlsoInQueue,
}

/// Where a letter was read, and where else it is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LetterLocation {
    OutboxOnly,
    /// Read from the outbox, and a queue has or will soon have a copy.
    OutboxAndQueue,
    Queue,
}

impl NotReplayed {
    /// Whether the letter is outside what this replay was asked for.
    pub fn is_out_of_scope(&self) -> bool {
        matches!(self, Self::Foreign | Self::OtherSink | Self::FilteredOut)
    }

    /// Whether one line of a summary can cover both.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        match self {
            Self::WouldFailAgain(_) | Self::Unreadable(_) | Self::TooManyReplays(_) => {
                discriminant(self) == discriminant(other)
            }
            _ => self == other,
        }
    }

    pub(super) fn is_transient(&self) -> bool {
        matches!(self, Self::OutboxFull | Self::BufferFull | Self::Unreadable(_) | Self::SinkStuck)
    }
}

impl ReplayOptions {
    /// The component that takes a letter which failed at `failed_at`. No other one sees it again.
    pub(super) fn target<'a>(&'a self, failed_at: &'a str) -> &'a str {
        self.to.as_deref().unwrap_or(failed_at)
    }

    pub(super) fn has_reached_max_replays(&self, header: &LetterHeader) -> bool {
        self.max_replays.is_some_and(|max| header.replay_count >= max)
    }

    /// Returns the component that takes the letter.
    pub(super) fn check<'a>(
        &self,
        letter: &DeadLetter,
        account: &Account,
        location: LetterLocation,
        routes: &'a dyn ReplayRoutes,
        now: Timestamp,
    ) -> Result<&'a Destination, NotReplayed> {
        let header = &letter.header;
        let name = self.target(&header.destination);
        let destination = routes.destination(name).ok_or(NotReplayed::NoComponent)?;
        let is_of_another =
            name != header.destination && routes.destination(&header.destination).is_some();
        if is_of_another && !self.redirects_configured {
            return Err(NotReplayed::FilteredOut);
        }
        if letter.records.is_empty() {
            return Err(NotReplayed::Damaged);
        }
        if self.has_reached_max_replays(header) {
            return Err(NotReplayed::TooManyReplays(header.replay_count));
        }
        // Only sources and transforms find input unreadable. At a sink, it is a damaged record.
        match (routes.sink(name), header.cause.reason == Reason::Unreadable) {
            (Some(_), true) if self.to.is_some() => return Err(NotReplayed::NotFromSink),
            (Some(_), true) => return Err(NotReplayed::Damaged),
            (Some(sink), false) => {
                self.check_account(header.form, account, &destination.account)?;
                // Original input was never sent, and its age is checked once it is encoded.
                if header.form == LetterForm::Encoded {
                    self.check_platform(letter, location, &sink, now)?;
                }
            }
            (None, true) => {}
            (None, false) => return Err(NotReplayed::NoComponent),
        }
        Ok(destination)
    }

    fn check_account(
        &self,
        form: LetterForm,
        was: &Account,
        now: &Account,
    ) -> Result<(), NotReplayed> {
        if was.kind != now.kind && form == LetterForm::Encoded {
            return Err(NotReplayed::OtherType { was: was.kind.clone(), now: now.kind.clone() });
        }
        if !was.matches(now) && !self.allows_other_account {
            return Err(NotReplayed::OtherAccount {
                was: was.describe_beside(now),
                now: now.describe_beside(was),
            });
        }
        Ok(())
    }

    fn check_platform(
        &self,
        letter: &DeadLetter,
        location: LetterLocation,
        sink: &ReplayTarget,
        now: Timestamp,
    ) -> Result<(), NotReplayed> {
        // If only some are too old, delivery dead-letters those.
        if letter.records.iter().all(|record| record.expires_at().is_some_and(|end| end < now)) {
            return Err(NotReplayed::TooOld);
        }
        let risk = duplicate_risk(letter, location, sink, now).filter(|_| !self.allows_duplicates);
        risk.map_or(Ok(()), |risk| Err(NotReplayed::MayCountTwice(risk)))
    }
}

fn duplicate_risk(
    DeadLetter { header, records }: &DeadLetter,
    location: LetterLocation,
    sink: &ReplayTarget,
    now: Timestamp,
) -> Option<DuplicateRisk> {
    if header.cause.reason == Reason::Ambiguous {
        return Some(DuplicateRisk::Ambiguous);
    }
    if sink.resend == ResendPolicy::Never && location == LetterLocation::OutboxAndQueue {
        return Some(DuplicateRisk::AlsoInQueue);
    }
    // The first request, or a browser's copy of the event, is about as old as its intake.
    let oldest = records.iter().map(Record::received_at).fold(header.failed_at, Timestamp::min);
    let window = sink.dedup_window.filter(|&window| is_past_window(window, oldest, now));
    window.map(DuplicateRisk::PastWindow)
}
