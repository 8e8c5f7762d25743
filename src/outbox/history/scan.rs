//! Reads the events of a period in the order of their arrival, with what one sink did with each.

use std::{ops::Range, sync::Arc};

use jiff::{SignedDuration, Timestamp};
use rusqlite::Connection;

use super::{
    DeliveryKey, KeptEvent, SeenDelivery,
    blocks::{self, Block},
    entry::{Entry, Position},
    index::Index,
    settings::Settings,
    summary::MAX_NAMES,
};
use crate::{
    account::Account,
    outbox::{
        Facts, StoreError, TraceKey,
        error::is_damage,
        keys::{KeyStore, Keys},
        read_pool::{QueryCost, ReadPool},
        receipts::AccountDigest,
    },
};

/// A page ends with the block that reaches any of these.
const MAX_PAGE_EVENTS: usize = 1000;
const MAX_PAGE_BYTES: usize = 1 << 20;
const MAX_PAGE_BLOCKS: usize = 64;
/// How far an event's own time may be ahead of its arrival, and the event still be found.
const MAX_TIME_AHEAD: SignedDuration = SignedDuration::from_hours(7 * 24);

#[derive(Clone)]
pub struct ScanQuery {
    pub sink: Arc<str>,
    pub account: Account,
    /// Of the events' own times.
    pub period: Range<Timestamp>,
}

/// It covers what history held when it was opened. Each page is a short snapshot.
pub struct HistoryScan {
    pool: ReadPool,
    query: ScanQuery,
    keys: KeyStore,
    positions: Range<Position>,
}

/// A place in a scan. The default is its start.
#[derive(Clone, Copy, Debug, Default)]
pub struct ScanCursor(Position);

#[derive(Default)]
pub struct ScanPage {
    pub events: Vec<ScannedEvent>,
    /// `None` at the end of the scan.
    pub next: Option<ScanCursor>,
    /// Whether it passed over entries that are damaged, or were evicted during the scan.
    pub has_gap: bool,
}

pub struct ScannedEvent {
    /// A page that is read from here starts with this event.
    pub cursor: ScanCursor,
    pub event: KeptEvent,
    /// `None` if history cannot tell.
    pub past: Option<PastDelivery>,
}

/// What has become of an event at the sink so far.
pub struct PastDelivery {
    pub seen: SeenDelivery,
    /// Whether the event reached some sinks again later.
    pub has_later_copy: bool,
    /// Whether the sink has never had it.
    pub is_new: bool,
    pub is_pending: bool,
    pub is_sent: bool,
    pub is_in_doubt: bool,
    /// The test mode of the sink's account does not count as another.
    pub is_sent_to_other_account: bool,
    /// To this sink's account, as happens when a sink is renamed.
    pub is_sent_by_other_sink: bool,
}

impl HistoryScan {
    pub(in crate::outbox) async fn open(
        pool: ReadPool,
        query: ScanQuery,
    ) -> Result<Self, StoreError> {
        let since = query.period.start.checked_sub(MAX_TIME_AHEAD).unwrap_or(Timestamp::MIN);
        let positions = pool.run(QueryCost::Search, move |db| arrived_since(db, since)).await?;
        Ok(Self { pool, query, keys: KeyStore::default(), positions })
    }

    pub async fn page(&self, ScanCursor(from): ScanCursor) -> Result<ScanPage, StoreError> {
        let positions = from.max(self.positions.start)..self.positions.end;
        let (query, mut store) = (self.query.clone(), self.keys.share());
        let read = move |db: &_| {
            store.read(db, Timestamp::now(), |keys| query.read_page(db, keys, positions.clone()))
        };
        self.pool.run(QueryCost::Search, read).await
    }
}

