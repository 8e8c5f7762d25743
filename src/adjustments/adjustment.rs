//! One adjustment, as far as it can be read without its purchase.

use jiff::Timestamp;
use sha2::{Digest, Sha256};

use crate::{
    event::{AdjustmentKind, Defaults, Event, Money, StatedFields},
    sinks::Refusal,
};

pub struct Adjustment<'a> {
    pub event: Event<'a>,
    pub(super) kind: AdjustmentKind,
    pub(super) arrived_at: Timestamp,
    /// The event in hashed form, from which each sink gets a copy to complete.
    pub(super) hashed: Vec<u8>,
    stated: StatedFields<'a>,
    defaults: &'a Defaults,
}

impl<'a> Adjustment<'a> {
    pub fn new(
        mut event: Event<'a>,
        kind: AdjustmentKind,
        arrived_at: Timestamp,
        defaults: &'a Defaults,
    ) -> Self {
        let stated = StatedFields::of(&event);
        if event.has_id_of_order() {
            let suffix = id_suffix(&event, kind, &stated, defaults);
            event.id = format!("{}{suffix}", event.id).into();
        }
        event.name = kind.name().into();
        let mut hashed = Vec::new();
        event.write_hashed(&mut hashed);
        Self { event, kind, arrived_at, hashed, stated, defaults }
    }

    /// The id of its order, unless it is invalid whatever the purchase says.
    pub(super) fn check(&self) -> Result<&str, String> {
        let missing = || format!("a {} needs the `order_id` of its purchase", self.kind.name());
        let order_id = self.event.order_id.as_deref().ok_or_else(missing)?;
        if let Some(message) = self.event.time_error() {
            return Err(message.into());
        }
        if self.kind != AdjustmentKind::Cancellation {
            self.stated.check_value(self.defaults)?;
        }
        Ok(order_id)
    }

    /// What was given back, or the new total. Shops write a refund with either sign.
    pub(super) fn value(&self, purchase: &Event<'_>) -> Result<Option<Money>, Refusal> {
        if self.kind == AdjustmentKind::Cancellation {
            return Ok(None);
        }
        let value =
            self.stated.value(purchase.currency, self.defaults).map_err(Refusal::Invalid)?;
        if self.kind == AdjustmentKind::Restatement && value.amount.is_negative() {
            return Err(Refusal::Invalid("`value` is negative, which a total cannot be".into()));
        }
        Ok(Some(Money::from_micros(value.amount.micros().abs(), value.currency)))
    }

    pub(super) fn to_impersonal_json(&self) -> Result<String, Refusal> {
        Ok(self.stated.to_impersonal_json(&self.read(&self.hashed)?))
    }

    /// Reads an event of its order, with its own id. Hashing changes an id that looks personal, and
    /// with another order id a platform would count a new conversion.
    pub(super) fn read<'h>(&'h self, hashed: &'h [u8]) -> Result<Event<'h>, Refusal> {
        let unreadable =
            |error| Refusal::Invalid(format!("history cannot read the order: {error}"));
        let mut event = Event::from_hashed(hashed).map_err(unreadable)?;
        event.id = (*self.event.id).into();
        event.order_id = self.event.order_id.as_deref().map(Into::into);
        Ok(event)
    }
}

/// Tells apart the changes to one order that have no `event_id`, and is the same for a repeat.
fn id_suffix(
    event: &Event<'_>,
    kind: AdjustmentKind,
    stated: &StatedFields<'_>,
    defaults: &Defaults,
) -> String {
    let time = match (kind, stated.time()) {
        (AdjustmentKind::Cancellation, _) => return String::new(),
        (_, Some(time)) => time.to_owned(),
        (AdjustmentKind::Refund, None) => String::new(),
        // A total may return to an earlier one, and setting it twice does no harm.
        (AdjustmentKind::Restatement, None) => event.time.as_millisecond().to_string(),
    };
    let items = Vec::from_iter(event.items.iter().map(|item| (item.id.as_deref(), item.quantity)));
    let facts = serde_json::json!([stated.amount_text(defaults), time, items]);
    format!("-{}", const_hex::encode(&Sha256::digest(facts.to_string())[..6]))
}
