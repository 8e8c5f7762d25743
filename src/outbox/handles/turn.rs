//! Makes sure that a change which depends on keys is stored in the end.
//!
//! Such changes are built side by side and share their commits, and one whose keys have changed is
//! built again. A large one could lose to small ones for ever, so after two losses it waits until
//! the others are stored, and holds new ones back until it is.

use std::sync::Arc;

use tokio::sync::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};

const NUM_SHARED_ATTEMPTS: u32 = 2;
/// Only another process or damage can beat a change that runs alone.
const MAX_ATTEMPTS: u32 = 16;

/// The lock is fair: it is granted in the order of the requests.
#[derive(Clone, Default)]
pub struct Turns(Arc<RwLock<()>>);

pub struct Turn {
    turns: Turns,
    shared: Option<OwnedRwLockReadGuard<()>>,
    exclusive: Option<OwnedRwLockWriteGuard<()>>,
    num_losses: u32,
}

impl Turns {
    /// Hold the turn from the first read until the change is stored.
    pub async fn take(&self) -> Turn {
        let shared = Some(Arc::clone(&self.0).read_owned().await);
        Turn { turns: self.clone(), shared, exclusive: None, num_losses: 0 }
    }
}

impl Turn {
    /// Waits until an outdated change may be built again.
    pub async fn retry(&mut self) {
        self.num_losses += 1;
        if self.num_losses == NUM_SHARED_ATTEMPTS {
            drop(self.shared.take());
            self.exclusive.replace(Arc::clone(&self.turns.0).write_owned().await);
        }
    }

    /// Whether the change should give up its keys, so that they cannot stop intake.
    pub fn is_hopeless(&self) -> bool {
        self.num_losses >= MAX_ATTEMPTS
    }
}
