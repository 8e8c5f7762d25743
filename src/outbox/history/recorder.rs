//! Records the events and the receipts of one transaction.

use std::collections::{HashMap, hash_map};

use jiff::Timestamp;
use rusqlite::Connection;

use super::{
    NewEvent,
    appender::Appender,
    blocks,
    delivery::{Delivery, DeliveryKey, Transition},
    entry::{Entry, Position, Step},
    index::{Index, Link},
    open_event::OpenEvent,
    settings::Settings,
    summary::{StepLink, Track},
    totals::Increments,
};
use crate::outbox::{
    Facts, Receipt, TraceKey,
    keys::Keys,
    receipts::{self, ReceiptEvent},
    sql::to_json,
};

/// The one way by which a receipt is stored, with history or without.
pub struct Recorder<'a> {
    db: &'a Connection,
    now: Timestamp,
    /// Opened on first use, and then `None` if history has never been on.
    history: Option<Option<HistoryWriter<'a>>>,
}

struct HistoryWriter<'a> {
    is_on: bool,
    /// False once history is off and all its events have expired.
    has_events: bool,
    now: Timestamp,
    log: Appender<'a>,
    index: Index,
    events: HashMap<TraceKey, OpenEvent>,
    totals: Increments,
}

impl<'a> Recorder<'a> {
    pub fn new(db: &'a Connection, now: Timestamp) -> Self {
        Self { db, now, history: None }
    }

    pub fn record(
        &mut self,
        keys: &mut Keys<'_>,
        events: &[NewEvent],
        receipts: &[Receipt],
    ) -> rusqlite::Result<()> {
        let (db, now) = (self.db, self.now);
        if events.is_empty() && receipts.is_empty() {
            return Ok(());
        }
        let Some(history) = self.history(keys)? else {
            return receipts.iter().try_for_each(|it| receipts::insert(db, it, &it.events, now));
        };
        events.iter().try_for_each(|event| history.add_event(keys, event))?;
        for receipt in receipts {
            let unknown = history.add_receipt(keys, receipt)?;
            receipts::insert(db, receipt, unknown, now)?;
        }
        Ok(())
    }

    /// The deliveries that match `key`, with all that this transaction has done to them.
    pub(super) fn deliveries(
        &mut self,
        keys: &mut Keys<'_>,
        key: &DeliveryKey,
    ) -> rusqlite::Result<Vec<Delivery>> {
        let Some((event, index)) = self.event(keys, key.event)? else { return Ok(Vec::new()) };
        let track = event.read_track(index, keys, &key.sink)?.unwrap_or_default();
        Ok(track.deliveries.into_iter().filter(|it| key.matches(it)).collect())
    }

    pub(super) fn update(
        &mut self,
        keys: &mut Keys<'_>,
        key: &DeliveryKey,
        update: impl FnMut(&mut Delivery),
    ) -> rusqlite::Result<()> {
        let Some((event, index)) = self.event(keys, key.event)? else { return Ok(()) };
        let track = event.track(index, keys, &key.sink)?;
        track.deliveries.iter_mut().filter(|it| key.matches(it)).for_each(update);
        Ok(())
    }

    fn event(
        &mut self,
        keys: &mut Keys<'_>,
        key: TraceKey,
    ) -> rusqlite::Result<Option<(&mut OpenEvent, &Index)>> {
        let Some(history) = self.history(keys)? else { return Ok(None) };
        history.open_event(keys, key, false)?;
        Ok(history.events.get_mut(&key).map(|event| (event, &history.index)))
    }

    fn history(&mut self, keys: &mut Keys<'_>) -> rusqlite::Result<Option<&mut HistoryWriter<'a>>> {
        if self.history.is_none() {
            self.history = Some(HistoryWriter::open(self.db, keys, self.now)?);
        }
        Ok(self.history.as_mut().and_then(Option::as_mut))
    }

    /// Treats every event as one that history does not keep, and so touches no log and no index.
    pub fn record_outcomes(&self, receipts: &[Receipt]) -> rusqlite::Result<()> {
        let mut totals = Increments::default();
        for receipt in receipts {
            for event in &receipt.events {
                count(&mut totals, &mut Track::default(), receipt, event.facts.as_deref());
            }
            receipts::insert(self.db, receipt, &receipt.events, self.now)?;
        }
        totals.save(self.db, self.now)
    }

    pub fn finish(self, keys: &mut Keys<'_>) -> rusqlite::Result<()> {
        let Some(Some(HistoryWriter { mut log, index, events, totals, .. })) = self.history else {
            return Ok(());
        };
        log.flush()?;
        events.into_values().try_for_each(|event| event.save(&index, keys))?;
        totals.save(self.db, self.now)
    }
}

impl<'a> HistoryWriter<'a> {
    fn open(
        db: &'a Connection,
        keys: &mut Keys<'_>,
        now: Timestamp,
    ) -> rusqlite::Result<Option<Self>> {
        let Some(settings) = Settings::load(db)? else { return Ok(None) };
        let index = Index::new();
        Ok(Some(Self {
            is_on: settings.is_on,
            has_events: settings.is_on || blocks::ends(db, settings.log_start)?.is_some(),
            now,
            log: Appender::new(db, index.extent(keys)?.end, now)?,
            index,
            events: HashMap::new(),
            totals: Increments::default(),
        }))
    }

