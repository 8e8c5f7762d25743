//! The handles to the stored dead letters.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
    sync::Arc,
};

use jiff::Timestamp;
use tracing::warn;

use crate::{
    account::Account,
    outbox::{
        LetterCount, LetterCursor, LetterFilter, LetterForm, LetterGroup, LetterHeader, LetterId,
        Record, StoreError, StoredLetter, database,
        dead_letters::{cleanup, search, shipping, table},
        purge, queue,
        read_pool::{QueryCost, ReadPool},
        writer::{Writer, WriterHandle},
    },
};

#[derive(Clone, Copy)]
pub struct DeadLetterReader<'a>(pub(super) &'a ReadPool);

#[derive(Clone, Copy)]
pub struct DeadLetterWriter<'a>(pub(super) &'a WriterHandle);

impl DeadLetterReader<'_> {
    /// A letter and its records, except any that are damaged.
    pub async fn get(
        self,
        batch_id: &str,
    ) -> Result<Option<(StoredLetter, Vec<Record>)>, StoreError> {
        let batch_id = batch_id.to_owned();
        self.0.run(QueryCost::Lookup, move |db| table::get(db, &batch_id)).await
    }

    /// A letter without its records.
    pub async fn find(self, batch_id: &str) -> Result<Option<StoredLetter>, StoreError> {
        let batch_id = batch_id.to_owned();
        self.0.run(QueryCost::Lookup, move |db| table::find(db, &batch_id)).await
    }

    /// The account that a letter was meant for. One of format 1 follows its queue's adoption.
    pub async fn account_of(self, header: &LetterHeader) -> Result<Account, StoreError> {
        let (sink, account) = (header.destination.clone(), header.account());
        if account.host.is_some() {
            return Ok(account);
        }
        let adopt = move |db: &_| Ok(queue::adopter(db, &sink, &account)?.unwrap_or(account));
        self.0.run(QueryCost::Lookup, adopt).await
    }

    pub async fn page(
        self,
        filter: &LetterFilter,
        cursor: LetterCursor,
        limit: usize,
    ) -> Result<Vec<StoredLetter>, StoreError> {
        let filter = filter.clone();
        self.0.run(QueryCost::Search, move |db| search::page(db, &filter, cursor, limit)).await
    }

    /// Visits the letters that match, oldest first. It reads a page at a time, so that a slow
    /// visitor keeps no snapshot open.
    pub async fn for_each<E: From<StoreError>>(
        self,
        filter: &LetterFilter,
        mut visit: impl AsyncFnMut(StoredLetter) -> Result<(), E>,
    ) -> Result<(), E> {
        const PAGE_LEN: usize = 256;
        let mut after = 0;
        loop {
            let page = self.page(filter, LetterCursor::OldestAfter(after), PAGE_LEN).await?;
            let Some(last) = page.last() else { return Ok(()) };
            after = last.id;
            for letter in page {
                visit(letter).await?;
            }
        }
    }

    /// Reads only an index, so its time depends on the number of letters and not on their size.
    pub async fn groups(self, filter: &LetterFilter) -> Result<Vec<LetterGroup>, StoreError> {
        let filter = filter.clone();
        self.0.run(QueryCost::Search, move |db| search::groups(db, &filter)).await
    }

    /// The groups of all letters, for a scrape, which must not wait behind a search.
    pub async fn summary(self) -> Result<Vec<LetterGroup>, StoreError> {
        self.0.run(QueryCost::Lookup, |db| search::groups(db, &LetterFilter::default())).await
    }

    /// The letters of each sink that should be in AWS and are not, and when the oldest failed.
    pub async fn unshipped(self) -> Result<BTreeMap<String, (LetterCount, Timestamp)>, StoreError> {
        self.0.run(QueryCost::Lookup, shipping::unshipped).await
    }

    /// The components that have dead letters.
    pub async fn destinations(self) -> Result<Vec<String>, StoreError> {
        self.0.run(QueryCost::Search, search::destinations).await
    }

    /// Every letter that is made from now on has a higher id.
    pub async fn last_id(self) -> Result<LetterId, StoreError> {
        self.0.run(QueryCost::Lookup, search::last_id).await
    }

    /// The ids and batch ids of a sink's next letters to ship, oldest first.
    pub async fn due_for_shipping(
        self,
        sink: &Arc<str>,
        after: LetterId,
        limit: usize,
    ) -> Result<Vec<(LetterId, String)>, StoreError> {
        let sink = Arc::clone(sink);
        self.0.run(QueryCost::Lookup, move |db| shipping::due(db, &sink, after, limit)).await
    }

    pub async fn count_unshipped(self, sink: &Arc<str>) -> Result<LetterCount, StoreError> {
        let sink = Arc::clone(sink);
        self.0.run(QueryCost::Search, move |db| shipping::count_unshipped(db, &sink)).await
    }
}

impl DeadLetterWriter<'_> {
    /// Records which sinks ship from now on, and lets their oversized letters be tried again.
    pub async fn set_shipping_sinks(self, sinks: BTreeSet<String>) -> Result<(), StoreError> {
        self.0.write(move |db| shipping::set_sinks(db, &sinks)).await
    }

    /// Records where a letter was shipped or, with `None`, that it is too large to ship.
    pub async fn finish_shipping(self, id: LetterId, to: Option<String>) -> Result<(), StoreError> {
        self.0.write(move |db| shipping::finish(db, id, to.as_deref())).await
    }

    /// Deletes some letters that failed before `before`, except those that are yet to be shipped.
    /// With a `form`, it deletes only letters of that form.
    pub async fn expire(
        self,
        destination: &str,
        form: Option<LetterForm>,
        before: Timestamp,
    ) -> Result<LetterCount, StoreError> {
        let destination = destination.to_owned();
        let delete = move |Writer { db, keys, .. }: &mut Writer| {
            let mut batch_ids = cleanup::expired(db, &destination, form, before)?;
            purge::delete_some(db, keys, &mut batch_ids, purge::EXPIRED)
        };
        self.0.call(delete).await
    }
}

/// Deletes the letters that match, and erases them from the files with all that was deleted before.
/// It blocks, and works on an outbox of any known format, beside a daemon or without one.
pub fn purge_dead_letters(
    data_dir: &Path,
    filter: &LetterFilter,
) -> Result<LetterCount, StoreError> {
    let Some(mut db) = database::open(data_dir)? else { return Ok(LetterCount::default()) };
    let deleted = purge::purge(&mut db, filter)?;
    let cause = match purge::clean_files(&mut db) {
        Ok(true) => return Ok(deleted),
        Ok(false) => "another process is reading the outbox".to_owned(),
        Err(error) => error.to_string(),
    };
    warn!(cause, "deleted data stays in the files until the daemon or the next purge erases it");
    Ok(deleted)
}
