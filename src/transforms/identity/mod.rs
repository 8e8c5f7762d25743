//! `identity`, which learns from each event and fills what a later event of the same person lacks.
//!
//! People are never merged. Each `key` has a `node`, which holds the `facts` of the events that had
//! no stronger key, and links to the keys that were seen with it. Who a key belongs to is worked
//! out from the links for each event, in `people`. So when a browser or an address turns out to be
//! shared, its facts stop reaching anybody at once, and nothing has to be taken apart.
//!
//! It reads and writes through a `KeyDraft`, which the caller commits with the event or discards.
//!
//! [`erase_person`] erases a person with all their keys and every stored version of them, and
//! returns their identifying digests. [`find_person`] returns the same and changes nothing.

mod clicks;
mod config;
mod consent;
mod erase;
mod facts;
mod fields;
mod join;
mod key;
mod node;
mod patch;
mod people;
mod purchases;
mod store;
#[cfg(test)]
mod tests;
mod time;

pub use self::{
    config::IdentityConfig,
    erase::{erase_person, find_person, is_shared},
    join::Identity,
    key::Placeholders,
    patch::{FilledFields, Joined},
};
