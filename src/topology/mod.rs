//! Joins the parts into a pipeline. Only this module and `cli` know them all.
//!
//! A `config` is built into a `plan`, which is pure. The `router` files what the plan makes of
//! input in the outbox, and the `engine` runs the sinks from there. A `pipeline` puts `sources`
//! in front of that, each with an `inlet`. A `replay` takes dead letters back to the router.

mod api;
mod engine;
mod inlet;
#[cfg(test)]
mod panics;
mod pipeline;
pub mod plan;
pub mod replay;
mod router;
mod sources;

pub use pipeline::{Pipeline, Report};
