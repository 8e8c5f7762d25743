//! Deletes the local dead letters that have been kept long enough.

use std::{collections::HashMap, time::Duration};

use tracing::warn;

use super::config::DEFAULT_RETENTION;
use crate::{
    clock,
    outbox::{LetterCount, LetterForm, Outbox, StoreError},
};

const SHORTEST_PERIOD: Duration = Duration::from_secs(1);
const LONGEST_PERIOD: Duration = Duration::from_hours(1);

/// Never returns. `retentions` has one for each sink of the config.
pub(super) async fn run(outbox: Outbox, retentions: HashMap<String, Duration>) {
    let shortest = retentions.values().min().unwrap_or(&DEFAULT_RETENTION);
    let period = (*shortest / 10).clamp(SHORTEST_PERIOD, LONGEST_PERIOD);
    loop {
        if let Err(cause) = sweep(&outbox, &retentions).await {
            warn!(%cause, "cannot delete expired dead letters");
        }
        tokio::time::sleep(period).await;
    }
}

async fn sweep(outbox: &Outbox, retentions: &HashMap<String, Duration>) -> Result<(), StoreError> {
    for destination in outbox.reader().dead_letters().destinations().await? {
        // A sink that has left the config may have had a longer retention, or letters to ship.
        let (retention, form) = match retentions.get(&destination) {
            Some(&retention) => (retention, None),
            None => (DEFAULT_RETENTION, Some(LetterForm::Original)),
        };
        // A retention too long to subtract expires nothing.
        let Ok(before) = clock::cautious_now().checked_sub(retention) else { continue };
        let mut total = LetterCount::default();
        loop {
            let expired = outbox.dead_letter_writer().expire(&destination, form, before).await?;
            if expired.is_zero() {
                break;
            }
            total += expired;
        }
        if !total.is_zero() {
            let (batches, events) = (total.batches, total.events);
            warn!(destination, batches, events, "dead letters expired and were deleted");
        }
    }
    Ok(())
}
