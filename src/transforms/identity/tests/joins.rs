use super::*;

#[test]
fn a_click_follows_a_browser_to_an_account_and_its_new_address() {
    let mut memory = Memory::new();
    memory.click(json!({ "anonymous_id": "b" }), "G");
    memory.pass(json!({ "user": { "anonymous_id": "b", "email": ANA } }));
    memory.pass(json!({ "user": { "external_id": "1", "email": ANA } }));
    memory.pass(
        json!({ "user": { "external_id": "1", "email": "new@example.com", "anonymous_id": "b" } }),
    );
    assert_eq!(memory.gclid_of(json!({ "email": "New@Example.com" })), "G");
    assert_eq!(memory.gclid_of(json!({ "email": Digest::of(ANA).to_string() })), "G");
}

#[test]
fn a_cart_links_its_browser_and_its_buyer_in_either_order() {
    let visit = json!({ "user": { "anonymous_id": "b" }, "ids": { "cart_token": "c?key=k" } });
    let order = json!({ "user": { "email": ANA }, "ids": { "cart_token": "c" } });
    for events in [[&visit, &order], [&order, &visit]] {
        let mut memory = Memory::new();
        memory.click(json!({ "anonymous_id": "b" }), "G");
        events.into_iter().for_each(|event| drop(memory.pass(event.clone())));
        assert_eq!(memory.gclid_of(json!({ "email": ANA })), "G");
    }
}

#[test]
fn two_people_on_one_key_get_nothing_of_each_other() {
    let (ids, emails) = (["1", "2"], [ANA, "bo@example.com"]);
    for (own, values, shared, value) in [
        ("external_id", ids, "anonymous_id", "b"),
        ("external_id", ids, "email", "family@example.com"),
        ("email", emails, "anonymous_id", "b"),
    ] {
        let mut memory = Memory::new();
        memory.click(json!({ own: values[0], shared: value, "first_name": "Ana" }), "G");
        for user in [
            json!({ own: values[1], shared: value }),
            json!({ own: values[1] }),
            json!({ shared: value }),
        ] {
            let event = memory.pass(json!({ "user": user }));
            assert_eq!([&event["ids"], &event["user"]["first_name"]], [&Value::Null; 2], "{user}");
        }
        assert_eq!(memory.gclid_of(json!({ own: values[0] })), "G");
    }
}

#[test]
fn a_click_stays_with_who_signed_in_after_it_when_the_browser_is_later_shared() {
    let (mut memory, browser) = (Memory::new(), json!({ "anonymous_id": "b" }));
    memory.click(browser.clone(), "BEFORE");
    memory.pass(json!({ "user": { "anonymous_id": "b", "external_id": "1" } }));
    memory.click(browser, "EITHER");
    memory.pass(json!({ "user": { "anonymous_id": "b", "external_id": "2" } }));
    assert_eq!(memory.gclid_of(json!({ "external_id": "1" })), "BEFORE");
    assert_eq!(memory.gclid_of(json!({ "external_id": "2" })), Value::Null);
}

#[test]
fn a_key_that_many_share_or_that_stands_for_nobody_joins_nobody() {
    for key in ["email", "external_id"] {
        let mut memory = Memory::new();
        for n in 0..25 {
            memory.click(json!({ key: "desk@shop.example", "anonymous_id": n }), &format!("G{n}"));
        }
        assert_eq!(memory.gclid_of(json!({ key: "desk@shop.example" })), Value::Null);
        assert_eq!(memory.gclid_of(json!({ "anonymous_id": 24 })), "G24");
    }
    let mut memory = Memory::with(json!({ "placeholders": ["Till@Shop.example", "walk-in"] }));
    for (key, value) in [
        ("email", "noemail@noemail.com"),
        ("email", "till@shop.example"),
        ("external_id", "guest"),
        ("external_id", "walk-in"),
    ] {
        memory.click(json!({ key: value }), "G");
        assert_eq!(memory.gclid_of(json!({ key: value })), Value::Null, "{value}");
    }
}

#[test]
fn another_full_name_on_an_address_or_a_browser_is_another_person() {
    for (key, value) in [("email", ANA), ("anonymous_id", "b")] {
        let mut memory = Memory::new();
        memory.click(
            json!({ "email": ANA, "anonymous_id": "b", "first_name": "Ana", "last_name": "Silva" }),
            "G",
        );
        assert_eq!(
            memory.gclid_of(json!({ key: value, "first_name": "Anita", "last_name": "Silva" })),
            "G"
        );
        assert_eq!(
            memory.gclid_of(json!({ key: value, "first_name": "Bo", "last_name": "Lund" })),
            Value::Null
        );
    }
}

#[test]
fn what_a_stranger_types_into_a_browser_is_not_learned_about_its_owner() {
    let mut memory = Memory::new();
    memory.pass(json!({ "user": { "email": ANA, "anonymous_id": "b" } }));
    memory.pass(json!({ "user": { "anonymous_id": "b", "phone": "+12025550143" } }));
    assert_eq!(memory.pass(json!({ "user": { "email": ANA } }))["user"], json!({ "email": ANA }));
}
