//! Completes an adjustment from its purchase, and has one sink encode it.

use super::{
    Adjustment, Orders,
    orders::OpenOrder,
    total::{self, Effect},
};
use crate::{
    event::{AdjustmentKind, Currency, Event, Money, Note, PersonKey},
    outbox::{DUPLICATE, OrderChange, OrderPosition, Purchase, TraceKey},
    sinks::{AdjustmentForm, Encoded, NewTotal, Refusal, Sink},
};

const NO_ADJUSTMENTS: Refusal = Refusal::Skipped("no_adjustments");
pub const UNKNOWN_ORDER: Refusal = Refusal::Skipped("unknown_order");
const PURCHASE_NOT_SENT: Refusal = Refusal::Skipped("purchase_not_sent");
const NOTHING_LEFT: Refusal = Refusal::Skipped("nothing_left");
const UNCHANGED: Refusal = Refusal::Skipped("unchanged");
const PAST_WINDOW: Refusal = Refusal::Skipped("past_window");

/// A sink, and the buffers to encode into.
pub struct Target<'a> {
    pub name: &'a str,
    pub sink: &'a Sink,
    pub body: &'a mut Vec<u8>,
    pub notes: &'a mut Vec<Note>,
}

/// What the store needs to know about an encoded adjustment, beyond what it knows of any event.
pub struct Completed {
    /// `None` if it may be sent whatever becomes of the purchase.
    pub position: Option<OrderPosition>,
    /// What it adds to the order's value at this sink, which is negative for a refund.
    pub difference: Option<Money>,
    /// Those of the purchase, whose identifiers the body holds.
    pub persons: Vec<PersonKey>,
}

/// An adjustment and its purchase, as one sink has them.
struct Joined<'a> {
    form: AdjustmentForm,
    order: TraceKey,
    purchase_key: TraceKey,
    purchase: Event<'a>,
    /// The adjustment, with the purchase's identifiers and consent.
    event: Event<'a>,
}

