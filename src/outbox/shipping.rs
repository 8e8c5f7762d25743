//! Which dead letters are still to be copied to AWS.
//!
//! Every encoded letter is `due`, whatever its sink's settings, and `shipping_sinks` says whose
//! are meant. So a sink that starts to ship also ships what it has.

use std::collections::BTreeSet;

use rusqlite::params;

use super::{Amount, LetterId, Store, StoreError};

/// The condition for a letter that a shipper will take.
pub(super) const DUE: &str = "shipping = 'due' AND destination IN shipping_sinks";
/// The condition for a letter that should be in AWS and is not.
pub(super) const UNSHIPPED: &str =
    "shipping IN ('due', 'too_large') AND destination IN shipping_sinks";

impl Store {
    /// Says which sinks ship from now on, and gives their oversized letters another chance.
    pub fn start_shipping(&mut self, sinks: &BTreeSet<String>) -> Result<(), StoreError> {
        let known: BTreeSet<String> = self
            .db
            .prepare("SELECT sink FROM shipping_sinks")?
            .query_map([], |row| row.get(0))?
            .collect::<Result<_, _>>()?;
        self.write(|db| {
            // A restart writes nothing here, so that it works on a full disk.
            if known != *sinks {
                db.execute("DELETE FROM shipping_sinks", [])?;
                for sink in sinks {
                    db.execute("INSERT INTO shipping_sinks VALUES (?)", [sink])?;
                }
            }
            db.execute("UPDATE dead_letters SET shipping = 'due' WHERE shipping = 'too_large'", [])
        })?;
        Ok(())
    }

    /// The ids and batch ids of a sink's next letters to ship, oldest first.
    pub fn due_for_shipping(
        &self,
        sink: &str,
        after: LetterId,
        limit: usize,
    ) -> Result<Vec<(LetterId, String)>, StoreError> {
        let mut select = self.db.prepare_cached(
            "SELECT id, batch_id FROM dead_letters
             WHERE shipping = 'due' AND destination = ? AND id > ? ORDER BY id LIMIT ?",
        )?;
        let due = select.query_map(params![sink, after, limit], |row| row.try_into())?;
        Ok(due.collect::<Result<_, _>>()?)
    }

    /// Records where a letter went, or with `None` that it is too large to go.
    pub fn end_shipping(&mut self, id: LetterId, place: Option<&str>) -> Result<(), StoreError> {
        let state = if place.is_some() { "done" } else { "too_large" };
        self.write(|db| {
            db.prepare_cached("UPDATE dead_letters SET shipping = ?, shipped_to = ? WHERE id = ?")?
                .execute(params![state, place, id])
        })?;
        Ok(())
    }

    pub fn amount_unshipped(&self, sink: &str) -> Result<Amount, StoreError> {
        let columns = Amount::COLUMNS;
        let query =
            format!("SELECT {columns} FROM dead_letters WHERE {UNSHIPPED} AND destination = ?");
        Ok(self.db.prepare_cached(&query)?.query_row([sink], Amount::from_row)?)
    }
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;

    use crate::outbox::*;

    const TAKEN_IN: Timestamp = Timestamp::constant(1_797_840_000, 0);

    fn store_with_letter(form: Form, shipping_sink: &str) -> Store {
        let mut store = Store::in_memory();
        store.start_shipping(&[shipping_sink.to_owned()].into()).unwrap();
        let at = Destination::sink(&store.queue("meta", "meta", "1").unwrap(), true);
        let (source, id, key, body, received_at) = ("web", "o-1", "", b"{}", TAKEN_IN);
        let record =
            NewRecord { source, id, key, body, received_at, expires_at: None, replay_count: 0 };
        let (cause, records) = (Cause::local(Reason::Auth, "401", "no"), &[record.into()]);
        let mut change = Change::default();
        let failed = Failed { batch_id: "b".into(), cause, form, records, now: TAKEN_IN };
        change.add_dead_letter(&at, failed);
        store.commit(&[&change], TAKEN_IN).unwrap();
        store
    }

    fn is_settled(store: &Store) -> bool {
        store
            .unsettled(&[AckToken { at: TAKEN_IN, has_duplicates: false }], &["meta"])
            .unwrap()
            .is_empty()
    }

    fn expires(store: &mut Store) -> bool {
        !store.expire_dead_letters("meta", None, Timestamp::MAX).unwrap().is_nothing()
    }

    #[test]
    fn a_letter_neither_settles_nor_expires_until_it_is_shipped() {
        let mut store = store_with_letter(Form::Encoded, "meta");
        assert!(!is_settled(&store) && !expires(&mut store));
        let (id, _) = store.due_for_shipping("meta", 0, 8).unwrap().remove(0);
        store.end_shipping(id, Some("s3://bucket/key")).unwrap();
        assert_eq!(store.due_for_shipping("meta", 0, 8).unwrap(), []);
        assert!(is_settled(&store) && expires(&mut store));
    }

    #[test]
    fn only_a_shipped_letter_gives_up_its_room() {
        let mut store = store_with_letter(Form::Encoded, "meta");
        assert!(store.evict_shipped().unwrap().is_nothing());
        store.end_shipping(store.last_letter_id().unwrap(), Some("s3://bucket/key")).unwrap();
        assert_eq!(store.evict_shipped().unwrap(), Amount::batch_of(1));
    }

    #[test]
    fn a_later_intake_waits_for_an_older_one_only_if_it_held_duplicates() {
        let store = store_with_letter(Form::Encoded, "meta");
        let later =
            [false, true].map(|has_duplicates| AckToken { at: Timestamp::MAX, has_duplicates });
        assert_eq!(store.unsettled(&later, &["meta"]).unwrap(), later[1..]);
    }

    #[test]
    fn an_intake_does_not_wait_for_a_sink_that_it_cannot_reach() {
        let stamp = AckToken { at: TAKEN_IN, has_duplicates: true };
        let store = store_with_letter(Form::Encoded, "meta");
        assert_eq!(store.unsettled(&[stamp], &["tiktok"]).unwrap(), []);
    }

    #[test]
    fn a_letter_that_stays_here_is_settled_at_once() {
        for (form, shipping_sink) in [(Form::Original, "meta"), (Form::Encoded, "tiktok")] {
            let mut store = store_with_letter(form, shipping_sink);
            assert_eq!(store.due_for_shipping(shipping_sink, 0, 8).unwrap(), []);
            assert!(is_settled(&store) && expires(&mut store));
        }
    }

    #[test]
    fn expiring_input_as_it_came_spares_encoded_letters() {
        for (form, num_expired) in [(Form::Original, 1), (Form::Encoded, 0)] {
            let mut store = store_with_letter(form, "tiktok");
            let expired = store.expire_dead_letters("meta", Some(Form::Original), Timestamp::MAX);
            assert_eq!(expired.unwrap().events, num_expired);
        }
    }

    #[test]
    fn an_oversized_letter_is_kept_and_tried_again_at_the_next_start() {
        let mut store = store_with_letter(Form::Encoded, "meta");
        store.end_shipping(store.last_letter_id().unwrap(), None).unwrap();
        assert_eq!(store.due_for_shipping("meta", 0, 8).unwrap(), []);
        assert_eq!(store.amount_unshipped("meta").unwrap(), Amount::batch_of(1));
        assert!(is_settled(&store) && !expires(&mut store));
        store.start_shipping(&["meta".to_owned()].into()).unwrap();
        assert_eq!(store.due_for_shipping("meta", 0, 8).unwrap().len(), 1);
    }
}
