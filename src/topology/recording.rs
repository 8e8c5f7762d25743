//! What routing notes for `trace` and `report`: labels, receipts, and the events that history keeps.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{overflow::WHY_DROPPED, router::Router};
use crate::{
    adjustments::Completed,
    event::{Event, Money, PersonKey, PersonKeyKind, has_email},
    outbox::{Change, EventStatus, Facts, KeptBody, KeptEvent, Label, NewEvent, Receipt, TraceKey},
    sinks::{KeptForm, Refusal},
    transforms::{FilledFields, Targets},
};

/// The name in the totals of what reached a sink and is not an event.
const UNREADABLE_NAME: &str = "(unreadable)";
/// Takes the place of a name that holds an email address.
const PERSONAL_NAME: &str = "(personal)";

/// Follows the events of one change, one at a time.
pub struct Recording<'a> {
    router: &'a Router,
    now: Timestamp,
    /// The transforms that the current event has left, each with its output.
    pub path: Vec<(usize, usize)>,
    /// False for a replayed input that starts where it had failed.
    starts_at_source: bool,
    /// A number for each set of filled fields. Few sets occur.
    fills: BTreeMap<FilledFields, usize>,
    /// For each `identity`, the number of what it filled in the event that it passed last.
    latest_fills: BTreeMap<usize, usize>,
    label: Vec<u8>,
    /// Set while the sinks encode an event.
    draft: Option<Draft>,
    receipts: BTreeMap<Outcome, Receipt>,
    events: Vec<NewEvent>,
}

#[derive(Default)]
struct Draft {
    hashed: Vec<u8>,
    bodies: Vec<KeptBody>,
    /// Whether consent lets any of the sinks have the event.
    is_permitted: bool,
    /// For an adjustment, the people whom its purchase names.
    buyers: Option<Vec<PersonKey>>,
}

