//! The value of each recent conversion, after the adjustments that have arrived.

use std::collections::{HashMap, VecDeque, hash_map::Entry};

use rust_decimal::Decimal;
use serde::{Serialize, Serializer};
use serde_json::Value;

use crate::platforms::mock::{Action, Effect};

const MAX_CONVERSIONS: usize = 50_000;
/// An id comes from the request, so it may be of any length.
const MAX_ID_CHARS: usize = 128;

type ConversionKey = (&'static str, u64);

#[derive(Default)]
pub struct Conversions {
    by_key: HashMap<ConversionKey, Conversion>,
    oldest_first: VecDeque<ConversionKey>,
}

#[derive(Serialize)]
pub struct Conversion {
    id: String,
    #[serde(serialize_with = "exact")]
    value: Decimal,
    retracted: bool,
    adjustments: u32,
    /// Google Ads ignores what follows a total of zero, and no platform undoes a retraction.
    #[serde(skip)]
    is_final: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Applied {
    /// It is a conversion, a repeat of one, or an adjustment that is ignored.
    NoChange,
    Adjusted,
    NotFound,
}

impl Conversions {
    pub fn apply(
        &mut self,
        platform: &'static str,
        Effect { key, id, action }: Effect<'_>,
    ) -> Applied {
        match (self.by_key.entry((platform, key)), action) {
            (Entry::Occupied(known), _) => known.into_mut().adjust(action),
            (Entry::Vacant(new), Action::Convert(value) | Action::ConvertOrRestate(value)) => {
                let id = id.as_str().unwrap_or_default().chars().take(MAX_ID_CHARS).collect();
                let value = amount(value);
                new.insert(Conversion {
                    id,
                    value,
                    retracted: false,
                    adjustments: 0,
                    is_final: false,
                });
                self.oldest_first.push_back((platform, key));
                if self.oldest_first.len() > MAX_CONVERSIONS
                    && let Some(oldest) = self.oldest_first.pop_front()
                {
                    self.by_key.remove(&oldest);
                }
                Applied::NoChange
            }
            (Entry::Vacant(_), _) => Applied::NotFound,
        }
    }

    /// Oldest first.
    pub fn at(&self, platform: &str) -> Vec<&Conversion> {
        let keys = self.oldest_first.iter().filter(|(name, _)| *name == platform);
        keys.filter_map(|key| self.by_key.get(key)).collect()
    }
}

impl Conversion {
    fn adjust(&mut self, action: Action<'_>) -> Applied {
        match action {
            _ if self.is_final => return Applied::NoChange,
            Action::Convert(_) => return Applied::NoChange,
            Action::ConvertOrRestate(value) if value.is_null() || amount(value) == self.value => {
                return Applied::NoChange;
            }
            Action::ConvertOrRestate(value) => {
                self.value = amount(value);
                self.is_final = self.value.is_zero();
            }
            Action::Restate(value) => self.value = amount(value),
            Action::Subtract(value) => self.value = self.value.saturating_sub(amount(value)),
            Action::Retract => {
                (self.value, self.retracted, self.is_final) = (Decimal::ZERO, true, true)
            }
        }
        self.adjustments += 1;
        Applied::Adjusted
    }
}

fn amount(value: &Value) -> Decimal {
    value.as_number().and_then(|number| number.to_string().parse().ok()).unwrap_or_default()
}

fn exact<S: Serializer>(amount: &Decimal, out: S) -> Result<S::Ok, S::Error> {
    out.collect_str(&amount.normalize())
}
