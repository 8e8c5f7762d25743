//! A person's latest answer for each purpose. A refusal is kept under every key of theirs.

use super::{
    node::{DecodeError, Grant, Refusal},
    patch::Patch,
    people::Person,
    store::Store,
    time::{Clock, Millis},
};
use crate::event::{
    Consent, Event, PersonKeyKind,
    fields::{ConsentFields, FieldSpec},
};

const SPECS: &ConsentFields<FieldSpec> = &ConsentFields::SPECS;

pub struct Answers([Purpose; 5]);

struct Purpose {
    spec: &'static FieldSpec,
    /// What the event says. True is a grant.
    stated: Option<bool>,
    /// The latest answer, which may be the event's.
    latest: Option<Answer>,
}

#[derive(Clone, Copy)]
struct Answer {
    is_granted: bool,
    at: Millis,
    /// `None` for the event's own answer.
    through: Option<PersonKeyKind>,
}

impl Answers {
    /// Weighs the event's answers against the remembered ones, and stores the refusals that stand.
    pub fn settle(event: &Event<'_>, person: &Person, store: &mut Store<'_, '_>) -> Self {
        let mut answers = Self::stated_by(event);
        for (node, through) in person.nodes(store) {
            for &Grant { purpose, at, .. } in &node.grants {
                answers.weigh(purpose, Answer { is_granted: true, at, through: Some(through) });
            }
        }
        let mut stored = Vec::new();
        for &(key, through) in person.keys.iter().chain(&person.doubtful_keys) {
            let refusal = |at| Answer { is_granted: false, at, through: Some(through) };
            let refusals = store.refusals(key);
            match &refusals {
                Ok(all) => all.iter().for_each(|it| answers.weigh(it.purpose, refusal(it.at))),
                // Something was refused. An answer in the event still wins.
                Err(_) => answers.weigh(SPECS.ad_user_data.tag, refusal(store.clock.at)),
            }
            stored.push((key, refusals));
        }
        for purpose in &mut answers.0 {
            if let Some(is_granted) = purpose.stated {
                purpose.weigh(Answer { is_granted, at: store.clock.at, through: None });
            }
        }
        let standing = answers.refusals();
        for (key, refusals) in stored {
            if refusals != Ok(standing.clone()) && !matches!(refusals, Err(DecodeError::Newer(_))) {
                store.set_refusals(key, &standing);
            }
        }
        answers
    }

    /// Whether the person allows the use of their data for advertising now.
    pub fn current(&self) -> Consent {
        Consent { ad_user_data: self.0[0].latest.map(|it| it.is_granted), ..Consent::default() }
    }

    /// The same for the event, whose own answer wins even if the person has given a later one.
    pub fn for_event(&self) -> Consent {
        let current = self.current();
        Consent { ad_user_data: self.0[0].stated.or(current.ad_user_data), ..current }
    }

    pub fn fill(&self, patch: &mut Patch) {
        let mut has_filled = false;
        for purpose in self.0.iter().filter(|purpose| purpose.stated.is_none()) {
            if let Some(Answer { is_granted, through: Some(through), .. }) = purpose.latest {
                patch.fill(purpose.spec.path, purpose.value(is_granted), through);
                has_filled = true;
            }
        }
        // An answer such as `consent: false` no longer covers every purpose once it is an object.
        for purpose in self.0.iter().filter(|_| has_filled) {
            if let Some(is_granted) = purpose.stated {
                patch.restate(purpose.spec.path, purpose.value(is_granted));
            }
        }
    }

    pub fn learn(&self, grants: &mut Vec<Grant>, clock: Clock) {
        for purpose in self.0.iter().filter(|purpose| purpose.stated == Some(true)) {
            match grants.iter_mut().find(|grant| grant.purpose == purpose.spec.tag) {
                Some(grant) => {
                    clock.advance(&mut grant.at, clock.at);
                    clock.refresh(&mut grant.seen);
                }
                None => grants.push(Grant {
                    purpose: purpose.spec.tag,
                    at: clock.at,
                    seen: clock.intake,
                }),
            }
        }
    }

    fn stated_by(event: &Event<'_>) -> Self {
        let Consent { ad_user_data, ad_personalization, analytics, ad_storage, limited_data_use } =
            event.consent;
        // The parsed event does not tell `false` from no answer.
        let written = event.json.member("consent").and_then(|it| it.member("limited_data_use"));
        let is_stated = limited_data_use || written.is_some_and(|it| !it.is_null());
        let stated = [
            (&SPECS.ad_user_data, ad_user_data),
            (&SPECS.ad_personalization, ad_personalization),
            (&SPECS.analytics, analytics),
            (&SPECS.ad_storage, ad_storage),
            (&SPECS.limited_data_use, is_stated.then_some(!limited_data_use)),
        ];
        Self(stated.map(|(spec, stated)| Purpose { spec, stated, latest: None }))
    }

    fn weigh(&mut self, tag: u16, answer: Answer) {
        self.0.iter_mut().filter(|it| it.spec.tag == tag).for_each(|it| it.weigh(answer));
    }

    fn refusals(&self) -> Vec<Refusal> {
        let refusal = |Purpose { spec, latest, .. }: &Purpose| {
            latest.filter(|it| !it.is_granted).map(|it| Refusal { purpose: spec.tag, at: it.at })
        };
        self.0.iter().filter_map(refusal).collect()
    }
}

impl Purpose {
    /// Of two answers with the same time, the one that is weighed later wins.
    fn weigh(&mut self, answer: Answer) {
        if self.latest.is_none_or(|latest| latest.at <= answer.at) {
            self.latest = Some(answer);
        }
    }

    /// `limited_data_use: true` is the one refusal that is written as true.
    fn value(&self, is_granted: bool) -> bool {
        is_granted != (self.spec.tag == SPECS.limited_data_use.tag)
    }
}
