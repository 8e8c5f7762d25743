//! Decides whether a backfill sends an event.

use jiff::Timestamp;

use crate::{
    delivery::ResendPolicy,
    event::{AdjustmentKind, Event},
    outbox::{KeptEvent, PastDelivery},
    sinks::Refusal,
    topology::{BackfillTarget, EncodedEvent},
};

#[derive(Clone, Copy, Default)]
pub struct Allowances {
    pub duplicates: bool,
    pub other_account: bool,
}

/// Why an event is not sent.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NotSent {
    #[error("the sink has sent them")]
    AlreadySent,
    #[error("they are in the sink's queue")]
    Pending,
    #[error("the sink skips them")]
    Skipped(&'static str),
    #[error("the platform no longer accepts events of this age")]
    TooOld,
    #[error("the sink cannot encode them; the first: {0}")]
    Invalid(String),
    #[error("they change a purchase, which is backfilled at its original value")]
    Adjustment,
    #[error("history did not keep them, because consent forbade every sink that they reached")]
    NotKept,
    #[error(
        "the platform may have taken them, and would count them twice; \
         --allow-duplicates sends them anyway"
    )]
    InDoubt,
    #[error("another sink has sent them to the same account; --allow-duplicates sends them anyway")]
    SentByOtherSink,
    #[error("the sink has sent them to another account; --allow-other-account sends them here too")]
    OtherAccount,
    #[error("history cannot read them, or cannot tell whether the sink has sent them")]
    Unreadable,
}

impl NotSent {
    pub fn code(&self) -> &'static str {
        match self {
            Self::AlreadySent => "already_sent",
            Self::Pending => "pending",
            Self::Skipped(why) => why,
            Self::TooOld => "too_old",
            Self::Invalid(_) => "invalid",
            Self::Adjustment => "adjustment",
            Self::NotKept => "not_kept",
            Self::InDoubt => "in_doubt",
            Self::SentByOtherSink => "sent_by_other_sink",
            Self::OtherAccount => "other_account",
            Self::Unreadable => "unreadable",
        }
    }

    /// Whether a person could, or should, do something about it.
    pub fn needs_attention(&self) -> bool {
        use NotSent::*;
        matches!(self, Invalid(_) | InDoubt | SentByOtherSink | OtherAccount | Unreadable)
    }
}

impl Allowances {
    /// Returns the event, if what became of it so far lets it be sent.
    pub fn check<'a>(
        self,
        kept: &'a KeptEvent,
        past: &PastDelivery,
        resend: ResendPolicy,
        now: Timestamp,
    ) -> Result<Event<'a>, NotSent> {
        // No request for it was sent before it arrived.
        let may_count_twice = past.is_in_doubt && !resend.allows(kept.received_at, now);
        let is_adjustment = AdjustmentKind::parse(&kept.name).is_some();
        let obstacles = [
            (past.is_sent, NotSent::AlreadySent),
            (past.is_pending, NotSent::Pending),
            (is_adjustment, NotSent::Adjustment),
            (may_count_twice && !self.duplicates, NotSent::InDoubt),
            (past.is_sent_by_other_sink && !self.duplicates, NotSent::SentByOtherSink),
            (past.is_sent_to_other_account && !self.other_account, NotSent::OtherAccount),
        ];
        if let Some((_, why)) = obstacles.into_iter().find(|(applies, _)| *applies) {
            return Err(why);
        }
        let hashed = kept.hashed.as_deref().ok_or(NotSent::NotKept)?;
        let mut event = Event::from_hashed(hashed).map_err(|_| NotSent::Unreadable)?;
        // History knows the event by these, also where its hashed form has masked a part of them.
        (event.id, event.name) = (kept.id.as_str().into(), kept.name.as_str().into());
        Ok(event)
    }
}

/// Applies the sink's own rules: its consent, its match keys, its event names and its age limit.
pub fn encode(
    target: &BackfillTarget,
    event: &Event<'_>,
    now: Timestamp,
) -> Result<EncodedEvent, NotSent> {
    match target.encode(event) {
        Ok(it) if it.encoded.expires_at.is_some_and(|end| end <= now) => Err(NotSent::TooOld),
        Ok(encoded) => Ok(encoded),
        Err(Refusal::Skipped(why)) => Err(NotSent::Skipped(why)),
        Err(Refusal::Invalid(message)) => Err(NotSent::Invalid(message)),
    }
}
