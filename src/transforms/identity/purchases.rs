//! Tells a new customer from a returning one.

use super::{
    node::{Order, ShortDigest},
    patch::Patch,
    people::Nodes,
    time::is_before,
};
use crate::event::{CustomerType, Digest, Event, PersonKeyKind, Standard, fields::EventFields};

/// Bounds an import that runs from the newest order to the oldest.
const MAX_FIRST_ORDERS: usize = 8;

pub fn fill(event: &Event<'_>, nodes: &Nodes<'_>, patch: &mut Patch) {
    if let (None, Some((customer, through))) = (event.customer_type, customer_type(event, nodes)) {
        patch.fill(EventFields::SPECS.customer_type.path, customer.name(), through);
    }
}

pub fn learn(event: &Event<'_>, nodes: &Nodes<'_>, first_orders: &mut Vec<Order>) {
    let is_purchase = event.standard == Some(Standard::Purchase);
    let id = match event.customer_type {
        Some(CustomerType::Returning) => None,
        _ if is_purchase => Some(order_id(event)),
        _ => return,
    };
    let is_known = first_orders.iter().any(|order| order.id == id && id.is_some());
    if !is_known && !matches!(customer_type(event, nodes), Some((CustomerType::Returning, _))) {
        first_orders.truncate(MAX_FIRST_ORDERS - 1);
        first_orders.push(Order { id, at: event.time.as_millisecond() });
    }
}

fn customer_type(event: &Event<'_>, nodes: &Nodes<'_>) -> Option<(CustomerType, PersonKeyKind)> {
    let (id, time) = (Some(order_id(event)), event.time.as_millisecond());
    let find = |customer, matches: &dyn Fn(&Order) -> bool| {
        let node = nodes.iter().find(|(node, _)| node.first_orders.iter().any(matches));
        node.map(|&(_, through)| (customer, through))
    };
    find(CustomerType::New, &|order| order.id == id)
        .or_else(|| find(CustomerType::Returning, &|order| is_before(order.at, time)))
        .or_else(|| Some((CustomerType::New, nodes.last()?.1)))
}

fn order_id(event: &Event<'_>) -> ShortDigest {
    Digest::of(event.order_or_event_id()).into()
}
