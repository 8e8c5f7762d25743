//! Answers what happened to an event, and what was sent on a day. `crate::outbox` keeps the data.

mod csv;
mod report;
mod trace;

pub use csv::to_csv;
pub use report::{DayArg, ReportError, ReportRow, period, report};
pub use trace::{SinkInputs, TraceRow, person_query, trace_rows};