impl ScanQuery {
    fn read_page(
        &self,
        db: &Connection,
        keys: &mut Keys<'_>,
        mut unread: Range<Position>,
    ) -> rusqlite::Result<ScanPage> {
        let (mut page, mut num_bytes) = (ScanPage::default(), 0);
        for _ in 0..MAX_PAGE_BLOCKS {
            let is_full = page.events.len() >= MAX_PAGE_EVENTS || num_bytes >= MAX_PAGE_BYTES;
            if is_full || unread.is_empty() {
                break;
            }
            let Some((Block { positions, .. }, entries)) = blocks::read(db, unread.start)? else {
                let next = blocks::ends(db, unread.start + 1)?;
                unread.start = next.map_or(unread.end, |(next, _)| next.positions.start);
                page.has_gap = true;
                continue;
            };
            page.has_gap |= (entries.len() as u64) < positions.end - positions.start;
            for (position, entry) in positions.clone().zip(entries) {
                let Entry::Event(mut event) = entry else { continue };
                if unread.contains(&position) && self.period.contains(&event.time) {
                    event.bodies = Vec::new();
                    num_bytes += event.hashed.as_ref().map_or(0, |hashed| hashed.len());
                    let past = self.past(keys, &event, position)?;
                    page.events.push(ScannedEvent { cursor: ScanCursor(position), event, past });
                }
            }
            unread.start = positions.end;
        }
        page.next = (!unread.is_empty()).then_some(ScanCursor(unread.start));
        Ok(page)
    }

    fn past(
        &self,
        keys: &mut Keys<'_>,
        event: &KeptEvent,
        position: Position,
    ) -> rusqlite::Result<Option<PastDelivery>> {
        let (index, sink) = (Index::new(), Arc::clone(&self.sink));
        let name = Some(Facts::cut_name(&event.name).to_owned());
        let key = DeliveryKey { event: TraceKey::event(&event.id), sink, name };
        let Some(summary) = index.summary(keys, key.event)? else { return Ok(None) };
        let account = AccountDigest::from(&self.account);
        let (mut own, mut is_sent_by_other_sink) = (None, false);
        for (component, at_intake) in summary.tracks {
            let Some(track) = index.track(keys, key.event, &component)?.or(at_intake) else {
                // Its key is damaged.
                if *component == *self.sink {
                    return Ok(None);
                }
                continue;
            };
            let is_full = track.deliveries.len() >= MAX_NAMES;
            let delivery = track.deliveries.into_iter().find(|it| key.matches(it));
            if *component != *self.sink {
                is_sent_by_other_sink |= delivery.is_some_and(|it| it.sent_to.contains(&account));
            } else if delivery.is_none() && is_full {
                return Ok(None);
            } else {
                own = delivery;
            }
        }
        let sent_to = own.as_ref().map_or(&[][..], |it| &it.sent_to);
        let test_account = AccountDigest::from(&self.account.in_test_mode());
        Ok(Some(PastDelivery {
            has_later_copy: summary.copies.last().is_some_and(|&last| last > position),
            is_new: own.is_none(),
            is_pending: own.as_ref().is_some_and(|it| it.num_queued > 0),
            is_sent: sent_to.contains(&account),
            is_in_doubt: own.as_ref().is_some_and(|it| it.is_in_doubt),
            is_sent_to_other_account: sent_to.iter().any(|&it| it != account && it != test_account),
            is_sent_by_other_sink,
            seen: SeenDelivery { key, delivery: own },
        }))
    }
}

/// The positions of the blocks that hold what arrived since then, and has not expired.
fn arrived_since(db: &Connection, since: Timestamp) -> rusqlite::Result<Range<Position>> {
    let Some(settings) = Settings::load(db)? else { return Ok(0..0) };
    let Some((oldest, newest)) = blocks::ends(db, settings.log_start)? else { return Ok(0..0) };
    let since = since.max(settings.oldest_kept(Timestamp::now())).as_millisecond();
    let clauses = "WHERE first >= ? AND newest_at >= ? ORDER BY first";
    let first = match blocks::select(db, clauses, (oldest.positions.start, since)) {
        Err(error) if is_damage(&error) => Some(oldest),
        first => first?,
    };
    Ok(first.map_or(0..0, |first| first.positions.start..newest.positions.end))
}
