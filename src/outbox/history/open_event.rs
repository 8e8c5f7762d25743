//! An event's summary and tracks while a transaction reads and changes them.

use super::{
    index::Index,
    summary::{Summary, Track},
};
use crate::outbox::{Facts, TraceKey, keys::Keys};

pub struct OpenEvent {
    key: TraceKey,
    pub summary: Summary,
    /// As it was read. `None` for an event that is new.
    stored: Option<Summary>,
    tracks: Vec<OpenTrack>,
}

struct OpenTrack {
    component: String,
    track: Track,
    has_own_key: bool,
}

impl OpenEvent {
    pub fn new(key: TraceKey, stored: Option<Summary>) -> Self {
        Self { key, summary: stored.clone().unwrap_or_default(), stored, tracks: Vec::new() }
    }

    pub fn track(
        &mut self,
        index: &Index,
        keys: &mut Keys<'_>,
        component: &str,
    ) -> rusqlite::Result<&mut Track> {
        let open = self.tracks.iter().position(|open| open.component == component);
        let at = open.unwrap_or(self.tracks.len());
        if open.is_none() {
            // Even a new event may have a track, which outlived its first summary.
            let own = index.track(keys, self.key, component)?;
            let has_own_key = own.is_some() || self.stored.is_some();
            let at_intake = self.summary.tracks.iter().find(|(name, _)| name == component);
            let track = own.or_else(|| at_intake?.1.clone()).unwrap_or_default();
            self.tracks.push(OpenTrack { component: component.into(), track, has_own_key });
        }
        Ok(&mut self.tracks[at].track)
    }

    /// Like [`Self::track`], for a track that is only read, and so is not stored again.
    pub fn read_track(
        &self,
        index: &Index,
        keys: &mut Keys<'_>,
        component: &str,
    ) -> rusqlite::Result<Option<Track>> {
        if let Some(open) = self.tracks.iter().find(|open| open.component == component) {
            return Ok(Some(open.track.clone()));
        }
        let at_intake = self.summary.tracks.iter().find(|(name, _)| name == component);
        Ok(index.track(keys, self.key, component)?.or_else(|| at_intake?.1.clone()))
    }

    /// The facts that any sink had at intake.
    pub fn first_facts(&self) -> Option<&Facts> {
        let tracks = self.summary.tracks.iter().filter_map(|(_, track)| track.as_ref());
        tracks.flat_map(|track| &track.deliveries).map(|delivery| &delivery.facts).next()
    }

    pub fn save(mut self, index: &Index, keys: &mut Keys<'_>) -> rusqlite::Result<()> {
        for OpenTrack { component, track, has_own_key } in self.tracks {
            if has_own_key {
                index.put(keys, self.key.at(&component), &track)?;
            }
            if self.summary.tracks.iter().all(|(name, _)| *name != component) {
                self.summary.tracks.push((component, (!has_own_key).then_some(track)));
            }
        }
        if self.stored.as_ref() == Some(&self.summary) {
            return Ok(());
        }
        index.put(keys, self.key, &self.summary)
    }
}
