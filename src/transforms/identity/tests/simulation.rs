//! People who share browsers, change addresses and give a placeholder address.

use fastrand::Rng;

use super::*;

const NUM_PEOPLE: usize = 300;
const NUM_EVENTS: usize = 6000;
/// The built-in list does not have it.
const PLACEHOLDER: &str = "counter@shop.example";

struct Simulated {
    n: usize,
    has_account: bool,
    gives_placeholder: bool,
    num_moves: usize,
    browser: usize,
    has_clicked: bool,
    has_signed_in: bool,
}

impl Simulated {
    fn new(n: usize, rng: &mut Rng) -> Self {
        // A fifth of the people use their neighbour's browser.
        let browser = if rng.u8(..5) == 0 { n.saturating_sub(1) } else { n };
        let (has_account, gives_placeholder) = (rng.u8(..3) > 0, rng.u8(..10) == 0);
        Self {
            n,
            has_account,
            gives_placeholder,
            num_moves: 0,
            browser,
            has_clicked: false,
            has_signed_in: false,
        }
    }

    fn email(&self, num_moves: usize) -> String {
        format!("p{}.{num_moves}@example.com", self.n)
    }

    /// The user of a sign-in or of a payment. The form with the placeholder always asks for a name.
    fn user(&self, is_payment: bool) -> Value {
        let email =
            if self.gives_placeholder { PLACEHOLDER.into() } else { self.email(self.num_moves) };
        let mut user = json!({ "email": email });
        if !is_payment || self.gives_placeholder {
            user["first_name"] = self.name("first").into();
            user["last_name"] = self.name("last").into();
            user["external_id"] = json!(self.has_account.then(|| format!("c-{}", self.n)));
        }
        if !is_payment {
            user["anonymous_id"] = format!("b-{}", self.browser).into();
            user["zip"] = format!("Z{}", self.n).into();
        }
        user
    }

    /// Digits are no part of a name.
    fn name(&self, part: &str) -> String {
        let letters =
            self.n.to_string().into_bytes().into_iter().map(|digit| char::from(digit + 49));
        part.chars().chain(letters).collect()
    }

    fn owns(&self, field: &str, value: &Value) -> bool {
        match field {
            "email" if self.gives_placeholder => is_digest_of(value, PLACEHOLDER),
            "email" => (0..=self.num_moves).any(|it| is_digest_of(value, &self.email(it))),
            "external_id" => is_digest_of(value, &format!("c-{}", self.n)),
            "first_name" => is_digest_of(value, &self.name("first")),
            "last_name" => is_digest_of(value, &self.name("last")),
            _ => *value == format!("Z{}", self.n),
        }
    }
}

/// Counts the payments of people who have clicked and signed in, by the click that each gained.
#[derive(Debug, Default)]
struct Payments {
    own: usize,
    /// Made anonymously by somebody else in the same browser.
    housemates: usize,
    none: usize,
}

fn simulate(seed: u64, payments: &mut Payments) {
    let (mut rng, mut memory) = (Rng::with_seed(seed), Memory::new());
    let mut people = Vec::from_iter((0..NUM_PEOPLE).map(|n| Simulated::new(n, &mut rng)));
    for _ in 0..NUM_EVENTS {
        memory.now += Duration::from_mins(rng.u64(..20));
        let (person, action) = (&mut people[rng.usize(..NUM_PEOPLE)], rng.u8(..20));
        if action < 6 {
            let browser = json!({ "anonymous_id": format!("b-{}", person.browser) });
            memory.click(browser, &format!("{}-{}-{}", person.browser, person.n, rng.u32(..)));
            person.has_clicked = true;
            continue;
        }
        person.num_moves += usize::from(action == 6);
        let is_payment = action >= 13;
        person.has_signed_in |= !is_payment;
        let stated = person.user(is_payment);
        let event = memory.pass(json!({ "user": stated }));
        for (field, value) in event["user"].as_object().unwrap() {
            assert!(stated[field] == *value || person.owns(field, value), "seed {seed}: {event}");
        }
        if is_payment && person.has_clicked && person.has_signed_in {
            let gclid = event["ids"]["gclid"].as_str().unwrap_or_default();
            if gclid.starts_with(&format!("{}-{}-", person.browser, person.n)) {
                payments.own += 1;
            } else if gclid.starts_with(&format!("{}-", person.browser)) {
                payments.housemates += 1;
            } else {
                assert_eq!(gclid, "", "seed {seed}: a click of another browser");
                payments.none += 1;
            }
        }
    }
}

#[test]
fn no_known_person_gets_the_traits_of_another() {
    let mut payments = Payments::default();
    (1..=3).for_each(|seed| simulate(seed, &mut payments));
    println!("{payments:?}");
    assert!(payments.own > payments.housemates + payments.none, "{payments:?}");
}