impl Adjustment<'_> {
    pub fn encode(
        &self,
        target: Target<'_>,
        orders: &mut Orders,
    ) -> Result<(Encoded, Completed), Refusal> {
        let form = target.sink.adjustment_form(self.kind).ok_or(NO_ADJUSTMENTS)?;
        // An invalid event is stored unhashed, so one without consent is skipped instead.
        let order_id =
            self.check().map_err(|message| match target.sink.has_consent(&self.event) {
                true => Refusal::Invalid(message),
                false => Refusal::NO_CONSENT,
            })?;
        let order = TraceKey::order(order_id);
        let open = orders.open(order).ok_or(UNKNOWN_ORDER)?;
        let Purchase { event: purchase_key, hashed, .. } =
            self.find_purchase(open, &target, form)?;
        let hashed = hashed.ok_or(Refusal::NO_CONSENT)?;
        let (mut purchase, mut event) = (self.read(&hashed)?, self.read(&self.hashed)?);
        event.complete_from(self.read(&hashed)?);
        purchase.consent = event.consent;
        if !target.sink.has_consent(&event) {
            return Err(Refusal::NO_CONSENT);
        }
        self.apply(Joined { form, order, purchase_key, purchase, event }, open, target)
    }

    /// If the sink has no purchase, the adjustment is kept until it has.
    fn find_purchase(
        &self,
        open: &mut OpenOrder,
        target: &Target<'_>,
        form: AdjustmentForm,
    ) -> Result<Purchase, Refusal> {
        let own = open.stored.purchase_at(target.name).map(|(purchase, _)| purchase);
        let any = open.stored.purchases.first();
        if let Some(purchase) = own.or(any.filter(|_| form == AdjustmentForm::Event)) {
            return Ok(purchase.clone());
        }
        let refusal = if any.is_some() { PURCHASE_NOT_SENT } else { UNKNOWN_ORDER };
        open.keep_early(target.name, self.to_impersonal_json()?)?;
        Err(refusal)
    }

    /// Adds the change to the order's log, also if the sink skips it, so that later totals are right.
    fn apply(
        &self,
        joined: Joined<'_>,
        open: &mut OpenOrder,
        target: Target<'_>,
    ) -> Result<(Encoded, Completed), Refusal> {
        let (name, value) = (target.name, self.value(&joined.purchase)?);
        let currency = value.map(|value| value.currency).or(joined.purchase.currency);
        let purchased = joined.purchase.value.map_or(0, |value| value.amount.micros());
        let mut changes = open.stored.log.at(name).to_vec();
        let change = self.next_change(value, purchased, &changes)?;
        changes.push(change.clone());
        let effect = total::effect(purchased, &changes).ok_or_else(|| {
            Refusal::Invalid("the order's refunds would add up to more than its total".into())
        })?;
        let result = self.encode_effect(joined, &changes, (&effect, currency), target);
        if !matches!(result, Err(Refusal::Invalid(_))) {
            open.add_change(name, OrderChange { is_queued: result.is_ok(), ..change })?;
        }
        result
    }

    fn next_change(
        &self,
        value: Option<Money>,
        purchased: i128,
        earlier: &[OrderChange],
    ) -> Result<OrderChange, Refusal> {
        let (event, kind) = (TraceKey::event(&self.event.id), self.kind);
        let micros = value.map_or(0, |value| value.amount.micros());
        let is_refund = kind == AdjustmentKind::Refund;
        if earlier.iter().any(|it| (it.event, it.kind) == (event, kind)) {
            return Err(Refusal::Skipped(DUPLICATE));
        }
        // The platforms ignore whatever follows a retraction or a total of zero.
        if !earlier.is_empty() && total::remaining(purchased, earlier) == Some(0) {
            return Err(NOTHING_LEFT);
        }
        if is_refund && micros == 0 {
            return Err(UNCHANGED);
        }
        let num_units = self.event.num_units().filter(|_| is_refund).unwrap_or_default();
        Ok(OrderChange { event, kind, time: self.event.time, micros, num_units, is_queued: false })
    }

    fn encode_effect(
        &self,
        Joined { form, order, purchase_key, mut purchase, mut event }: Joined<'_>,
        changes: &[OrderChange],
        (effect, currency): (&Effect, Option<Currency>),
        Target { sink, body, notes, .. }: Target<'_>,
    ) -> Result<(Encoded, Completed), Refusal> {
        let money = |micros| currency.map(|currency| Money::from_micros(micros, currency));
        let persons = event.person_keys().collect();
        let (mut difference, mut not_before) = (effect.total - effect.total_before, None);
        let is_cancellation = self.kind == AdjustmentKind::Cancellation;
        let encoded = match form {
            AdjustmentForm::NewTotal if difference == 0 && !is_cancellation => {
                return Err(UNCHANGED);
            }
            AdjustmentForm::NewTotal => {
                let total = NewTotal {
                    changed_at: total::changed_at(purchase.time, changes),
                    is_retraction: effect.total == 0,
                    num_units_returned: changes.iter().map(|change| change.num_units).sum(),
                };
                (purchase.value, purchase.currency) = (money(effect.total), currency);
                not_before = sink.takes_total_from(&purchase, total);
                sink.encode_total(&purchase, total, body, notes)?
            }
            AdjustmentForm::Refund if effect.new_refund == 0 => return Err(UNCHANGED),
            AdjustmentForm::Refund => {
                difference = -effect.new_refund;
                event.name = AdjustmentKind::Refund.name().into();
                (event.value, event.currency) = (money(effect.new_refund), currency);
                if effect.total == 0 && changes.len() == 1 && event.items.is_empty() {
                    event.items = purchase.items;
                }
                sink.encode(&event, body, notes)?
            }
            AdjustmentForm::Event => {
                let own = changes.last().map_or(0, |change| change.micros);
                let value = if is_cancellation { effect.total_before } else { own };
                (event.value, event.currency) = (money(value), currency);
                sink.encode(&event, body, notes)?
            }
        };
        if encoded.expires_at.is_some_and(|end| end <= self.arrived_at) {
            return Err(PAST_WINDOW);
        }
        let position = (form != AdjustmentForm::Event).then(|| OrderPosition {
            order,
            purchase: purchase_key,
            event: TraceKey::event(&self.event.id),
            kind: self.kind,
            sets_total: form == AdjustmentForm::NewTotal,
            not_before,
        });
        Ok((encoded, Completed { position, difference: money(difference), persons }))
    }
}
