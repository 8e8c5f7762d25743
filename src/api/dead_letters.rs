//! Lists, shows and replays dead letters.

use std::sync::Arc;

use axum::{
    Extension, Json,
    extract::{
        Path, Query, State,
        rejection::{PathRejection, QueryRejection},
    },
};
use http::HeaderMap;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{error::ApiError, guard, guard::PeerIp, state::ApiState};
use crate::{
    dlq::{
        LetterView,
        replay::{NotReplayed, ReplayOptions, ReplayOutcome},
    },
    outbox::{LetterCursor, LetterFilter, LetterForm, LetterId, Reason},
};

const PAGE_LEN: usize = 50;
/// A batch may be megabytes. `postback dlq show` prints all of it.
const MAX_SHOWN_EVENTS: usize = 25;
const MAX_SHOWN_BYTES: usize = 64 << 10;

#[derive(Deserialize)]
pub struct ListQuery {
    sink: Option<String>,
    reason: Option<Reason>,
    before: Option<LetterId>,
}

#[derive(Deserialize)]
pub struct ReplayQuery {
    /// Accepts that the platform may count the events twice.
    #[serde(default)]
    force: bool,
}

#[derive(Serialize)]
pub struct LetterPage {
    letters: Vec<LetterView<'static>>,
    /// The `before` of the next page, if there is one.
    older: Option<String>,
}

#[derive(Serialize)]
pub struct LetterExcerpt {
    #[serde(flatten)]
    letter: LetterView<'static>,
    /// As text, because a browser's JSON parser rounds long numbers. `None` when withheld.
    events: Option<Vec<String>>,
}

pub async fn list(
    State(state): State<Arc<ApiState>>,
    query: Result<Query<ListQuery>, QueryRejection>,
) -> Result<Json<LetterPage>, ApiError> {
    let Query(ListQuery { sink, reason, before }) = query?;
    let filter = LetterFilter { destination: sink, reason, ..LetterFilter::default() };
    let cursor = LetterCursor::NewestBefore(before.unwrap_or(LetterId::MAX));
    let mut letters =
        state.outbox.reader().dead_letters().page(&filter, cursor, PAGE_LEN + 1).await?;
    let has_more = letters.len() > PAGE_LEN;
    letters.truncate(PAGE_LEN);
    let older = letters.last().filter(|_| has_more).map(|last| last.id.to_string());
    Ok(Json(LetterPage { letters: letters.into_iter().map(LetterView::new).collect(), older }))
}

/// Original input may hold plain personal data, so it is shown only to a client on this machine.
pub async fn show(
    State(state): State<Arc<ApiState>>,
    batch_id: Result<Path<String>, PathRejection>,
    Extension(PeerIp(peer)): Extension<PeerIp>,
    headers: HeaderMap,
) -> Result<Json<LetterExcerpt>, ApiError> {
    let found = state.outbox.reader().dead_letters().get(&batch_id?).await?;
    let (letter, records) = found.ok_or(ApiError::NoSuchLetter)?;
    let events = records.iter().take(MAX_SHOWN_EVENTS).map(|record| {
        let (shown, rest) = record.body().split_at(record.body().len().min(MAX_SHOWN_BYTES));
        String::from_utf8_lossy(shown).into_owned() + if rest.is_empty() { "" } else { "…" }
    });
    let may_show = letter.header.form == LetterForm::Encoded || guard::is_local(&headers, peer);
    Ok(Json(LetterExcerpt {
        letter: LetterView::new(letter),
        events: may_show.then(|| events.collect()),
    }))
}

pub async fn replay(
    State(state): State<Arc<ApiState>>,
    batch_id: Result<Path<String>, PathRejection>,
    query: Result<Query<ReplayQuery>, QueryRejection>,
) -> Result<Json<Value>, ApiError> {
    let options = ReplayOptions { allows_duplicates: query?.force, ..ReplayOptions::default() };
    Err(match state.replayer.replay(&batch_id?, &options).await? {
        ReplayOutcome::Replayed(count) => return Ok(Json(json!({ "replayed": count.events }))),
        ReplayOutcome::Gone => ApiError::NoSuchLetter,
        ReplayOutcome::Left(NotReplayed::MayCountTwice(risk)) => {
            ApiError::MayDoubleCount(risk.to_string())
        }
        ReplayOutcome::Left(NotReplayed::OutboxFull) => ApiError::OutboxFull,
        ReplayOutcome::Left(reason) => ApiError::NotReplayable(reason.to_string()),
    })
}
