//! The signals that ask a command to end.

use std::io;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing::warn;

/// SIGTERM and SIGINT. Once they are listened for, neither ends the process by itself.
pub struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
}

impl StopSignals {
    pub fn listen() -> io::Result<Self> {
        let terminate = signal(SignalKind::terminate())?;
        Ok(Self { terminate, interrupt: signal(SignalKind::interrupt())? })
    }

    pub async fn recv(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }

    pub async fn interrupt(&mut self) {
        self.interrupt.recv().await;
    }

    /// A token that the first of them cancels.
    pub fn into_token(mut self) -> CancellationToken {
        let stop = CancellationToken::new();
        let token = stop.clone();
        tokio::spawn(async move {
            self.recv().await;
            stop.cancel();
        });
        token
    }
}

/// Keeps SIGHUP from ending the process, without waiting for the main runtime and its threads.
pub fn catch_hang_ups_early() {
    // tokio never removes a handler. A failure repeats, and is reported, when the command listens.
    if let Ok(runtime) = tokio::runtime::Builder::new_current_thread().enable_io().build() {
        let _entered = runtime.enter();
        drop(signal(SignalKind::hangup()));
    }
}

/// A SIGHUP that was meant for every postback on the host must not end a long-running replay.
pub fn ignore_hang_ups() -> io::Result<()> {
    let mut hang_ups = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hang_ups.recv().await.is_some() {
            warn!("a replay worker does not reload; restart it for a new config");
        }
    });
    Ok(())
}
