//! The steps that one event takes through the transform.

use std::time::Duration;

use super::{
    clicks,
    consent::Answers,
    facts,
    key::Placeholders,
    patch::{Joined, Patch},
    people::{People, Person},
    purchases,
    store::{Spaces, Store},
    time::Clock,
};
use crate::{
    event::{Arrival, Event, Standard},
    outbox::KeyDraft,
    sinks::{ConsentMode, ConsentPurpose},
};

pub struct Identity {
    pub(super) spaces: Spaces,
    pub(super) retention: Duration,
    pub(super) consent: ConsentMode,
    pub(super) sets_customer_type: bool,
    pub(super) placeholders: Placeholders,
}

impl Identity {
    /// Input that is not an event passes unchanged, and is refused by the sinks.
    pub fn join(&self, json: &[u8], arrival: Arrival<'_>, keys: &mut KeyDraft<'_>) -> Joined {
        let Ok(event) = Event::parse(json, arrival) else { return Joined::default() };
        let clock = Clock::new(event.time, arrival.time, self.retention);
        let mut people = People::new(Store::new(&self.spaces, keys, clock));
        let person = people.place(&event, &self.placeholders);

        let answers = Answers::settle(&event, &person, &mut people.store);
        let allows = |consent| self.consent.allows(ConsentPurpose::Advertising, consent);
        let has_consent = allows(answers.current()) && allows(answers.for_event());

        let mut patch = Patch::default();
        let is_identify = event.is_identify();
        if !is_identify {
            answers.fill(&mut patch);
            if has_consent {
                self.fill(&event, &person, &people.store, &mut patch);
            }
        }
        // An invalid event may have no time, without which its facts cannot be put in order.
        if has_consent && event.error().is_none() {
            learn(&event, &person, &answers, &mut people);
            people.store.save();
        }
        Joined { is_identify, ..patch.apply(event.json) }
    }

    fn fill(&self, event: &Event<'_>, person: &Person, store: &Store<'_, '_>, patch: &mut Patch) {
        let nodes = person.nodes(store);
        clicks::fill(event, &nodes, patch);
        facts::fill(event, &nodes, patch);
        if self.sets_customer_type && event.standard == Some(Standard::Purchase) && person.is_known
        {
            purchases::fill(event, &nodes, patch);
        }
    }
}

fn learn(event: &Event<'_>, person: &Person, answers: &Answers, people: &mut People<'_, '_>) {
    let Some(home) = person.home else { return };
    // Whoever typed a name or a number into an anonymous browser may not be its owner.
    let traits = if home.is_personal() { people.traits_of(event, home) } else { Vec::new() };
    let (clock, nodes) = (people.store.clock, person.nodes(&people.store));
    let mut node = people.store.loaded(home).clone();
    if home.is_personal() {
        clicks::adopt(&nodes, &mut node.clicks, clock);
    }
    clicks::learn(event, &nodes, &mut node.clicks, clock);
    facts::learn(event, traits, &mut node.facts, clock);
    answers.learn(&mut node.grants, clock);
    if person.is_known {
        purchases::learn(event, &nodes, &mut node.first_orders);
    }
    *people.store.edit(home) = node;
}
