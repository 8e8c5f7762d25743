//! Reads what history has about an event, an order or a person.

use jiff::Timestamp;
use rusqlite::Connection;

use super::{
    KeptBody, KeptEvent,
    blocks::{self, Block},
    delivery::Delivery,
    entry::{Entry, Position},
    index::{Index, Link},
    settings::Settings,
    summary::StepLink,
};
use crate::outbox::{EventStatus, TraceKey, keys::Keys};

/// Bounds the answer for an order id or an address that very many events share.
pub const MAX_EVENTS: usize = 100;
/// How many of an order's latest events are searched for its purchase.
const MAX_ORDER_EVENTS: usize = 1000;
/// An event's entry and its steps are usually in one block, or in a few.
const MAX_CACHED_BLOCKS: usize = 4;

/// All that is kept about one event id.
pub struct EventStory {
    pub key: TraceKey,
    /// Empty if it never reached a sink, or arrived before history was on.
    pub copies: Vec<KeptEvent>,
    /// A pending step is among them only while its sink should still hold the event.
    pub steps: Vec<StoryStep>,
}

pub struct StoryStep {
    pub component: String,
    pub at: Timestamp,
    pub status: EventStatus,
    pub body: Option<KeptBody>,
}

pub struct Lookup<'a, 'k> {
    db: &'a Connection,
    keys: &'a mut Keys<'k>,
    index: Index,
    cache: Vec<(Block, Vec<Entry>)>,
}

impl<'a, 'k> Lookup<'a, 'k> {
    /// `None` if history has never been on.
    pub fn open(db: &'a Connection, keys: &'a mut Keys<'k>) -> rusqlite::Result<Option<Self>> {
        Ok(Settings::load(db)?.map(|_| Self { db, keys, index: Index::new(), cache: Vec::new() }))
    }

    /// The event with this id, and the events of the order with this id.
    pub fn by_id(&mut self, id: &str) -> rusqlite::Result<Vec<EventStory>> {
        let mut links = self.index.links(self.keys, TraceKey::order(id), MAX_EVENTS)?;
        links.push(Link::Event(TraceKey::event(id)));
        self.stories(links)
    }

    /// The events of an order, oldest first.
    pub fn by_order(&mut self, order: TraceKey) -> rusqlite::Result<Vec<EventStory>> {
        let mut links = self.index.links(self.keys, order, MAX_ORDER_EVENTS)?;
        links.reverse();
        self.stories(links)
    }

    /// The state at `sink` of the event with this id and name.
    pub fn delivery(
        &mut self,
        event: TraceKey,
        name: &str,
        sink: &str,
    ) -> rusqlite::Result<Option<Delivery>> {
        let mut track = self.index.track(self.keys, event, sink)?;
        if track.is_none() {
            let at_intake = self.index.summary(self.keys, event)?.unwrap_or_default().tracks;
            track =
                at_intake.into_iter().find(|(component, _)| component == sink).and_then(|it| it.1);
        }
        Ok(track.unwrap_or_default().deliveries.into_iter().find(|it| it.facts.name == name))
    }

    /// The latest events of a person who has one of these keys.
    pub fn by_person(&mut self, persons: &[TraceKey]) -> rusqlite::Result<Vec<EventStory>> {
        let mut links = Vec::new();
        for &person in persons {
            links.extend(self.index.links(self.keys, person, MAX_EVENTS)?);
        }
        self.stories(links)
    }

    fn stories(&mut self, links: Vec<Link>) -> rusqlite::Result<Vec<EventStory>> {
        let mut stories = Vec::<EventStory>::new();
        for link in links {
            let key = match link {
                Link::Copy(position) => self.event(position)?.map(|it| TraceKey::event(&it.id)),
                Link::Event(key) => Some(key),
            };
            if let Some(key) = key.filter(|&key| stories.iter().all(|known| known.key != key)) {
                stories.extend(self.story(key)?);
            }
        }
        Ok(stories)
    }

    pub fn story(&mut self, key: TraceKey) -> rusqlite::Result<Option<EventStory>> {
        let Some(summary) = self.index.summary(self.keys, key)? else { return Ok(None) };
        let mut story = EventStory { key, copies: Vec::new(), steps: Vec::new() };
        for position in summary.copies {
            story.copies.extend(self.event(position)?);
        }
        for (component, at_intake) in summary.tracks {
            let track = self.index.track(self.keys, key, &component)?.or(at_intake);
            for link in track.into_iter().flat_map(|track| [track.steps, track.queued].concat()) {
                story.steps.extend(self.step(link, &story.copies)?);
            }
        }
        Ok((!story.steps.is_empty()).then_some(story))
    }

    fn step(
        &mut self,
        link: StepLink,
        copies: &[KeptEvent],
    ) -> rusqlite::Result<Option<StoryStep>> {
        let Some(Entry::Step(step)) = self.entry(link.position)? else { return Ok(None) };
        let Ok(status) = serde_json::from_str(&step.status) else { return Ok(None) };
        let mut bodies = copies.iter().flat_map(|copy| &copy.bodies);
        let body = bodies.find(|body| Some(body.checksum) == link.body_checksum).cloned();
        Ok(Some(StoryStep { component: step.component.clone(), at: step.at, status, body }))
    }

    pub fn event(&mut self, position: Position) -> rusqlite::Result<Option<KeptEvent>> {
        let Some(Entry::Event(event)) = self.entry(position)? else { return Ok(None) };
        Ok(Some(event.clone()))
    }

    /// `None` if it has expired, or its block is damaged.
    fn entry(&mut self, position: Position) -> rusqlite::Result<Option<&Entry>> {
        let has_it = |(block, _): &&(Block, _)| block.positions.contains(&position);
        if !self.cache.iter().any(|cached| has_it(&cached)) {
            self.cache.truncate(MAX_CACHED_BLOCKS - 1);
            self.cache.splice(..0, blocks::read(self.db, position)?);
        }
        let cached = self.cache.iter().find(has_it);
        Ok(cached.and_then(|(block, all)| all.get((position - block.positions.start) as usize)))
    }
}
