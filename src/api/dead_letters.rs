//! Lists, opens and replays dead letters.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::{reader::Reader, reply::Refusal};
use crate::{
    dlq::{
        Listed, {self},
    },
    outbox::{Filter, Form, LetterId, Reason},
};

const PAGE_LEN: usize = 50;
/// A batch may be megabytes. `postback dlq show` prints all of it.
const MAX_SHOWN_EVENTS: usize = 25;
const MAX_SHOWN_BYTES: usize = 64 << 10;

/// The way back from a dead letter to its sink, which only the pipeline knows.
#[async_trait]
pub trait Replay: Send + Sync {
    /// Queues a letter's events again and says how many. `force` accepts a double count.
    async fn replay(&self, batch_id: &str, force: bool) -> Result<u64, Refusal>;
}

#[derive(Deserialize)]
pub struct ListQuery {
    sink: Option<String>,
    reason: Option<Reason>,
    before: Option<LetterId>,
}

#[derive(Serialize)]
pub struct Listing {
    letters: Vec<Listed>,
    /// The `before` of the next page, if there is one.
    older: Option<String>,
}

#[derive(Serialize)]
pub struct Shown {
    #[serde(flatten)]
    listed: Listed,
    /// As text, because a browser's JSON parser rounds long numbers. `None` when withheld.
    events: Option<Vec<String>>,
}

pub async fn list(reader: &Reader, query: ListQuery) -> Result<Listing, Refusal> {
    let filter = Filter { destination: query.sink, reason: query.reason, ..Filter::default() };
    let page = reader.read(move |store| dlq::page(store, &filter, query.before, PAGE_LEN + 1));
    let mut letters = page.await?;
    let has_more = letters.len() > PAGE_LEN;
    letters.truncate(PAGE_LEN);
    let older = letters.last().filter(|_| has_more).map(|last| last.entry.id.to_string());
    Ok(Listing { letters, older })
}

/// Input that was kept as it came may hold plain personal data, and is shown only if `is_local`.
pub async fn open(reader: &Reader, batch_id: &str, is_local: bool) -> Result<Shown, Refusal> {
    let batch_id = batch_id.to_owned();
    let opened = reader.read(move |store| dlq::Opened::read(store, &batch_id)).await?;
    let dlq::Opened { listed, records } = opened.ok_or(Refusal::NoSuchLetter)?;
    let events = records.iter().take(MAX_SHOWN_EVENTS).map(|record| {
        let (shown, rest) = record.body().split_at(record.body().len().min(MAX_SHOWN_BYTES));
        String::from_utf8_lossy(shown).into_owned() + if rest.is_empty() { "" } else { "…" }
    });
    let may_show = is_local || listed.entry.letter.form == Form::Encoded;
    Ok(Shown { events: may_show.then(|| events.collect()), listed })
}