/// What the events of one receipt share. The numbers index the plan.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Routed { transform: usize, output: usize },
    Filled { transform: usize, fill: usize },
    Discarded { transform: usize, why: &'static str },
    Skipped { sink: usize, why: &'static str },
    Queued { sink: usize },
    Dropped { sink: usize },
}

impl<'a> Recording<'a> {
    pub fn new(router: &'a Router, now: Timestamp) -> Self {
        let (path, fills, latest_fills, label, receipts, events) = Default::default();
        Self {
            router,
            now,
            path,
            starts_at_source: true,
            fills,
            latest_fills,
            label,
            draft: None,
            receipts,
            events,
        }
    }

    /// For the records of the current event.
    pub fn label(&self) -> &[u8] {
        &self.label
    }

    pub fn start_input(&mut self, source: &str, targets: &Targets) {
        if self.has_history() {
            self.starts_at_source = self.router.plan.sources.get(source) == Some(targets);
        }
    }

    pub fn start_event(&mut self, event: &Event<'_>) {
        let facts = self.facts(event.time, &event.name, event.value);
        self.start(&event.id, event.order_id.as_deref(), facts);
        let buyers = self.router.plan.adjustment_kind(event).map(|_| Vec::new());
        let mut draft = Draft { buyers, ..Draft::default() };
        if self.has_history() {
            event.write_hashed(&mut draft.hashed);
        }
        self.draft = Some(draft);
    }

    /// The next sink counts an adjustment by what it does to the order's value there.
    pub fn completed(
        &mut self,
        event: &Event<'_>,
        Completed { difference, persons, .. }: Completed,
    ) {
        let facts = self.facts(event.time, &event.name, difference);
        self.set_label(&event.id, event.order_id.as_deref(), facts);
        if let Some(draft) = &mut self.draft {
            draft.buyers = Some(persons);
        }
    }

    /// For an event of which only the outcome is kept.
    pub fn start_suppressed(&mut self, event: &Event<'_>) {
        let facts = self.facts(event.time, &event.name, event.value);
        self.start(&event.id, event.order_id.as_deref(), facts.map(|it| Facts { micros: 0, ..it }));
    }

    /// For input that ends before it is parsed as an event. Returns the id that it states.
    pub fn start_unparsed(&mut self, json: &[u8]) -> Option<String> {
        self.start_stated(json, None)
    }

    pub fn filled(&mut self, transform: usize, fields: &FilledFields) {
        if fields.is_empty() {
            self.latest_fills.remove(&transform);
        } else {
            let next = self.fills.len();
            self.latest_fills.insert(transform, *self.fills.entry(fields.clone()).or_insert(next));
        }
    }

    pub fn discarded(&mut self, transform: usize, json: &[u8], why: &'static str) {
        if let Some(id) = self.start_unparsed(json) {
            self.add(Outcome::Discarded { transform, why }, &id, None);
        }
    }

    pub fn queued(&mut self, sink: usize, event: &Event<'_>, body: &[u8]) {
        // Without history, the backlog itself shows what is pending.
        if !self.has_history() {
            return;
        }
        self.add(Outcome::Queued { sink }, &event.id, Some(body));
        let (planned, Some(draft)) = (&self.router.plan.sinks[sink], &mut self.draft) else {
            return;
        };
        draft.is_permitted = true;
        // An adjustment is encoded from hashed events alone.
        let form =
            if draft.buyers.is_some() { KeptForm::AsSent } else { planned.sink.kept_form(event) };
        draft.bodies.extend(match form {
            KeptForm::AsSent => Some(KeptBody::new(&planned.name, body, None)),
            KeptForm::Masked { body: masked, .. } => {
                Some(KeptBody::new(&planned.name, body, Some(&*masked).filter(|it| *it != body)))
            }
            KeptForm::Nothing => None,
        });
    }

    pub fn skipped(&mut self, sink: usize, id: &str, why: &'static str) {
        self.add(Outcome::Skipped { sink, why }, id, None);
        // An adjustment may be skipped before its consent is known, and an `identify` always is.
        if let Some(draft) = self.draft.as_mut().filter(|draft| draft.buyers.is_none()) {
            let forbidding = [Refusal::NO_CONSENT, Refusal::NOT_A_CONVERSION];
            draft.is_permitted |= !forbidding.contains(&Refusal::Skipped(why));
        }
    }

    /// For an event that the sink's buffer had no room for.
    pub fn dropped(&mut self, sink: usize, id: &str) {
        self.add(Outcome::Dropped { sink }, id, None);
        if let Some(draft) = &mut self.draft {
            draft.is_permitted = true;
        }
    }

    /// For input that a sink cannot encode. If it is not an event, returns the id that it states.
    pub fn invalid(&mut self, json: &[u8], arrived_at: Timestamp) -> Option<String> {
        let Some(draft) = &mut self.draft else {
            return self.start_stated(json, self.facts(arrived_at, UNREADABLE_NAME, None));
        };
        draft.is_permitted = true;
        None
    }

    /// Of an event that consent forbade every sink, nothing that describes a person is kept.
    pub fn finish_event(&mut self, event: &Event<'_>, source: &str) {
        let Some(draft) = self.draft.take().filter(|_| self.has_history()) else { return };
        let of_transforms =
            self.path.iter().map(|&(at, output)| &*self.router.plan.outputs[at][output]);
        let outputs = self.starts_at_source.then_some(source).into_iter().chain(of_transforms);
        let kept = KeptEvent {
            id: kept_id(event, &event.id, TraceKey::hashed_event_id),
            order_id: (event.order_id.as_deref())
                .map(|id| kept_id(event, id, TraceKey::hashed_order_id)),
            name: kept_name(&event.name).into(),
            time: event.time,
            received_at: self.now,
            source: source.into(),
            outputs: outputs.map(Into::into).collect(),
            hashed: draft.is_permitted.then(|| draft.hashed.into()),
            bodies: draft.bodies,
        };
        let mut persons = draft.buyers.unwrap_or_default();
        for key in event.person_keys() {
            persons.extend(persons.iter().all(|it| it.digest != key.digest).then_some(key));
        }
        let persons = persons.iter().filter(|_| draft.is_permitted);
        let persons = persons.flat_map(|key| {
            // A search for a Gmail address cannot try every way to place its dots.
            let alias = key.alias.filter(|_| key.kind == PersonKeyKind::Email);
            std::iter::once(key.digest).chain(alias)
        });
        let persons = persons.map(|digest| TraceKey::person(&digest)).collect();
        self.events.push(NewEvent::new(kept, persons));
    }

    /// History has the event from when it arrived, and keeps it again only for the sake of a body.
    pub fn finish_backfilled(&mut self, event: &Event<'_>, source: &str) {
        self.starts_at_source = false;
        self.draft.take_if(|draft| draft.bodies.is_empty());
        self.finish_event(event, source);
    }

    pub fn finish(self, change: &mut Change) {
        change.history = self.events;
        change.receipts.extend(self.receipts.into_values());
    }

    fn has_history(&self) -> bool {
        self.router.plan.history_zone.is_some()
    }

    fn facts(&self, time: Timestamp, name: &str, value: Option<Money>) -> Option<Facts> {
        let (zone, name) = (self.router.plan.history_zone.as_ref()?, kept_name(name));
        Some(Facts {
            day: zone.to_datetime(time).date().into(),
            name: Facts::cut_name(name).into(),
            currency: value.map_or("", |value| value.currency.code()).into(),
            micros: value.map_or(0, |value| value.amount.micros()),
        })
    }

    fn start_stated(&mut self, json: &[u8], facts: Option<Facts>) -> Option<String> {
        let (id, order_id) = Event::stated_ids(json);
        self.start(id.as_deref().unwrap_or_default(), order_id.as_deref(), facts);
        id.map(Into::into)
    }

    /// The branches that an event took are noted only now, because only now is its id known.
    fn start(&mut self, id: &str, order_id: Option<&str>, facts: Option<Facts>) {
        self.set_label(id, order_id, facts);
        for at in 0..self.path.len() {
            let (transform, output) = self.path[at];
            if self.router.plan.outputs[transform][output] != self.router.plan.transforms[transform]
            {
                self.add(Outcome::Routed { transform, output }, id, None);
            }
            if let Some(&fill) = self.latest_fills.get(&transform) {
                self.add(Outcome::Filled { transform, fill }, id, None);
            }
        }
    }

    fn set_label(&mut self, id: &str, order_id: Option<&str>, facts: Option<Facts>) {
        self.label.clear();
        Label { order_id: order_id.filter(|&it| it != id), facts }.write(&mut self.label);
    }

    fn add(&mut self, outcome: Outcome, id: &str, body: Option<&[u8]>) {
        let new = || outcome.receipt(self.router, &self.fills).at(self.now);
        self.receipts.entry(outcome).or_insert_with(new).push(id, &self.label, body);
    }
}

/// Senders often make a lead's id from its email address.
fn kept_id(event: &Event<'_>, id: &str, hash: fn(&str) -> String) -> String {
    if event.is_personal_id(id) { hash(id) } else { id.into() }
}

fn kept_name(name: &str) -> &str {
    if has_email(name) { PERSONAL_NAME } else { name }
}

impl Outcome {
    fn receipt(
        self,
        Router { plan, queues, destinations, .. }: &Router,
        fills: &BTreeMap<FilledFields, usize>,
    ) -> Receipt {
        let name = |transform: usize| &destinations[&plan.transforms[transform]].name;
        match self {
            Self::Routed { transform, output } => {
                let output = plan.outputs[transform][output].clone();
                Receipt::new(name(transform), EventStatus::Routed { output })
            }
            Self::Filled { transform, fill } => {
                let fields = fills.iter().filter(|it| *it.1 == fill).flat_map(|(fields, _)| fields);
                let fields = fields.map(|(&field, &key)| (field.into(), key.into())).collect();
                Receipt::new(name(transform), EventStatus::Filled { fields })
            }
            Self::Discarded { transform, why } => {
                Receipt::new(name(transform), EventStatus::skipped(why))
            }
            Self::Skipped { sink, why } => {
                let needs = plan.sinks[sink].sink.missing_keys(why).map(Into::into);
                Receipt::new(&queues[sink].sink, EventStatus::Skipped { why: why.into(), needs })
            }
            Self::Queued { sink } => Receipt::new(&queues[sink].sink, EventStatus::QUEUED),
            Self::Dropped { sink } => {
                Receipt::new(&queues[sink].sink, EventStatus::Dropped { why: WHY_DROPPED.into() })
            }
        }
    }
}
