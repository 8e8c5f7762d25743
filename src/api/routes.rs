//! Which request gets which answer.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};

use axum::{
    Json,
    extract::Query,
    response::{IntoResponse, Response},
};
use http::{Method, header::CONTENT_TYPE, request::Parts};
use hyper::body::Incoming;
use jiff::Timestamp;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::json;

use super::{
    Instance, assets, dead_letters,
    guard::{
        Guard, {self},
    },
    history::{History, Range},
    metrics,
    reader::Reader,
    reply::{
        Refusal, {self},
    },
    status::Status,
};
use crate::{
    outbox::Step,
    server::{Handler, Peer},
};

pub struct Routes {
    pub guard: Guard,
    pub instance: Instance,
    pub reader: Reader,
    /// Apart, so that no long search holds up a scrape.
    pub ledger_reader: Reader,
    pub history: Arc<Mutex<History>>,
}

#[derive(Deserialize)]
struct HistoryQuery {
    #[serde(default)]
    range: Range,
}

#[derive(Deserialize)]
struct TraceQuery {
    event_id: String,
}

#[derive(Deserialize)]
struct ReplayQuery {
    #[serde(default)]
    force: bool,
}

#[derive(Serialize)]
struct ToldStep {
    story: String,
    #[serde(flatten)]
    step: Step,
}

impl Handler for Routes {
    async fn respond(&self, request: http::Request<Incoming>, peer: &Peer) -> Response {
        let (request, _) = request.into_parts();
        reply::protected(self.route(&request, peer).await.into_response())
    }
}

impl Routes {
    async fn route(&self, request: &Parts, peer: &Peer) -> Result<Response, Refusal> {
        let path: Vec<_> = request.uri.path().split('/').skip(1).collect();
        let is_replay = matches!(path[..], ["api", "dead-letters", _, "replay"]);
        match (is_replay, &request.method) {
            (true, &Method::POST) | (false, &Method::GET | &Method::HEAD) => {}
            (true, _) => return Err(Refusal::WrongMethod("POST")),
            (false, _) => return Err(Refusal::WrongMethod("GET, HEAD")),
        }
        // Probes carry no token, and the page must load before it can ask for one.
        match path[..] {
            ["health"] => return Ok(ok()),
            ["ready"] => return self.ready().await,
            [name] if let Some(file) = assets::find(name) => return Ok(file),
            _ => self.guard.admit(request)?,
        }
        let Self { instance, reader, ledger_reader, .. } = self;
        Ok(match path[..] {
            ["metrics"] => {
                let text = metrics::render(&Status::read(instance, ledger_reader).await?);
                ([(CONTENT_TYPE, metrics::CONTENT_TYPE)], text).into_response()
            }
            ["api", "status"] => json(Status::read(instance, ledger_reader).await?),
            ["api", "history"] => {
                let HistoryQuery { range } = query(request)?;
                let history = self.history.lock().unwrap_or_else(PoisonError::into_inner);
                json(history.charts(range, Instant::now(), Timestamp::now()))
            }
            ["api", "trace"] => json(self.trace(query(request)?).await?),
            ["api", "dead-letters"] => json(dead_letters::list(reader, query(request)?).await?),
            ["api", "dead-letters", batch_id] => {
                let is_local = guard::is_local(&request.headers, peer.ip);
                json(dead_letters::open(reader, batch_id, is_local).await?)
            }
            ["api", "dead-letters", batch_id, "replay"] => {
                let ReplayQuery { force } = query(request)?;
                json(json!({ "replayed": instance.replayer.replay(batch_id, force).await? }))
            }
            _ => return Err(Refusal::NoSuchPath),
        })
    }

    async fn ready(&self) -> Result<Response, Refusal> {
        self.instance.outbox.has_room().await?.then(ok).ok_or(Refusal::OutboxFull)
    }

    async fn trace(&self, TraceQuery { event_id }: TraceQuery) -> Result<Vec<ToldStep>, Refusal> {
        if event_id.is_empty() {
            return Err(Refusal::BadQuery("`event_id` is empty".into()));
        }
        let steps = self.reader.read(move |store| store.trace(&event_id)).await?;
        Ok(steps.into_iter().map(|step| ToldStep { story: step.fate.to_string(), step }).collect())
    }
}

fn query<T: DeserializeOwned>(request: &Parts) -> Result<T, Refusal> {
    let parsed = Query::try_from_uri(&request.uri);
    parsed.map(|Query(query)| query).map_err(|error| Refusal::BadQuery(error.body_text()))
}

fn ok() -> Response {
    json(json!({ "ok": true }))
}

fn json(body: impl Serialize) -> Response {
    Json(body).into_response()
}
