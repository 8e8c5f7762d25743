//! Tests that span several sources or input formats.

mod fields;
mod reload;
