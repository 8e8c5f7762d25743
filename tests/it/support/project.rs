//! The real binary, with a config and a data directory of its own.

use std::{
    fs::{self, File},
    net::SocketAddr,
    path::PathBuf,
    process::Stdio,
};

use regex::Regex;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};
use tokio::process::{Child, Command};

use super::{TIMEOUT, client, eventually, moto::AWS_ENV};

/// A folder that holds `postback.yaml` and `data`, and is every command's working directory.
pub struct Project {
    folder: TempDir,
    variables: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct Output {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Project {
    pub fn new(config: &str) -> Self {
        let project = Self { folder: TempDir::new().unwrap(), variables: Vec::new() };
        project.write("postback.yaml", config);
        project
    }

    pub fn with_env(mut self, name: &str, value: &str) -> Self {
        self.variables.push((name.into(), value.into()));
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    /// The names of the files in the data directory that contain `text`.
    pub fn files_with(&self, text: &str) -> Vec<String> {
        let has_text = |file: &fs::DirEntry| {
            let bytes = fs::read(file.path()).unwrap_or_default();
            memchr::memmem::find(&bytes, text.as_bytes()).is_some()
        };
        let files = fs::read_dir(self.path("data")).unwrap().flatten().filter(has_text);
        files.map(|file| file.file_name().to_string_lossy().into_owned()).collect()
    }

    /// The binary under test, or `POSTBACK_TEST_BINARY`. `--config` defaults to the project's.
    pub fn command(&self, args: &[&str]) -> Command {
        self.command_through(&[], args)
    }

    /// The same, started by another program, such as `["prlimit", "--nofile=64"]`.
    pub fn command_through(&self, wrapper: &[&str], args: &[&str]) -> Command {
        let binary = std::env::var("POSTBACK_TEST_BINARY");
        let binary = binary.as_deref().unwrap_or(env!("CARGO_BIN_EXE_postback"));
        let words = [wrapper, &[binary], args].concat();
        let mut command = Command::new(words[0]);
        command
            .args(&words[1..])
            .current_dir(self.folder.path())
            .env_clear()
            .envs(std::env::var("PATH").map(|path| ("PATH", path)))
            .envs(AWS_ENV)
            .env("POSTBACK_CONFIG", "postback.yaml")
            .env("POSTBACK_DATA_DIR", self.path("data"))
            .envs(self.variables.iter().cloned())
            .stdin(Stdio::null())
            .kill_on_drop(true);
        command
    }

    /// Runs a command to its end.
    pub async fn run(&self, args: &[&str], stdin: impl AsRef<[u8]>) -> Output {
        let input = NamedTempFile::new().unwrap();
        fs::write(&input, stdin).unwrap();
        let mut command = self.command(args);
        command.stdin(File::open(&input).unwrap());
        Daemon::spawn(command).wait().await
    }

    /// Starts `run` and waits until it is running.
    pub async fn start(&self) -> Daemon {
        self.start_with(&[]).await
    }

    pub async fn start_with(&self, flags: &[&str]) -> Daemon {
        let daemon = Daemon::spawn(self.command(&[&["run"], flags].concat()));
        daemon.wait_for_log(" running ").await;
        daemon
    }

    /// `status --format json`, in which every sink's counts must add up.
    pub async fn status(&self) -> Value {
        let status = self.run(&["status", "--format", "json"], "").await.json();
        for (name, sink) in status["sinks"].as_object().unwrap() {
            let count = |key: &str| sink[key].as_u64().unwrap();
            let parts = ["sent", "skipped", "dead_lettered", "dropped", "pending"].map(count);
            assert_eq!(count("received"), parts.iter().sum::<u64>(), "{name}: {sink}");
        }
        status
    }

    /// Waits until the status holds `expected` at a pointer such as `/sinks/meta/sent`.
    pub async fn wait_for_status(&self, pointer: &str, expected: impl Into<Value>) -> Value {
        let expected = expected.into();
        eventually(&format!("{pointer} to be {expected}"), async || {
            Some(self.status().await).filter(|status| status.pointer(pointer) == Some(&expected))
        })
        .await
    }

    pub async fn dead_letters(&self) -> Vec<Value> {
        let listed = self.run(&["dlq", "list", "--format", "json"], "").await.json();
        serde_json::from_value(listed).unwrap()
    }
}

impl Output {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("no JSON in {self:#?}"))
    }

    #[track_caller]
    pub fn expect_code(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}{}", self.stdout, self.stderr);
        self
    }
}

/// A process that is killed when this is dropped. A failing test shows its log.
pub struct Daemon {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
    client: reqwest::Client,
}

impl Daemon {
    pub fn spawn(mut command: Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command.stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        Self { child: command.spawn().unwrap(), stdout, stderr, client: client() }
    }

    pub fn pid(&self) -> u32 {
        self.child.id().expect("the process has ended")
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into_owned()
    }

    /// Waits for a match of the regular expression, and gives its last group or else all of it.
    pub async fn wait_for_log(&self, pattern: &str) -> String {
        let regex = Regex::new(pattern).unwrap();
        eventually(&format!("`{pattern}` in the log"), async || {
            let (has_ended, log) = (self.has_ended(), self.log());
            let found = regex.captures(&log).and_then(|it| it.iter().flatten().last());
            assert!(found.is_some() || !has_ended, "it ended without logging `{pattern}`");
            found.map(|found| found.as_str().to_owned())
        })
        .await
    }

    /// Where an HTTP source listens. Its config may say port 0.
    pub async fn address(&self, source: &str) -> SocketAddr {
        let pattern = format!(r#"listening source="?{source}"? address=(\S+)\n"#);
        self.wait_for_log(&pattern).await.parse().unwrap()
    }

    /// Posts to the source `web`, and gives the status and the body of the reply.
    pub async fn post(&self, body: impl Into<reqwest::Body>) -> (u16, Value) {
        let url = format!("http://{}/v1/events", self.address("web").await);
        let reply = self.client.post(url).body(body).send().await.unwrap();
        let status = reply.status().as_u16();
        (status, serde_json::from_slice(&reply.bytes().await.unwrap()).unwrap())
    }

    /// Posts events that must all be accepted.
    pub async fn send(&self, body: impl Into<reqwest::Body>) {
        let (status, reply) = self.post(body).await;
        assert_eq!((status, &reply["rejected"]), (200, &Value::Array(Vec::new())), "{reply}");
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.pid() as i32).unwrap(), signal).unwrap();
    }

    pub async fn terminate(self) -> Output {
        self.signal(Signal::TERM);
        self.wait().await
    }

    pub async fn kill(self) -> Output {
        self.signal(Signal::KILL);
        self.wait().await
    }

    pub async fn wait(mut self) -> Output {
        let status = tokio::time::timeout(TIMEOUT, self.child.wait()).await;
        let code = status.expect("the process did not end").unwrap().code();
        Output { code, stdout: fs::read_to_string(&self.stdout).unwrap(), stderr: self.log() }
    }

    fn has_ended(&self) -> bool {
        use rustix::process::{WaitId, WaitIdOptions as Options, waitid};
        let pid = WaitId::Pid(Pid::from_raw(self.pid() as i32).unwrap());
        !matches!(waitid(pid, Options::EXITED | Options::NOHANG | Options::NOWAIT), Ok(None))
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            eprintln!("{}", &log[log.ceil_char_boundary(log.len().saturating_sub(6000))..]);
        }
    }
}
