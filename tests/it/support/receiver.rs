//! A scripted platform, which shares no code with the sandbox.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::{net::TcpListener, task::JoinSet};
use tokio_util::task::AbortOnDropHandle;

use super::eventually;

#[derive(Clone, Debug)]
pub struct Received {
    /// How many requests came before it.
    pub index: usize,
    pub at: Instant,
    /// With the query.
    pub path: String,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// The status that it was answered with, if any.
    pub status: Option<u16>,
}

#[derive(Clone, Debug)]
pub enum Answer {
    Reply {
        status: u16,
        headers: Vec<(&'static str, String)>,
        body: String,
        after: Duration,
    },
    /// Never answers.
    Hang,
    /// Closes the connection without a reply.
    Cut,
}

type Script = dyn Fn(&Received) -> Answer + Send + Sync;

pub struct Receiver {
    /// Such as `http://127.0.0.1:40123`.
    pub origin: String,
    requests: Arc<Mutex<Vec<Received>>>,
    _server: AbortOnDropHandle<()>,
}

impl Received {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    /// The events of a bare array, or of an envelope with `data`.
    pub fn events(&self) -> Vec<Value> {
        let mut body = self.json();
        serde_json::from_value(body.get_mut("data").map(Value::take).unwrap_or(body)).unwrap()
    }

    pub fn event_ids(&self) -> Vec<String> {
        self.events().iter().map(|event| event["event_id"].as_str().unwrap().into()).collect()
    }

    /// Meta's success reply, which an `http` sink also accepts.
    pub fn accept(&self) -> Answer {
        let num_events = self.events().len();
        Answer::json(200, json!({"events_received": num_events, "fbtrace_id": "trace-1"}))
    }
}

impl Answer {
    pub fn status(status: u16) -> Self {
        Self::text(status, "")
    }

    pub fn json(status: u16, body: Value) -> Self {
        Self::text(status, &body.to_string()).with_header("content-type", "application/json")
    }

    pub fn text(status: u16, body: &str) -> Self {
        Self::Reply { status, headers: Vec::new(), body: body.into(), after: Duration::ZERO }
    }

    pub fn with_header(mut self, name: &'static str, value: &str) -> Self {
        if let Self::Reply { headers, .. } = &mut self {
            headers.push((name, value.into()));
        }
        self
    }

    pub fn after(mut self, delay: Duration) -> Self {
        if let Self::Reply { after, .. } = &mut self {
            *after = delay;
        }
        self
    }
}

impl Receiver {
    pub async fn accepting() -> Self {
        Self::start(Received::accept).await
    }

    pub async fn start(script: impl Fn(&Received) -> Answer + Send + Sync + 'static) -> Self {
        Self::on(TcpListener::bind("127.0.0.1:0").await.unwrap(), script)
    }

    pub fn on(
        listener: TcpListener,
        script: impl Fn(&Received) -> Answer + Send + Sync + 'static,
    ) -> Self {
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let (requests, script) = (Arc::default(), Arc::new(script) as Arc<Script>);
        let log = Arc::clone(&requests);
        let server = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                let (log, script) = (Arc::clone(&log), Arc::clone(&script));
                let service =
                    service_fn(move |it| answer(it, Arc::clone(&log), Arc::clone(&script)));
                connections
                    .spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
                while connections.try_join_next().is_some() {}
            }
        });
        Self { origin, requests, _server: AbortOnDropHandle::new(server) }
    }

    pub fn requests(&self) -> Vec<Received> {
        self.requests.lock().unwrap().clone()
    }

    pub async fn wait_for_requests(&self, count: usize) -> Vec<Received> {
        let look = async || Some(self.requests()).filter(|requests| requests.len() >= count);
        eventually(&format!("{count} requests"), look).await
    }

    /// The events of the requests that were answered with 200, copies included.
    pub fn accepted(&self) -> Vec<Value> {
        let requests = self.requests();
        requests.iter().filter(|it| it.status == Some(200)).flat_map(Received::events).collect()
    }

    /// Waits until this many different events were accepted, and gives their ids.
    pub async fn wait_for_events(&self, count: usize) -> BTreeSet<String> {
        let (mut ids, mut num_read) = (BTreeSet::new(), 0);
        eventually(&format!("{count} events"), async || {
            for request in &self.requests()[num_read..] {
                num_read += 1;
                if request.status == Some(200) {
                    ids.extend(request.event_ids());
                }
            }
            (ids.len() >= count).then(|| ids.clone())
        })
        .await
    }
}

async fn answer(
    request: Request<Incoming>,
    log: Arc<Mutex<Vec<Received>>>,
    script: Arc<Script>,
) -> anyhow::Result<Response<Full<Bytes>>> {
    let (at, (head, body)) = (Instant::now(), request.into_parts());
    let (path, headers, body) =
        (head.uri.to_string(), head.headers, body.collect().await?.to_bytes());
    let answer = {
        let mut log = log.lock().unwrap();
        let mut received = Received { index: log.len(), at, path, headers, body, status: None };
        let answer = script(&received);
        if let Answer::Reply { status, .. } = answer {
            received.status = Some(status);
        }
        log.push(received);
        answer
    };
    match answer {
        Answer::Hang => std::future::pending().await,
        Answer::Cut => anyhow::bail!("cut"),
        Answer::Reply { status, headers, body, after } => {
            tokio::time::sleep(after).await;
            let head = Response::builder().status(status);
            let head =
                headers.into_iter().fold(head, |head, (name, value)| head.header(name, value));
            Ok(head.body(body.into())?)
        }
    }
}
