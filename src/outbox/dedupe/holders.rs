//! The stored value of a `dedupe` key: the claim that has it, and how many records hold that claim.

use bytes::Buf;
use jiff::Timestamp;
use rusqlite::Connection;

use super::{Claim, claim::ClaimId};
use crate::outbox::{
    Record,
    keys::{Key, KeyWrite, Keys},
    sightings::{self, DedupeEntry},
};

/// What one change does to the keys of `dedupe` and of replays.
#[derive(Debug, Default)]
pub struct DedupeChange {
    pub(super) holds: Vec<Hold>,
    pub(super) released: Vec<Claim>,
    /// The change is stored only if this key is new.
    pub once: Option<DedupeEntry>,
}

/// Records that a change queues. With none, the key is checked and not taken.
#[derive(Debug)]
pub(super) struct Hold {
    pub claim: Claim,
    pub num_records: u32,
}

/// A key that a change assumed to be free.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TakenKey {
    pub key: Key,
    pub(super) by: Option<ClaimId>,
}

struct Holders {
    claim: ClaimId,
    count: u32,
    expires_at: Timestamp,
}

impl TakenKey {
    /// A key that no claim of a `dedupe` has.
    pub(in crate::outbox) fn unclaimed(key: Key) -> Self {
        Self { key, by: None }
    }
}

impl DedupeChange {
    /// Says that a queued record has left the outbox, and certainly did not reach its platform.
    pub fn release(&mut self, record: &Record) {
        self.released.extend(Claim::all_of(record));
    }

    pub(in crate::outbox) fn is_empty(&self) -> bool {
        self.holds.is_empty() && self.released.is_empty() && self.once.is_none()
    }

    /// Returns the writes that [`Self::save`] needs, or else the keys that others have.
    pub(in crate::outbox) fn check(
        &self,
        db: &Connection,
        keys: &mut Keys<'_>,
        now: Timestamp,
    ) -> rusqlite::Result<Result<Vec<KeyWrite>, Vec<TakenKey>>> {
        if self.is_empty() {
            return Ok(Ok(Vec::new()));
        }
        let (mut taken, mut writes) = (self.sighted(db, now)?, Vec::new());
        for Hold { claim, num_records } in &self.holds {
            let holders = Holders::read(keys, claim)?.unwrap_or_else(|| Holders::none(claim, now));
            if holders.claim != claim.id {
                taken.push(TakenKey { key: claim.key, by: Some(holders.claim) });
            } else if *num_records > 0 {
                writes.push(holders.changed_by(claim, (*num_records).into()));
            }
        }
        Ok(if taken.is_empty() { Ok(writes) } else { Err(taken) })
    }

    pub(in crate::outbox) fn save(
        &self,
        db: &Connection,
        keys: &mut Keys<'_>,
        writes: &[KeyWrite],
    ) -> rusqlite::Result<()> {
        writes.iter().try_for_each(|write| keys.put(write))?;
        for claim in &self.released {
            if let Some(holders) = Holders::read(keys, claim)?.filter(|it| it.claim == claim.id) {
                keys.put(&holders.changed_by(claim, -1))?;
            }
        }
        self.once.iter().try_for_each(|entry| sightings::insert(db, entry))
    }

    fn sighted(&self, db: &Connection, now: Timestamp) -> rusqlite::Result<Vec<TakenKey>> {
        let claimed = self.holds.iter().map(|hold| hold.claim.key);
        let keys = claimed.chain(self.once.iter().map(|entry| entry.key));
        let sighted = sightings::among(db, keys, now)?;
        Ok(sighted.into_iter().map(TakenKey::unclaimed).collect())
    }
}

impl Holders {
    fn none(claim: &Claim, now: Timestamp) -> Self {
        let expires_at = now.checked_add(claim.window).unwrap_or(Timestamp::MAX);
        Self { claim: claim.id, count: 0, expires_at }
    }

    fn read(keys: &mut Keys<'_>, claim: &Claim) -> rusqlite::Result<Option<Self>> {
        Ok(keys.latest(&claim.space, &claim.key)?.and_then(|found| {
            let mut value = found.value.as_slice();
            let (claim, count) = (value.try_get_u32_le().ok()?, value.try_get_u32_le().ok()?);
            Some(Self { claim, count, expires_at: found.expires_at })
        }))
    }

    fn changed_by(&self, Claim { space, key, .. }: &Claim, difference: i64) -> KeyWrite {
        let count = (i64::from(self.count) + difference).clamp(0, u32::MAX.into()) as u32;
        let value = [self.claim.to_le_bytes(), count.to_le_bytes()].concat();
        let write = KeyWrite::add(space, *key, value, self.expires_at);
        KeyWrite { value: write.value.filter(|_| count > 0), ..write }
    }
}
