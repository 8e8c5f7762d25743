//! Turns a request body into one JSON document for each event.

use std::sync::Arc;

use bytes::Bytes;

use super::{HttpConfig, auth::Gate, reply::Refusal, visitor::Visitor};
use crate::sources::{
    Input, OnUnreadable, Submission,
    decode::json,
    segment::{
        Call, Envelope, {self},
    },
};

/// How many times `max_body_size` a request's events may take once the visitor or a Segment
/// batch's context has been copied into each.
const MAX_GROWTH: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub enum Api {
    Events,
    /// One call of this kind, or a batch.
    Segment(Option<Call>),
}

impl Api {
    pub fn built_in(path: &str) -> Option<Self> {
        // The single letters are the paths of Segment's browser and mobile libraries.
        Some(match path.trim_end_matches('/').strip_prefix("/v1/")? {
            "events" => Self::Events,
            "batch" | "import" | "b" => Self::Segment(None),
            "t" => Self::Segment(Some(Call::Track)),
            "p" => Self::Segment(Some(Call::Page)),
            "i" | "s" | "g" | "a" => Self::Segment(Some(Call::Other)),
            name => Self::Segment(Some(Call::named(name)?)),
        })
    }
}

/// What is needed to read one body, on any thread.
pub struct Reader {
    pub api: Api,
    pub config: Arc<HttpConfig>,
    pub visitor: Option<Visitor>,
    /// Present when the request has yet to show a write key.
    pub write_key_gate: Option<Arc<Gate>>,
}

impl Reader {
    /// Whether the body is only to be cut, which for a mebibyte takes less than a millisecond.
    pub fn is_quick(&self, body: &[u8]) -> bool {
        self.api == Api::Events && self.visitor.is_none() && body.len() <= 1 << 20
    }

    pub fn read(&self, body: Bytes) -> Result<Submission, Refusal> {
        let limits = &self.config.limits.event;
        let Api::Segment(call) = self.api else {
            if body.trim_ascii().is_empty() {
                return Err(Refusal::Unreadable("the body is empty".into()));
            }
            return self.gather(json::split(body, limits).map(Some));
        };
        let mended;
        let mut envelope = Envelope::parse(&body);
        if let Err(segment::Unreadable::Syntax { .. }) = envelope {
            mended = segment::null_non_numbers(&body);
            // The first error is the one whose place is true of the body as it was sent.
            envelope = Envelope::parse(&mended).or(envelope);
        }
        if let Some(gate) = &self.write_key_gate {
            gate.admit_write_key(envelope.as_ref().ok().and_then(Envelope::write_key).as_deref())?;
        }
        self.gather(envelope?.events(call, limits)?)
    }

    /// `None` stands for a message that is no conversion.
    fn gather(&self, inputs: impl Iterator<Item = Option<Input>>) -> Result<Submission, Refusal> {
        let limits = &self.config.limits;
        let mut submission = Submission {
            inputs: Vec::new(),
            on_unreadable: OnUnreadable::HandBack,
            num_skipped: 0,
            checkpoints: Vec::new(),
        };
        let mut total_len = 0;
        for (index, input) in inputs.enumerate() {
            if index == limits.max_events {
                return Err(Refusal::TooManyEvents(limits.max_events));
            }
            let Some(mut input) = input else {
                submission.num_skipped += 1;
                continue;
            };
            if let Some(visitor) = &self.visitor {
                visitor.add_to(&mut input);
            }
            total_len += input.bytes.len();
            if total_len > MAX_GROWTH * limits.max_body_len() {
                return Err(Refusal::BodyTooLarge(limits.max_body_size));
            }
            submission.inputs.push(input);
        }
        Ok(submission)
    }
}
