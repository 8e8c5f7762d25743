//! What an accepted event does to a conversion's value.

use serde_json::Value;

pub struct Effect<'a> {
    /// What the platform finds the conversion by.
    pub key: u64,
    /// How the sandbox lists it: the order id, or what the platform has in its place.
    pub id: &'a Value,
    pub action: Action<'a>,
}

/// Each holds an amount as it arrived.
#[derive(Clone, Copy)]
pub enum Action<'a> {
    /// A repeat changes nothing.
    Convert(&'a Value),
    /// A repeat overwrites the value.
    ConvertOrRestate(&'a Value),
    Restate(&'a Value),
    Retract,
    Subtract(&'a Value),
}

impl<'a> Action<'a> {
    pub fn on(self, key: Option<u64>, id: &'a Value) -> Option<Effect<'a>> {
        Some(Effect { key: key?, id, action: self })
    }
}
