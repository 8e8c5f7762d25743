//! Notices the panic of a task that a pipeline cannot do without.
//!
//! A panic ends only its own task. Unless something notices, the rest keeps running and looks well.

use std::thread;

use tokio::sync::watch;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("{0} panicked, which is a bug in postback; what was acknowledged is in the outbox")]
pub struct Panicked(pub &'static str);

#[derive(Clone, Default)]
pub struct Supervisor(watch::Sender<Option<Panicked>>);

struct PanicGuard {
    supervisor: Supervisor,
    task: &'static str,
}

impl Supervisor {
    /// Wraps `work` so that its panic is reported. It may also return or be cancelled.
    pub fn watch<F: Future>(
        &self,
        task: &'static str,
        work: F,
    ) -> impl Future<Output = F::Output> + use<F> {
        // Boxed, because an async block would hold a second copy of it.
        let (guard, work) = (PanicGuard { supervisor: self.clone(), task }, Box::pin(work));
        async move {
            let _guard = guard;
            work.await
        }
    }

    /// Resolves once a task has panicked.
    pub async fn panicked(&self) -> Panicked {
        let mut changes = self.0.subscribe();
        loop {
            if let Some(panicked) = *changes.borrow_and_update() {
                return panicked;
            }
            // The channel stays open, because `self` is a sender.
            let _ = changes.changed().await;
        }
    }
}

impl Drop for PanicGuard {
    fn drop(&mut self) {
        if thread::panicking() {
            self.supervisor.0.send_modify(|first| _ = first.get_or_insert(Panicked(self.task)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_a_panic_is_reported() {
        let supervisor = Supervisor::default();
        tokio::spawn(supervisor.watch("one that returns", async {})).await.unwrap();
        let cancelled = tokio::spawn(supervisor.watch("one that waits", std::future::pending()));
        cancelled.abort();
        let () = cancelled.await.unwrap_or_default();
        tokio::spawn(supervisor.watch("one with a bug", async { panic!("a bug") }));
        assert_eq!(supervisor.panicked().await, Panicked("one with a bug"));
    }
}
