//! Tracks who is waiting for whom on a connection, which decides when it may be closed.

use std::{
    net::{IpAddr, SocketAddr},
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::time::Instant;

use super::ConnectionLimits;

/// A client that has kept us waiting for less than this does not lose its place to a new one.
const EVICTION_GRACE: Duration = Duration::from_secs(1);

/// The other end of a connection.
pub struct Peer {
    pub ip: IpAddr,
    state: Mutex<PeerState>,
}

struct PeerState {
    phase: ConnectionPhase,
    since: Instant,
}

/// In the order in which connections are given up.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ConnectionPhase {
    Connected,
    /// Answered before its body was read, so more of that may be on the way.
    BodyUnread,
    Idle,
    Receiving,
    Handling,
}

impl Peer {
    pub(super) fn new(address: SocketAddr) -> Self {
        let state = PeerState { phase: ConnectionPhase::Connected, since: Instant::now() };
        // A listener on `[::]` sees IPv4 clients as `::ffff:a.b.c.d`.
        Self { ip: address.ip().to_canonical(), state: Mutex::new(state) }
    }

    /// Says that the whole request has been read. The connection is now kept until the reply.
    pub fn request_received(&self) {
        self.state().phase = ConnectionPhase::Handling;
    }

    pub(super) fn request_started(&self, has_body: bool) {
        let phase = if has_body { ConnectionPhase::Receiving } else { ConnectionPhase::Handling };
        *self.state() = PeerState { phase, since: Instant::now() };
    }

    pub(super) fn response_sent(&self) {
        let mut state = self.state();
        let phase = if state.phase == ConnectionPhase::Handling {
            ConnectionPhase::Idle
        } else {
            ConnectionPhase::BodyUnread
        };
        *state = PeerState { phase, since: Instant::now() };
    }

    pub(super) fn phase(&self) -> ConnectionPhase {
        self.state().phase
    }

    /// When the next request's headers are due. During a request the handler keeps the time.
    pub(super) fn deadline(&self, limits: &ConnectionLimits) -> Option<Instant> {
        let state = self.state();
        match state.phase {
            ConnectionPhase::Connected => Some(state.since + limits.header_timeout.0),
            ConnectionPhase::BodyUnread | ConnectionPhase::Idle => {
                Some(state.since + limits.idle_timeout.0)
            }
            ConnectionPhase::Receiving | ConnectionPhase::Handling => None,
        }
    }

    /// A key that sorts the connection to close first lowest; `None` for one that must stay.
    pub(super) fn eviction_rank(&self, now: Instant) -> Option<(ConnectionPhase, Instant)> {
        let state = self.state();
        (state.phase != ConnectionPhase::Handling && now - state.since >= EVICTION_GRACE)
            .then_some((state.phase, state.since))
    }

    fn state(&self) -> MutexGuard<'_, PeerState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
