//! One space as a connection sees it: its log, its runs and the tail of its index.

use std::{collections::BTreeSet, ops::ControlFlow};

use jiff::Timestamp;
use rusqlite::Connection;

use super::{
    Found, Key,
    block::{Block, Position},
    damage::{Damage, Place},
    filter::{Filter, RunFilters, SharedFilters},
    log::Log,
    merge, quota,
    run::{self, NUM_SLICES, Posting, Run},
};

/// A tail of this many entries becomes a run. Tests reach every level with few keys.
const MAX_TAIL_LEN: usize = if cfg!(test) { 32 } else { 16 << 10 };

/// Apart from `unsaved`, this only caches what is in the database, which another process may write.
#[derive(Default)]
pub struct Space {
    pub log: Log,
    /// They cover the log from its start without a gap, oldest first.
    runs: Vec<(Run, RunFilters)>,
    /// The index from the end of the runs until `tail_end`. Only after damage is that not the end
    /// of the log, and then the next writer indexes the rest.
    tail: BTreeSet<Posting>,
    tail_end: Position,
    /// What the open transaction has added after the end of the log.
    unsaved: Vec<Block>,
}

/// What every space of a connection works with.
pub struct Context<'a> {
    pub db: &'a Connection,
    pub filters: &'a SharedFilters,
    pub damage: &'a mut Damage,
}

impl Space {
    /// Catches up with the database.
    pub fn refresh(&mut self, cx: &mut Context<'_>, log: Log) -> rusqlite::Result<()> {
        let (mut runs, mut end) = (Vec::new(), log.start);
        for run in Run::list(cx.db, log.space)?.into_iter().filter(Run::is_complete) {
            // After a repair, a run before this one may be missing, or the end of the log.
            let fits = run.covers.start <= end && run.covers.end <= log.end;
            if !fits || cx.damage.contains(&Place::Run(run.id)) {
                break;
            }
            end = end.max(run.covers.end);
            runs.push((run.clone(), cx.filters.of(&run)));
        }
        let newest = |runs: &[(Run, _)]| runs.last().map(|(run, _)| run.covers.end);
        if newest(&runs) != newest(&self.runs) || self.tail_end < end {
            (self.tail, self.tail_end) = (BTreeSet::new(), end);
        }
        (self.log, self.runs) = (log, runs);
        log.scan(cx.db, self.tail_end, |block| {
            if self.tail.len() >= MAX_TAIL_LEN {
                return ControlFlow::Break(());
            }
            let postings = block.entries().map(|it| Posting::new(it.key, it.position));
            self.tail.extend(postings);
            self.tail_end = block.end();
            ControlFlow::Continue(())
        })
    }

    /// Replaces the runs that are damaged or follow damage, and indexes all that no run covers.
    pub fn complete_index(&mut self, cx: &mut Context<'_>) -> rusqlite::Result<()> {
        let mut unusable = Run::list(cx.db, self.log.space)?;
        unusable.retain(|run| run.covers.end > self.runs_end());
        if unusable.is_empty() && self.tail.len() < MAX_TAIL_LEN {
            return Ok(());
        }
        quota::metered(cx.db, self.log.space, || {
            unusable.iter().try_for_each(|run| run.delete(cx.db, cx.damage))?;
            while self.tail.len() >= MAX_TAIL_LEN {
                self.write_run(cx)?;
            }
            Ok(())
        })
    }

    /// Visits the entries of `key`, newest first. One that deletes the key is `None`.
    pub fn visit(
        &self,
        cx: &mut Context<'_>,
        key: &Key,
        mut visit: impl FnMut(Position, Option<Found>) -> ControlFlow<()>,
    ) -> rusqlite::Result<()> {
        let hash = run::hash(key);
        let in_tail = Posting { hash, position: 0 }..=Posting { hash, position: Position::MAX };
        let unindexed = self.scan_unindexed(cx.db, key)?;
        let in_tail = self.tail.range(in_tail).map(|posting| posting.position);
        let mut positions: Vec<_> = in_tail.chain(unindexed).collect();
        let mut runs = self.runs.iter().rev();
        loop {
            for &position in positions.iter().rev().filter(|&&it| it >= self.log.start) {
                if let Some(found) = self.read(cx, key, position)?
                    && visit(position, found).is_break()
                {
                    return Ok(());
                }
            }
            let Some((run, filters)) = runs.next() else { return Ok(()) };
            positions = search(cx, run, filters, hash)?;
        }
    }

