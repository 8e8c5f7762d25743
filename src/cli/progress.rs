//! Progress bars on stderr, drawn only if that is a terminal.

use std::sync::Arc;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::progress::{self, Extent, Progress, ProgressDisplay};

/// An import smaller than this ends too soon for a bar to be useful.
const MIN_BYTES: u64 = 4 << 20;

pub fn bars() -> Arc<dyn ProgressDisplay> {
    Arc::new(Bars)
}

struct Bars;

impl ProgressDisplay for Bars {
    fn start(&self, label: &str, extent: Extent) -> Box<dyn Progress> {
        let (bar, template) = match extent {
            Extent::Bytes { done, total } if total.saturating_sub(done) < MIN_BYTES => {
                return progress::hidden().start(label, extent);
            }
            Extent::Bytes { done, total } => (
                ProgressBar::new(total).with_position(done),
                "{prefix} {wide_bar} {binary_bytes}/{binary_total_bytes}, {eta} left",
            ),
            Extent::Events { total: Some(total) } => (
                ProgressBar::new(total),
                "{prefix:8} {wide_bar} {human_pos}/{human_len} events, {eta} left",
            ),
            Extent::Events { total: None } => {
                (ProgressBar::no_length(), "{spinner} {human_pos} events, {elapsed}")
            }
        };
        let bar = bar
            .with_style(ProgressStyle::with_template(template).expect("the template is valid"))
            .with_prefix(label.replace(char::is_control, " "))
            .with_finish(ProgressFinish::AndClear);
        Box::new(bar)
    }
}

impl Progress for ProgressBar {
    fn set(&self, num_done: u64) {
        self.set_position(num_done);
    }
}
