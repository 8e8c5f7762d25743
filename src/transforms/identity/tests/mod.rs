//! Plays short histories through the transform, in virtual time.

mod clicks;
mod consent;
mod erase;
mod joins;
mod simulation;

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{Identity, IdentityConfig, Joined};
use crate::{
    event::{Arrival, Defaults, Digest},
    outbox::KeyDraft,
};

const START: Timestamp = Timestamp::constant(1_797_840_000, 0);
const ANA: &str = "ana@example.com";

struct Memory {
    identity: Identity,
    keys: KeyDraft<'static>,
    now: Timestamp,
}

impl Memory {
    fn new() -> Self {
        Self::with(json!({}))
    }

    fn with(settings: Value) -> Self {
        let config: IdentityConfig = serde_json::from_value(settings).unwrap();
        Self { identity: config.build("people"), keys: KeyDraft::default(), now: START }
    }

    fn wait_days(&mut self, days: u64) {
        self.now += Duration::from_hours(24 * days);
    }

    /// Each event arrives a second after the one before.
    fn join(&mut self, json: &str) -> Joined {
        self.now += Duration::from_secs(1);
        let arrival = Arrival { time: self.now, id: None, defaults: &Defaults::default() };
        self.identity.join(json.as_bytes(), arrival, &mut self.keys)
    }

    /// What comes out for an event, which is a lead unless it has a name.
    fn pass(&mut self, mut event: Value) -> Value {
        event.as_object_mut().unwrap().entry("event_name").or_insert("lead".into());
        let filled = self.join(&event.to_string()).json;
        filled.map_or(event, |json| serde_json::from_slice(&json).unwrap())
    }

    fn click(&mut self, user: Value, gclid: &str) {
        self.pass(json!({ "user": user, "ids": { "gclid": gclid } }));
    }

    fn gclid_of(&mut self, user: Value) -> Value {
        self.pass(json!({ "user": user }))["ids"]["gclid"].clone()
    }
}

/// Whether a filled value holds the SHA-256 of `text`.
fn is_digest_of(value: &Value, text: &str) -> bool {
    value.as_str().is_some_and(|digests| digests.contains(&Digest::of(text).to_string()))
}

fn days_ago(days: u64) -> String {
    (START - Duration::from_hours(24 * days)).to_string()
}

#[test]
fn what_is_not_filled_stays_as_it_was_written() {
    let mut memory = Memory::new();
    memory.click(json!({ "email": ANA }), "G");
    let event = r#"{"event_name":"lead","value":59.90,"n":12345678901234567890123,"ids":[],"user":{"email":"ana@example.com"}}"#;
    let joined = memory.join(event);
    let expected = event.replace(r#""ids":[],"#, "").replace("}}", r#"},"ids":{"gclid":"G"}}"#);
    assert_eq!(String::from_utf8(joined.json.unwrap()).unwrap(), expected);
    assert_eq!(Vec::from_iter(joined.filled), [("ids.gclid", "user.email")]);
    assert!(joined.has_gained_click);
}

#[test]
fn own_values_win_and_two_addresses_are_not_mixed() {
    let mut memory = Memory::new();
    memory.pass(json!({ "user": {
        "email": ANA, "external_id": "c-1", "first_name": "Ana", "phone": "+12025550143",
        "city": "Lyon", "zip": "69001", "country": "FR", "ip": "203.0.113.9",
    }}));
    let user = &memory
        .pass(json!({ "user": { "email": ANA, "ip": "203.0.113.1", "zip": "10115" } }))["user"];
    assert!(
        is_digest_of(&user["first_name"], "ana") && is_digest_of(&user["phone"], "12025550143")
    );
    assert!(is_digest_of(&user["external_id"], "c-1"));
    assert_eq!((&user["ip"], &user["city"]), (&json!("203.0.113.1"), &Value::Null));
    let user = &memory.pass(json!({ "user": { "external_id": "c-1" } }))["user"];
    assert_eq!((&user["zip"], &user["city"]), (&json!("10115"), &Value::Null));
}

#[test]
fn a_first_order_stays_new_and_the_others_are_returning() {
    let mut memory = Memory::new();
    let mut buy = |order: &str, days, user| {
        let event = json!({ "event_name": "purchase", "order_id": order, "event_time": days_ago(days), "user": user });
        memory.pass(event)["customer_type"].clone()
    };
    let (guest, account) = (json!({ "email": ANA }), json!({ "email": ANA, "external_id": "c-1" }));
    assert_eq!(buy("2", 5, &guest), "new");
    assert_eq!(buy("3", 4, &account), "returning");
    assert_eq!(buy("2", 0, &guest), "new");
    assert_eq!(buy("1", 9, &account), "new", "it came late, and was the first");
    assert_eq!(buy("2", 5, &guest), "new");
    assert_eq!(buy("3", 4, &account), "returning");
    let browser = json!({ "anonymous_id": "b" });
    assert_eq!(buy("4", 0, &browser), Value::Null);
}

#[test]
fn nothing_is_remembered_past_the_retention_and_a_repeat_writes_nothing() {
    let mut memory = Memory::with(json!({ "retention": "10d" }));
    memory.click(json!({ "email": ANA }), "G");
    for expected in [json!("G"), Value::Null] {
        memory.wait_days(6);
        assert_eq!(memory.gclid_of(json!({ "email": ANA })), expected);
    }
    let written = |num_repeats| {
        let mut memory = Memory::new();
        (0..num_repeats)
            .for_each(|_| memory.click(json!({ "email": ANA, "ip": "203.0.113.9" }), "G"));
        Vec::from_iter(memory.keys.into_writes().map(|write| write.value))
    };
    assert_eq!(written(1), written(20));
}