    fn add_event(&mut self, keys: &mut Keys<'_>, event: &NewEvent) -> rusqlite::Result<()> {
        let NewEvent { key, order, persons, entry } = event;
        let position = self.log.append(entry)?;
        self.open_event(keys, *key, true)?;
        if let Some(OpenEvent { summary, .. }) = self.events.get_mut(key) {
            summary.add_copy(position);
            order.iter().for_each(|&order| _ = summary.set_order(order));
        }
        let mut linked = order.iter().chain(persons);
        linked.try_for_each(|&from| self.index.put(keys, from, &Link::Copy(position)))
    }

    /// Returns the events that history does not keep.
    fn add_receipt<'r>(
        &mut self,
        keys: &mut Keys<'_>,
        receipt: &'r Receipt,
    ) -> rusqlite::Result<Vec<&'r ReceiptEvent>> {
        let (mut unknown, mut position) = (Vec::new(), None);
        for event in &receipt.events {
            match event.key {
                Some(key) if self.open_event(keys, key, self.is_on)? => {
                    let position = match position {
                        Some(position) => position,
                        None => *position.insert(self.append_step(receipt)?),
                    };
                    self.add_step(keys, key, receipt, event, position)?;
                }
                _ => {
                    count(&mut self.totals, &mut Track::default(), receipt, event.facts.as_deref());
                    unknown.push(event);
                }
            }
        }
        Ok(unknown)
    }

    fn add_step(
        &mut self,
        keys: &mut Keys<'_>,
        key: TraceKey,
        receipt: &Receipt,
        event: &ReceiptEvent,
        position: Position,
    ) -> rusqlite::Result<()> {
        let Some(open) = self.events.get_mut(&key) else { return Ok(()) };
        if let Some(order) = event.order.filter(|&order| open.summary.set_order(order)) {
            self.index.put(keys, order, &Link::Event(key))?;
        }
        // A record that comes back from SQS has lost its facts.
        let transition = Transition::of(receipt);
        let may_borrow = event.facts.is_none() && transition == Some(Transition::Queue);
        let at_other_sink = may_borrow.then(|| open.first_facts().cloned()).flatten();
        let track = open.track(&self.index, keys, &receipt.component)?;
        let at_this_sink = track.deliveries.first().filter(|_| event.facts.is_none());
        let known = at_this_sink.map(|it| it.facts.clone()).or(at_other_sink);
        count(&mut self.totals, track, receipt, event.facts.as_deref().or(known.as_ref()));
        track.add_step(StepLink { position, body_checksum: event.body_checksum }, transition);
        Ok(())
    }

    fn append_step(&mut self, receipt: &Receipt) -> rusqlite::Result<Position> {
        let (component, status) = (receipt.component.to_string(), to_json(&receipt.status)?);
        let at = receipt.at.unwrap_or(self.now);
        self.log.append(&Entry::Step(Step { component, at, status }).encode())
    }

    /// Returns false if history does not have the event, and may not start to.
    fn open_event(
        &mut self,
        keys: &mut Keys<'_>,
        key: TraceKey,
        may_add: bool,
    ) -> rusqlite::Result<bool> {
        let hash_map::Entry::Vacant(vacant) = self.events.entry(key) else { return Ok(true) };
        let stored = if self.has_events { self.index.summary(keys, key)? } else { None };
        let is_kept = may_add || stored.is_some();
        if is_kept {
            vacant.insert(OpenEvent::new(key, stored));
        }
        Ok(is_kept)
    }
}

fn count(totals: &mut Increments, track: &mut Track, receipt: &Receipt, facts: Option<&Facts>) {
    if let Some((facts, transition)) = facts.zip(Transition::of(receipt)) {
        let sink = &receipt.component;
        track.apply(facts, transition, |facts, state, n| totals.add(sink, facts, state, n));
    }
}
