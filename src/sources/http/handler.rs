//! The way of a request, cheapest refusal first: origin, path, token, body, signature, commit.

use std::sync::Arc;

use axum::response::Response;
use http::{Method, Request, header::ORIGIN};
use hyper::body::Incoming;
use tracing::debug;

use super::{
    HttpConfig,
    auth::{Gate, Proof},
    body::{
        Bodies, Share, {self},
    },
    cors,
    documents::{Api, Reader},
    reply::{
        Refusal, {self},
    },
};
use crate::{
    server::{Handler, Peer},
    sources::{Ingest, IngestError, complaints::Complaints},
};

pub struct Events {
    name: String,
    config: Arc<HttpConfig>,
    gate: Arc<Gate>,
    bodies: Bodies,
    intake: Arc<dyn Ingest>,
    complaints: Complaints,
}

impl Handler for Events {
    async fn respond(&self, request: Request<Incoming>, peer: &Peer) -> Response {
        let origin = request.headers().get(ORIGIN).cloned();
        if origin.as_ref().is_some_and(|origin| !self.config.cors.allows(origin)) {
            return self.refuse(&Refusal::OriginNotAllowed, peer);
        }
        let outcome = match (self.api_at(request.uri().path()), request.method()) {
            (None, _) => Err(Refusal::NotFound),
            (Some(api), &Method::POST) => self.take(api, request, peer).await,
            (Some(_), &Method::OPTIONS) if origin.is_some() => {
                Ok(cors::preflight(request.headers()))
            }
            (Some(_), _) => Err(Refusal::MethodNotAllowed),
        };
        let mut response = outcome.unwrap_or_else(|refusal| self.refuse(&refusal, peer));
        if let Some(origin) = origin {
            cors::share(&mut response, origin);
        }
        response
    }
}

impl Events {
    pub fn new(config: &HttpConfig, name: &str, intake: Arc<dyn Ingest>) -> Self {
        Self {
            name: name.to_owned(),
            config: Arc::new(config.clone()),
            gate: Arc::new(Gate::new(config.auth.as_ref())),
            bodies: Bodies::new(&config.limits),
            intake,
            complaints: Complaints::new(name),
        }
    }

    fn api_at(&self, path: &str) -> Option<Api> {
        let path = path.trim_end_matches('/');
        let is_extra = || self.config.paths.iter().any(|extra| extra.trim_end_matches('/') == path);
        Api::built_in(path).or_else(|| is_extra().then_some(Api::Events))
    }

    async fn take(
        &self,
        api: Api,
        request: Request<Incoming>,
        peer: &Peer,
    ) -> Result<Response, Refusal> {
        let (head, incoming) = request.into_parts();
        let proof = self.gate.admit(&head, api)?;
        let is_gzipped = body::is_gzipped(&head.headers)?;
        let reader = Reader {
            api,
            config: self.config.clone(),
            visitor: self.config.visitor.identify(&head.headers, peer.ip),
            write_key_gate: matches!(proof, Proof::WriteKey).then(|| self.gate.clone()),
        };
        // The headers point into the connection's buffer, which is reused once they are gone.
        drop(head);

        let mut share = Share::default();
        let mut body = self.bodies.read(incoming, &mut share).await?;
        peer.request_received();
        if let Proof::Signature(claim) = proof {
            body = body::process(body, move |body| claim.verify(&body).map(|()| body)).await?;
        }
        if is_gzipped {
            body = self.bodies.unzip(body, &mut share).await?;
        }
        let submission = if reader.is_quick(&body) {
            reader.read(body)?
        } else {
            body::process(body, move |body| reader.read(body)).await?
        };
        let num_skipped = submission.num_skipped;
        // What was added to the events on the way counts too.
        let len = submission.inputs.iter().map(|input| input.bytes.len()).sum();
        self.bodies.grow(&mut share, len).await?;

        let stored = self.intake.submit(Arc::new(submission)).await;
        let complain =
            |refused: &IngestError| self.complaints.raise("refusing events with 429", refused);
        reply::acknowledge(stored.inspect_err(complain)?, num_skipped)
    }

    fn refuse(&self, refusal: &Refusal, peer: &Peer) -> Response {
        debug!(source = self.name, peer = %peer.ip, cause = %refusal, "request refused");
        refusal.response()
    }
}
