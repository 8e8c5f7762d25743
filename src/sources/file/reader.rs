//! One visit to one file: finds its mark, and stores the events after it with the mark that follows.

use std::{fs::File, io, path::Path};

use bytes::Bytes;
use tokio::runtime::Handle;
use tracing::{debug, info};

use super::{
    content::Content,
    fingerprint::{Fingerprint, MAX_SAMPLE_LEN},
    marks::{Mark, MarkId, Marks},
};
use crate::{
    progress::Extent,
    sources::{
        Checkpoint, Input, OnUnreadable, SourceContext, Submission,
        decode::{BadHeader, Batch, Decoder, Decoding, Rest},
    },
};

const CHUNK_LEN: u64 = 512 << 10;

/// Blocks, so it belongs on a thread of its own.
pub struct Reader {
    pub context: SourceContext,
    pub decoding: Decoding,
    pub marks: Marks,
    pub runtime: Handle,
}

pub struct Visit<'a> {
    pub file: &'a File,
    pub path: &'a Path,
    pub len: u64,
    pub purpose: Purpose,
    /// Whether a file that continues no mark is read.
    pub may_be_new: bool,
    /// The mark that the file had before, and has afterwards, also if the visit fails.
    pub mark: &'a mut Option<MarkId>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// Moves the mark and stores nothing.
    Skip,
    /// Leaves an unfinished last line for later.
    Follow,
    /// Takes the end of the file for the end of its last line.
    Finish,
}

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    BadHeader(#[from] BadHeader),
    #[error("the gzip is cut short")]
    CutShort,
    #[error("it is packed with {0}; unpack it, or rotate with gzip")]
    Packed(&'static str),
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

/// The source was told to stop. What it has not committed is still in the files.
#[derive(Debug, thiserror::Error)]
#[error("the source was stopped")]
pub struct Stopped;

impl Reader {
    pub fn visit(&mut self, visit: Visit) -> Result<Rest, Failure> {
        let (source, file) = (&self.context.name, visit.path.display());
        let mut content = Content::new(visit.file, visit.len)?;
        if let Some(packer) = content.other_packer()? {
            return Err(Failure::Packed(packer));
        }
        let found = self.marks.find(&mut content, self.decoding.format)?;
        let id_before = std::mem::replace(visit.mark, found.map(|(id, ..)| id));
        let (fingerprint, position) = match found {
            Some((id, mark, likeness)) => {
                if id_before != Some(id) && mark.path != file.to_string() {
                    info!(source, %file, read_as = mark.path, "file was read under another name");
                }
                if !likeness.is_complete {
                    debug!(source, %file, "file holds only what was read before");
                    return Ok(Rest::Nothing);
                }
                (mark.fingerprint.clone(), mark.position.clone())
            }
            None if visit.may_be_new => {
                let name = visit.path.file_name().unwrap_or_default().to_string_lossy();
                (Fingerprint::default(), self.decoding.start(&name))
            }
            None => return Ok(Rest::Nothing),
        };
        let decoder =
            Decoder::new(&self.decoding, &self.context.defaults, position, &file.to_string());
        self.read_on(visit, content, fingerprint, decoder)
    }

    fn read_on(
        &mut self,
        visit: Visit,
        mut content: Content,
        mut fingerprint: Fingerprint,
        mut decoder: Decoder,
    ) -> Result<Rest, Failure> {
        let origin = visit.path.display().to_string();
        let done = content.num_bytes_passed()?.min(fingerprint.end());
        let progress =
            self.context.progress.start(&origin, Extent::Bytes { done, total: visit.len });
        let mut raw = Vec::new();
        let mut raw_start = fingerprint.end();
        loop {
            if self.context.stop.is_cancelled() {
                return Err(Stopped.into());
            }
            let chunk = content.read(raw_start + raw.len() as u64, CHUNK_LEN)?;
            progress.set(content.num_bytes_passed()?);
            // A commit can wait for hours, in which the file may be truncated and written anew.
            if !content.is_gzip() && !fingerprint.still_ends(&mut content)? {
                return Ok(Rest::Nothing);
            }
            let is_last = (chunk.len() as u64) < CHUNK_LEN;
            raw.extend_from_slice(&chunk);
            decoder.push(Bytes::from(chunk).into());
            let is_whole = visit.purpose == Purpose::Finish || content.is_gzip();
            if is_last && is_whole && !content.is_cut_short() {
                decoder.end();
            }
            while let Some(Batch { mut inputs, ends, position }) = decoder.next_batch()? {
                if visit.purpose == Purpose::Skip {
                    inputs.clear();
                } else if visit.mark.is_none() {
                    info!(source = self.context.name, file = origin, "reading a new file");
                }
                fingerprint.extend(&ends, &raw, raw_start);
                let (path, fingerprint) = (origin.clone(), fingerprint.clone());
                let mark = Mark { path, fingerprint, position, missing_since: None };
                let id = *visit.mark.get_or_insert_with(|| self.marks.unused_id());
                let checkpoint = self.marks.set(id, mark);
                self.commit(inputs, origin.clone(), vec![checkpoint])?;
            }
            match (is_last, content.is_cut_short()) {
                (true, true) if visit.purpose == Purpose::Finish => return Err(Failure::CutShort),
                (true, true) => return Ok(Rest::Fragment),
                (true, false) => return Ok(decoder.rest()),
                (false, _) => {}
            }
            let keep_from = raw_start.max(decoder.offset().saturating_sub(MAX_SAMPLE_LEN));
            raw.drain(..(keep_from - raw_start) as usize);
            raw_start = keep_from;
        }
    }

    /// Commits checkpoints that go with no event.
    pub fn save(&self, checkpoints: Vec<Checkpoint>) -> Result<(), Stopped> {
        if checkpoints.is_empty() {
            return Ok(());
        }
        self.commit(Vec::new(), String::new(), checkpoints)
    }

    fn commit(
        &self,
        inputs: Vec<Input>,
        origin: String,
        checkpoints: Vec<Checkpoint>,
    ) -> Result<(), Stopped> {
        let on_unreadable = OnUnreadable::Keep { origin };
        let submission = Submission { inputs, on_unreadable, num_skipped: 0, checkpoints };
        self.runtime.block_on(self.context.offer(submission)).map(drop).map_err(|_| Stopped)
    }
}
