//! The handle by which a pipeline follows the suppression list.

use std::sync::{
    Arc, PoisonError, RwLock,
    atomic::{AtomicBool, Ordering},
};

use tokio::sync::watch;

use super::OutboxReader;
use crate::{
    event::Defaults,
    outbox::{
        StoreError, SuppressionList, clearing,
        read_pool::QueryCost,
        suppression::table,
        writer::{ChangeKind, WriterHandle},
    },
};

/// The list as this process has last read it.
#[derive(Clone, Default)]
pub struct LoadedSuppressions(Arc<Loaded>);

#[derive(Default)]
struct Loaded {
    is_in_use: AtomicBool,
    /// `None` until it is first read.
    latest: RwLock<Option<Arc<SuppressionList>>>,
    /// No event that was routed by an older list is still on its way to the outbox.
    routed: watch::Sender<Arc<SuppressionList>>,
}

#[derive(Clone, Copy)]
pub struct Suppressions<'a> {
    pub(super) loaded: &'a LoadedSuppressions,
    pub(super) reader: &'a OutboxReader,
    pub(super) writer: &'a WriterHandle,
}

impl LoadedSuppressions {
    /// `None`, without taking a lock, while nobody is listed.
    pub fn in_use(&self) -> Option<Arc<SuppressionList>> {
        self.0.is_in_use.load(Ordering::Acquire).then(|| self.latest()).flatten()
    }

    fn latest(&self) -> Option<Arc<SuppressionList>> {
        self.0.latest.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn replace(&self, list: SuppressionList) -> Arc<SuppressionList> {
        let list = Arc::new(list);
        *self.0.latest.write().unwrap_or_else(PoisonError::into_inner) = Some(Arc::clone(&list));
        self.0.is_in_use.store(!list.is_empty(), Ordering::Release);
        list
    }
}

impl Suppressions<'_> {
    pub fn loaded(self) -> LoadedSuppressions {
        self.loaded.clone()
    }

    /// Reads the list if it has changed.
    pub async fn refresh(self) -> Result<Arc<SuppressionList>, StoreError> {
        Ok(self.read().await?.0)
    }

    /// For the process that delivers. If the list has changed, it waits until `routed_events` are
    /// stored, and then tells the sinks and `forget`.
    pub async fn follow<T>(self, routed_events: impl Future<Output = T>) -> Result<(), StoreError> {
        let Some(version) = self.load(routed_events).await? else { return Ok(()) };
        self.writer.write(move |db| table::mark_routed(db, version)).await
    }

    /// The part of [`Self::follow`] that writes nothing. Returns a version that is yet to be marked.
    pub async fn load<T>(
        self,
        routed_events: impl Future<Output = T>,
    ) -> Result<Option<i64>, StoreError> {
        let (list, is_marked) = self.read().await?;
        let (routed, version) = (&self.loaded.0.routed, list.version);
        if routed.borrow().version != version {
            drop(routed_events.await);
            routed.send_replace(list);
        }
        Ok((!is_marked).then_some(version))
    }

    /// Changes when the sinks must clear their backlogs again.
    pub fn watch(self) -> watch::Receiver<Arc<SuppressionList>> {
        self.loaded.0.routed.subscribe()
    }

    /// Skips and erases the listed people's events in a sink's queues, unless that has been done.
    /// Nothing may deliver from those queues meanwhile.
    pub async fn clear_backlog(
        self,
        sink: &Arc<str>,
        list: &Arc<SuppressionList>,
        defaults: &Defaults,
    ) -> Result<(), StoreError> {
        let (name, version) = (Arc::clone(sink), list.version);
        if version == 0
            || self.writer.call(move |it| table::cleared_by(&it.db, &name)).await? == version
        {
            return Ok(());
        }
        let queues =
            if list.is_empty() { vec![] } else { self.reader.queues_with_backlog().await? };
        for queue in queues.into_iter().filter(|queue| queue.sink == *sink) {
            let mut after = 0;
            loop {
                let (queue, list, defaults) = (queue.clone(), Arc::clone(list), defaults.clone());
                let next = self.reader.0.run(QueryCost::Search, move |db| {
                    let chunk = clearing::next_chunk(db, &queue, after)?;
                    Ok(chunk.map(|it| (it.id, clearing::clear(&queue, &it, &list, &defaults))))
                });
                let Some((chunk, change)) = next.await? else { break };
                if !change.is_empty() {
                    self.writer.commit(Arc::new(change), ChangeKind::StoredEvents).await?;
                }
                after = chunk;
            }
        }
        let sink = Arc::clone(sink);
        self.writer.write(move |db| table::mark_cleared(db, &sink, version)).await
    }

    /// Also returns whether `forget` can see that events are routed by it.
    async fn read(self) -> Result<(Arc<SuppressionList>, bool), StoreError> {
        let loaded = self.loaded.clone();
        let read = self.writer.call(move |writer| {
            let versions = table::versions(&writer.db)?;
            let list = match loaded.latest().filter(|list| list.version == versions.stored) {
                Some(list) => list,
                None => loaded.replace(table::load(&writer.db)?),
            };
            let is_marked = versions.routed >= list.version;
            Ok((list, is_marked))
        });
        read.await
    }
}
