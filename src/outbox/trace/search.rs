//! One trace, as a series of short snapshots.
//!
//! The early ones only note which rows match. The last reads those rows again, with history and
//! with all that was written meanwhile, so the answer is true of one moment.

use jiff::Timestamp;
use rusqlite::Connection;

use super::{
    TraceQuery, TraceStep, TracedEvent,
    scan::{ChunksAround, Scan, Table},
};
use crate::outbox::{
    EventStatus, SinkCounter, counters,
    history::{EventStory, Lookup},
    keys::KeyStore,
};

pub struct Search {
    query: TraceQuery,
    keys: KeyStore,
    /// `None` before the first snapshot.
    scans: Option<Vec<Scan>>,
}

impl Search {
    pub fn new(query: TraceQuery) -> Self {
        Self { query, keys: KeyStore::default(), scans: None }
    }

    /// Works on one snapshot. Returns the events, oldest first, once it has them.
    pub fn advance(&mut self, db: &Connection) -> rusqlite::Result<Option<Vec<TracedEvent>>> {
        let mut stories = None;
        let scans = match self.scans.take() {
            Some(scans) => scans,
            None => {
                let found = stories.insert(self.stories(db)?);
                self.plan(found)
            }
        };
        let id = match &self.query {
            TraceQuery::Id(id) => id.clone(),
            TraceQuery::Person(_) => String::new(),
        };
        let scans = self.scans.insert(scans);
        for scan in scans.iter_mut() {
            if !scan.advance(db, &id)? {
                return Ok(None);
            }
        }
        let has_read_backlog = scans.iter().any(|scan| scan.table == Table::Backlog);
        let mut found = Vec::new();
        for scan in scans.iter() {
            found.extend(scan.events(db, &id)?);
        }
        let stories = stories.map_or_else(|| self.stories(db), Ok)?;
        let steps = stories.iter().flat_map(|story| &story.steps);
        let times = steps.filter(|it| it.status == EventStatus::QUEUED).map(|it| it.at);
        let chunks = (!has_read_backlog).then(|| ChunksAround::find(db, times)).transpose()?;
        let told = stories.into_iter().map(|story| tell(db, story, chunks.as_ref()));
        let told = told.collect::<rusqlite::Result<Vec<_>>>()?;
        Ok(Some(merge(told.into_iter().chain(found))))
    }

    /// History knows where an event is if it has followed it since intake.
    fn plan(&self, stories: &[EventStory]) -> Vec<Scan> {
        let is_known = !stories.is_empty() && stories.iter().all(|it| !it.copies.is_empty());
        let tables: &[_] = match self.query {
            TraceQuery::Person(_) => &[],
            TraceQuery::Id(_) if is_known => &[Table::Receipts],
            TraceQuery::Id(_) => &[Table::Backlog, Table::DeadLetters, Table::Receipts],
        };
        tables.iter().copied().map(Scan::new).collect()
    }

    fn stories(&mut self, db: &Connection) -> rusqlite::Result<Vec<EventStory>> {
        self.keys.read(db, Timestamp::now(), |keys| match (Lookup::open(db, keys)?, &self.query) {
            (None, _) => Ok(Vec::new()),
            (Some(mut history), TraceQuery::Id(id)) => history.by_id(id),
            (Some(mut history), TraceQuery::Person(persons)) => history.by_person(persons),
        })
    }
}

/// Completes what history knows with the state of the backlog, which is left to a scan without `chunks`.
fn tell(
    db: &Connection,
    story: EventStory,
    chunks: Option<&ChunksAround>,
) -> rusqlite::Result<TracedEvent> {
    let EventStory { key, copies, steps } = story;
    let mut event = TracedEvent { key: key.short(), ..TracedEvent::default() };
    if let Some(copy) = copies.into_iter().next() {
        (event.event_id, event.order_id) = (Some(copy.id), copy.order_id);
        event.event_name = Some(copy.name);
    }
    let mut unfound = Vec::new();
    for step in steps {
        let mut step =
            TraceStep { body: step.body, ..TraceStep::new(step.component, step.at, step.status) };
        if step.status != EventStatus::QUEUED {
            event.steps.push(step);
        } else if let Some(chunks) = chunks {
            let status = chunks.status_of(db, key, &step.component, step.at)?;
            let list = if status.is_some() { &mut event.steps } else { &mut unfound };
            step.status = status.unwrap_or(EventStatus::Lost);
            list.push(step);
        }
    }
    // Where one copy is still queued, the others have been settled.
    for mut step in unfound {
        if !has_lost_events(db, &step.component)? {
            step.status = EventStatus::NoTrace;
        }
        let explains_it = |it: &TraceStep| {
            let is_open = matches!(it.status, EventStatus::Pending { .. }) || it.lacks_outcome();
            it.component == step.component && is_open
        };
        event.steps.extend((!event.steps.iter().any(explains_it)).then_some(step));
    }
    Ok(event)
}

/// If a sink has lost none, an event that has left its queue did so while history could not record it.
fn has_lost_events(db: &Connection, sink: &str) -> rusqlite::Result<bool> {
    let mut has_lost = false;
    counters::for_each(db, |component, counter, value| {
        has_lost |= component == sink && counter == SinkCounter::Lost.into() && value > 0;
    })?;
    Ok(has_lost)
}

fn merge(parts: impl Iterator<Item = TracedEvent>) -> Vec<TracedEvent> {
    let mut events = Vec::<TracedEvent>::new();
    for part in parts {
        match events.iter_mut().find(|event| event.key == part.key) {
            Some(event) => event.merge(part),
            None => events.push(part),
        }
    }
    events.retain(|event| !event.steps.is_empty());
    events.iter_mut().for_each(|event| event.steps.sort_by_key(|step| step.at));
    events.sort_by_key(|event| event.steps[0].at);
    events
}
