//! Carries the current tracing span to another thread.

use tracing::Span;

/// Wraps `work` so that it runs, on any thread, in the span that is current now.
pub fn in_current_span<T>(work: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let span = Span::current();
    move || span.in_scope(work)
}

#[cfg(test)]
mod tests {
    use tracing::{Dispatch, dispatcher::with_default, info_span};

    use super::*;

    #[test]
    fn another_thread_runs_in_the_span_in_which_its_work_was_made() {
        let dispatch = Dispatch::new(tracing_subscriber::registry());
        let span = with_default(&dispatch, || info_span!("pipeline"));
        let current_id = || Span::current().id();
        let work = with_default(&dispatch, || span.in_scope(|| in_current_span(current_id)));
        let seen = std::thread::spawn(move || with_default(&dispatch, work)).join().unwrap();
        assert!(seen.is_some() && seen == span.id());
    }
}