    pub fn push(&mut self, key: &Key, value: Option<&[u8]>, expires_at: Timestamp) {
        let end = self.unsaved.last().map_or(self.log.end, Block::end);
        let open = self.unsaved.pop_if(|block| !block.is_full());
        let mut block = open.unwrap_or_else(|| Block::new(end));
        self.tail.insert(Posting::new(key, block.push(key, value, expires_at)));
        self.unsaved.push(block);
    }

    /// Overwrites every entry of `key`, and returns how many there were.
    pub fn erase(&mut self, cx: &mut Context<'_>, key: &Key) -> rusqlite::Result<usize> {
        let mut positions = Vec::new();
        self.visit(cx, key, |position, _| {
            positions.push(position);
            ControlFlow::Continue(())
        })?;
        for &position in &positions {
            if let Some(block) = self.log.block_at(cx.db, position)? {
                self.log.replace(cx.db, block.without(key))?;
            }
        }
        self.unsaved.iter_mut().for_each(|block| *block = block.without(key));
        Ok(positions.len())
    }

    /// Writes what the transaction has added, and returns how many entries that evicted.
    pub fn save(&mut self, cx: &mut Context<'_>, now: Timestamp) -> rusqlite::Result<u64> {
        let Some(end) = self.unsaved.last().map(Block::end) else { return Ok(0) };
        let num_added = end - self.log.end;
        self.tail_end = end;
        quota::metered(cx.db, self.log.space, || {
            self.log.append(cx.db, std::mem::take(&mut self.unsaved))?;
            if self.tail.len() >= MAX_TAIL_LEN {
                self.write_run(cx)?;
            }
            if !quota::is_over(&self.log) {
                return Ok(0);
            }
            Ok(quota::trim(cx.db, &mut self.log, num_added, now, cx.damage)?.num_evicted)
        })
    }

    pub fn delete_before(&mut self, cx: &mut Context<'_>, cut: Position) -> rusqlite::Result<()> {
        if cut <= self.log.start || cut > self.log.end {
            return Ok(());
        }
        cx.damage.avoid(Place::LogStart(self.log.space), |damage| {
            quota::metered(cx.db, self.log.space, || quota::cut(cx.db, &mut self.log, cut, damage))
        })?;
        self.refresh(cx, self.log)
    }

    fn runs_end(&self) -> Position {
        self.runs.last().map_or(self.log.start, |(run, _)| run.covers.end)
    }

    fn write_run(&mut self, cx: &mut Context<'_>) -> rusqlite::Result<()> {
        let postings = Vec::from_iter(std::mem::take(&mut self.tail));
        let mut run = Run::create(cx.db, self.log.space, 0, self.runs_end()..self.tail_end)?;
        run.extend(cx.db, NUM_SLICES, &postings)?;
        merge::advance(cx.db, &self.log, cx.damage)?;
        self.refresh(cx, self.log)
    }

    fn scan_unindexed(&self, db: &Connection, key: &Key) -> rusqlite::Result<Vec<Position>> {
        let mut positions = Vec::new();
        self.log.scan(db, self.tail_end, |block| {
            positions.extend(block.entries().filter(|it| it.key == key).map(|it| it.position));
            ControlFlow::Continue(())
        })?;
        Ok(positions)
    }

    /// `None` if the entry is damaged, or belongs to another key with the same hash.
    fn read(
        &self,
        cx: &mut Context<'_>,
        key: &Key,
        position: Position,
    ) -> rusqlite::Result<Option<Option<Found>>> {
        let find = |block: &Block| {
            block.entries().find(|it| it.position == position && it.key == key).map(|it| it.found())
        };
        if position >= self.log.end {
            let at = self.unsaved.partition_point(|block| block.end() <= position);
            return Ok(self.unsaved.get(at).and_then(find));
        }
        let block = cx.damage.avoid(Place::Entry(position), |_| self.log.block_at(cx.db, position));
        Ok(block?.as_ref().and_then(find))
    }
}

/// The positions that `run` has for `hash`, oldest first.
fn search(
    cx: &mut Context<'_>,
    run: &Run,
    filters: &RunFilters,
    hash: u32,
) -> rusqlite::Result<Vec<Position>> {
    let bucket = run.bucket_of(hash);
    let filter = &filters[bucket as usize];
    if filter.get().is_some_and(|filter| !filter.may_contain(hash)) {
        return Ok(Vec::new());
    }
    let postings = cx.damage.avoid(Place::Run(run.id), |_| run.read_bucket(cx.db, bucket))?;
    filter.get_or_init(|| Filter::new(&postings));
    Ok(postings.iter().filter(|it| it.hash == hash).map(|it| it.position).collect())
}
