//! The feed on a Unix socket in the data directory.
//!
//! The client sends one line of JSON. The daemon answers with one, and then with the feed's lines.

use std::{
    fs::{self, File, Permissions},
    io,
    os::{fd::AsRawFd, unix::fs::PermissionsExt},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, bail};
use serde::{Deserialize, Serialize};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{UnixListener, UnixStream},
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_util::task::AbortOnDropHandle;
use tracing::{Instrument, debug};

use super::{
    feed::{Tap, WatchOptions, Watcher},
    record::Line,
};

const FILE_NAME: &str = "tap.sock";
/// Raised when a client could no longer read the feed. The binary may be newer than the daemon.
const VERSION: u32 = 1;
/// The longest path that fits a socket's address on every system.
const MAX_PATH_BYTES: usize = 103;
const MAX_REQUEST_BYTES: u64 = 4096;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
struct Request {
    version: u32,
    #[serde(flatten)]
    options: WatchOptions,
}

#[derive(Serialize, Deserialize)]
struct Response {
    error: Option<String>,
}

/// Serves the feed until it is dropped.
pub struct TapServer {
    /// `None` once the file has been removed.
    path: Option<PathBuf>,
    _task: AbortOnDropHandle<()>,
}

impl TapServer {
    /// The caller has locked `data_dir`, so a socket that is there was left by a crash.
    pub fn start(data_dir: &Path, tap: Tap) -> io::Result<Self> {
        let path = data_dir.join(FILE_NAME);
        // If it stays, binding fails and says so.
        fs::remove_file(&path).ok();
        let listener = UnixListener::bind(&SocketAddress::new(data_dir)?.path)?;
        fs::set_permissions(&path, Permissions::from_mode(0o600))?;
        let task = tokio::spawn(accept(listener, tap).in_current_span());
        Ok(Self { path: Some(path), _task: AbortOnDropHandle::new(task) })
    }

    /// Takes no new watcher. Call it before the lock is released and the path may be another's.
    pub fn unlink(&mut self) {
        if let Some(path) = self.path.take() {
            fs::remove_file(path).ok();
        }
    }
}

impl Drop for TapServer {
    fn drop(&mut self) {
        self.unlink();
    }
}

async fn accept(listener: UnixListener, tap: Tap) {
    let mut connections = JoinSet::new();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(connections.spawn(serve(stream, tap.clone()))),
            Err(cause) => {
                debug!(%cause, "cannot accept a watcher");
                sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
            }
        }
        while connections.try_join_next().is_some() {}
    }
}

async fn serve(mut stream: UnixStream, tap: Tap) -> anyhow::Result<()> {
    let watcher = timeout(HANDSHAKE_TIMEOUT, admit(&mut stream, &tap)).await?;
    let error = watcher.as_ref().err().map(ToString::to_string);
    send(&mut stream, &Response { error }).await?;
    let watcher = watcher?;
    loop {
        tokio::select! {
            () = watcher.ready() => {}
            // The client sends nothing more, so this is its exit.
            _ = stream.read_u8() => return Ok(()),
        }
        stream.write_all(&watcher.take().await).await?;
    }
}

async fn admit(stream: &mut UnixStream, tap: &Tap) -> anyhow::Result<Watcher> {
    // The socket is open to others between its creation and the change of its mode.
    let user = stream.peer_cred()?.uid();
    if user != 0 && user != rustix::process::geteuid().as_raw() {
        bail!("only root and the daemon's own user may watch");
    }
    let mut line = String::new();
    BufReader::new(stream.take(MAX_REQUEST_BYTES)).read_line(&mut line).await?;
    match serde_json::from_str(&line) {
        Ok(Request { version: VERSION, options }) => Ok(tap.watch(options)?),
        _ => bail!("the daemon cannot read the request; if postback was upgraded, restart it"),
    }
}

async fn send(stream: &mut UnixStream, message: &impl Serialize) -> anyhow::Result<()> {
    Ok(stream.write_all((serde_json::to_string(message)? + "\n").as_bytes()).await?)
}

pub struct TapClient(BufReader<UnixStream>);

impl TapClient {
    /// `None` if no daemon is listening in `data_dir`.
    pub async fn connect(data_dir: &Path, options: WatchOptions) -> anyhow::Result<Option<Self>> {
        use io::ErrorKind::{ConnectionRefused, NotFound};
        let connect = async { UnixStream::connect(&SocketAddress::new(data_dir)?.path).await };
        let mut stream = match connect.await {
            Err(error) if matches!(error.kind(), NotFound | ConnectionRefused) => return Ok(None),
            stream => stream
                .with_context(|| format!("cannot open {}", data_dir.join(FILE_NAME).display()))?,
        };
        send(&mut stream, &Request { version: VERSION, options }).await?;
        let mut client = Self(BufReader::new(stream));
        let response = timeout(HANDSHAKE_TIMEOUT, client.read()).await;
        match response.context("the daemon does not answer")?? {
            Some(Response { error: Some(error) }) => bail!(error),
            response => Ok(response.map(|_| client)),
        }
    }

    /// `None` once the daemon has stopped.
    pub async fn next(&mut self) -> anyhow::Result<Option<Line>> {
        self.read().await
    }

    async fn read<T: serde::de::DeserializeOwned>(&mut self) -> anyhow::Result<Option<T>> {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line).await?;
        // A daemon that stops does not finish its line.
        let whole = line.ends_with(b"\n").then(|| serde_json::from_slice(&line));
        whole.transpose().context("cannot read the daemon's feed; is it another version?")
    }
}

/// A path to the socket that is short enough, however deep the data directory is.
struct SocketAddress {
    path: PathBuf,
    _directory: Option<File>,
}

impl SocketAddress {
    fn new(data_dir: &Path) -> io::Result<Self> {
        let path = data_dir.join(FILE_NAME);
        if path.as_os_str().len() <= MAX_PATH_BYTES {
            return Ok(Self { path, _directory: None });
        }
        let directory = File::open(data_dir)?;
        let path = format!("/proc/self/fd/{}/{FILE_NAME}", directory.as_raw_fd()).into();
        Ok(Self { path, _directory: Some(directory) })
    }
}
