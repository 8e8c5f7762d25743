//! Turns a request body into one JSON document for each event.

use std::sync::Arc;

use bytes::Bytes;

use super::{
    HttpConfig, auth::Authenticator, reply::RequestRefusal, routes::IngestApi, visitor::Visitor,
};
use crate::sources::{
    Input, OnUnreadable, Submission,
    decode::json,
    segment::{
        SegmentPayload, {self},
    },
};

/// How many times `max_body_size` a request's events may take once the visitor or a Segment
/// batch's context has been copied into each.
const MAX_GROWTH: usize = 2;

/// What is needed to read one body, on any thread.
pub struct BodyDecoder {
    pub api: IngestApi,
    pub config: Arc<HttpConfig>,
    pub visitor: Option<Visitor>,
    /// Present when the request has yet to show a write key.
    pub write_key_check: Option<Arc<Authenticator>>,
}

impl BodyDecoder {
    /// Whether the body is only to be cut, which for a mebibyte takes less than a millisecond.
    pub fn is_cheap(&self, body: &[u8]) -> bool {
        self.api == IngestApi::Events && self.visitor.is_none() && body.len() <= 1 << 20
    }

    pub fn read(&self, body: Bytes) -> Result<Submission, RequestRefusal> {
        let limits = &self.config.limits.event;
        let IngestApi::Segment(call) = self.api else {
            if body.trim_ascii().is_empty() {
                return Err(RequestRefusal::Unreadable("the body is empty".into()));
            }
            return self.submission(json::split(body, limits).map(Some));
        };
        let repaired;
        let mut payload = SegmentPayload::parse(&body);
        if let Err(segment::SegmentError::Syntax { .. }) = payload {
            repaired = segment::null_non_numbers(&body);
            // The first error is the one whose place is true of the body as it was sent.
            payload = SegmentPayload::parse(&repaired).or(payload);
        }
        if let Some(authenticator) = &self.write_key_check {
            authenticator.check_write_key(
                payload.as_ref().ok().and_then(SegmentPayload::write_key).as_deref(),
            )?;
        }
        self.submission(payload?.events(call, limits)?)
    }

    /// `None` stands for a message that is no conversion.
    fn submission(
        &self,
        inputs: impl Iterator<Item = Option<Input>>,
    ) -> Result<Submission, RequestRefusal> {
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
                return Err(RequestRefusal::TooManyEvents(limits.max_events));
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
                return Err(RequestRefusal::BodyTooLarge(limits.max_body_size));
            }
            submission.inputs.push(input);
        }
        Ok(submission)
    }
}
