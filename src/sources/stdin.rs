//! Reads events from standard input.

use std::{
    io::{
        Read, {self},
    },
    time::Duration,
};

use anyhow::Context as _;
use bytes::BytesMut;
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::{
    Input, OnUnreadable, SourceContext, Submission,
    decode::{Batch, Decoder, Decoding},
};
use crate::progress::Extent;

const ORIGIN: &str = "stdin";
const CANNOT_READ: &str = "cannot read standard input";
const READ_LEN: usize = 64 << 10;
/// What arrives during one commit goes into the next, up to this many reads.
const MAX_WAITING_READS: usize = 16;
/// How long a stop waits for a read that is under way.
const LAST_READ_GRACE: Duration = Duration::from_millis(200);

/// Reads events from standard input until it ends.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct StdinConfig {
    #[serde(flatten)]
    pub decoding: Decoding,
}

pub async fn run(config: StdinConfig, context: SourceContext) -> anyhow::Result<()> {
    let (sender, mut reads) = mpsc::channel(MAX_WAITING_READS);
    let stop = context.stop.clone();
    // A read cannot be cancelled, and in tokio's pool it would keep the process from ending.
    std::thread::Builder::new().name("stdin".into()).spawn(move || forward(&sender, &stop))?;
    let start = config.decoding.start("");
    let mut decoder = Decoder::new(&config.decoding, &context.defaults, start, ORIGIN);
    // Only a redirected file has a length.
    let len = rustix::fs::fstat(io::stdin()).map_or(0, |status| status.st_size.unsigned_abs());
    let progress = context.progress.start(ORIGIN, Extent::Bytes { done: 0, total: len });
    loop {
        let mut arrived = Vec::new();
        let receive = reads.recv_many(&mut arrived, MAX_WAITING_READS);
        if context.stop.run_until_cancelled(receive).await.is_none() {
            // A pipe cannot be read again, so what has left it is still stored.
            let receive = reads.recv_many(&mut arrived, MAX_WAITING_READS);
            tokio::time::timeout(LAST_READ_GRACE, receive).await.ok();
        }
        let has_ended = arrived.is_empty();
        if has_ended && context.stop.is_cancelled() {
            decoder.cut();
        } else if has_ended {
            decoder.end();
        }
        for read in arrived {
            decoder.push(read.context(CANNOT_READ)?);
        }
        while let Some(Batch { inputs, .. }) = decoder.next_batch().context(CANNOT_READ)? {
            store(inputs, &context).await?;
            progress.set(decoder.offset());
        }
        if has_ended {
            return Ok(());
        }
    }
}

async fn store(inputs: Vec<Input>, context: &SourceContext) -> anyhow::Result<()> {
    let line = inputs.first().map_or(1, |first| first.place);
    let on_unreadable = OnUnreadable::Keep { origin: ORIGIN.into() };
    let submission = Submission { inputs, on_unreadable, num_skipped: 0, checkpoints: Vec::new() };
    let lost = || format!("standard input was not stored from line {line} on");
    context.offer(submission).await.map(drop).with_context(lost)
}

fn forward(reads: &mpsc::Sender<io::Result<BytesMut>>, stop: &CancellationToken) {
    let mut buffer = vec![0; READ_LEN];
    while !stop.is_cancelled() {
        let read = match io::stdin().read(&mut buffer) {
            Ok(0) => return,
            Ok(len) => Ok(BytesMut::from(&buffer[..len])),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => Err(error),
        };
        if reads.blocking_send(read).is_err() {
            return;
        }
    }
}
