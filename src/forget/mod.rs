//! `postback forget`, which erases a person and suppresses their later events.
//!
//! It finds the person's other identifiers through their `links`, takes a `survey` of what is stored
//! about them, and carries out the `erasure`. Each step can be repeated, so a second run finishes
//! what a kill has interrupted.

mod erasure;
mod links;
mod person;
mod survey;

pub use erasure::{forget, is_suppressed, lift};
pub use person::Request;
pub use survey::{Findings, findings};
