//! One address for every platform. It records each request whole, and lets the sandbox answer it.

use std::sync::{Arc, Mutex};

use axum::{Router, extract::State, http::request::Parts};
use bytes::Bytes;
use http::StatusCode;
use serde_json::json;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use crate::support::{Daemon, Project, client};

pub struct Platforms {
    pub origin: String,
    shared: Arc<Shared>,
    _sandbox: Daemon,
    _server: AbortOnDropHandle<()>,
}

struct Shared {
    sandbox: String,
    client: reqwest::Client,
    requests: Mutex<Vec<String>>,
    failing: Mutex<Option<&'static str>>,
}

impl Platforms {
    /// The sandbox runs with the clock of `project`.
    pub async fn start(project: &Project) -> Self {
        let sandbox = Daemon::spawn(project.command(&["sandbox", "--address", "127.0.0.1:0"]));
        let shared = Arc::new(Shared {
            sandbox: sandbox.wait_for_log(r"listening address=(\S+)\n").await,
            client: client(),
            requests: Mutex::default(),
            failing: Mutex::default(),
        });
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let router = Router::new().fallback(answer).with_state(Arc::clone(&shared));
        let server = tokio::spawn(async { axum::serve(listener, router).await.unwrap() });
        Self { origin, shared, _sandbox: sandbox, _server: AbortOnDropHandle::new(server) }
    }

    /// From now on, a request that holds `text` gets a 503.
    pub fn fail(&self, text: &'static str) {
        *self.shared.failing.lock().unwrap() = Some(text);
    }

    /// The requests since the last call, sorted. Each is a request line, headers and a body.
    pub fn take_requests(&self) -> Vec<String> {
        let mut requests = std::mem::take(&mut *self.shared.requests.lock().unwrap());
        requests.sort();
        requests
    }
}

async fn answer(
    State(shared): State<Arc<Shared>>,
    head: Parts,
    body: Bytes,
) -> (StatusCode, Bytes) {
    let request = describe(&head, &body);
    let fails = shared.failing.lock().unwrap().is_some_and(|text| request.contains(text));
    shared.requests.lock().unwrap().push(request);
    if fails {
        return (StatusCode::SERVICE_UNAVAILABLE, Bytes::new());
    }
    if head.uri == "/token" {
        // The sandbox's tokens hold the time, so they would differ from run to run.
        let token = json!({"access_token": "access", "token_type": "Bearer", "expires_in": 3600});
        return (StatusCode::OK, token.to_string().into());
    }
    let url = format!("http://{}{}", shared.sandbox, head.uri);
    let request = shared.client.request(head.method, url).headers(head.headers).body(body);
    let reply = request.send().await.unwrap();
    (reply.status(), reply.bytes().await.unwrap())
}

/// Leaves out only what differs between runs and releases: the port and postback's version.
fn describe(head: &Parts, body: &[u8]) -> String {
    let mut headers: Vec<_> = (head.headers.iter())
        .filter(|(name, _)| *name != "host")
        .map(|(name, value)| format!("{name}: {}\n", value.to_str().unwrap()))
        .collect();
    headers.sort();
    let version = regex::Regex::new(r"(postback[/:]v?)[\d.]+").unwrap();
    let headers = version.replace_all(&headers.concat(), "${1}VERSION").into_owned();
    let text = format!("{} {}\n{headers}", head.method, head.uri);
    if body.is_empty() { text } else { format!("{text}{}\n", str::from_utf8(body).unwrap()) }
}
