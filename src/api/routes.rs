//! The API's routes.

use std::{sync::Arc, time::Instant};

use axum::{
    Json, Router,
    extract::{Query, State, rejection::QueryRejection},
    middleware,
    response::{IntoResponse, Response},
    routing::{get, post},
};
use http::{HeaderValue, header::CONTENT_TYPE};
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    assets,
    charts::{ChartRange, Charts},
    dead_letters,
    error::ApiError,
    guard,
    guard::Guard,
    history, live, metrics,
    state::ApiState,
    status::Status,
};

/// The page may load its own files and call its own origin. With trusted types required and no
/// policy allowed, a browser refuses to turn any string into markup.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

const SECURITY_HEADERS: [(&str, &str); 6] = [
    ("content-security-policy", CONTENT_SECURITY_POLICY),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

#[derive(Deserialize)]
struct ChartsQuery {
    #[serde(default)]
    range: ChartRange,
}

pub fn router(state: ApiState, guard: Guard) -> Router {
    let only_get = async || ApiError::WrongMethod("GET, HEAD");
    let only_post = async || ApiError::WrongMethod("POST");
    let get_or_post = async || ApiError::WrongMethod("GET, HEAD, POST");
    let guarded = Router::new()
        .route("/metrics", get(metrics))
        .route("/api/status", get(status))
        .route("/api/history", get(charts))
        .route("/api/live", get(live::stream))
        .route("/api/trace", get(history::trace).post(history::search).fallback(get_or_post))
        .route("/api/report", get(history::report))
        .route("/api/dead-letters", get(dead_letters::list))
        .route("/api/dead-letters/{batch_id}", get(dead_letters::show))
        .route(
            "/api/dead-letters/{batch_id}/replay",
            post(dead_letters::replay).fallback(only_post),
        )
        .method_not_allowed_fallback(only_get)
        .fallback(async || ApiError::NoSuchPath)
        .layer(middleware::from_fn_with_state(Arc::new(guard), guard::enforce));
    // Probes carry no token, and the page must load before it can ask for one.
    let public = assets::router()
        .route("/health", get(async || ok()))
        .route("/ready", get(ready))
        .method_not_allowed_fallback(only_get);
    let all = public.merge(guarded).layer(middleware::map_response(add_security_headers));
    all.with_state(Arc::new(state))
}

async fn add_security_headers(mut response: Response) -> Response {
    for (name, value) in SECURITY_HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

fn ok() -> Json<Value> {
    Json(json!({ "ok": true }))
}

async fn ready(State(state): State<Arc<ApiState>>) -> Result<Json<Value>, ApiError> {
    state.outbox.has_room().await?.then(ok).ok_or(ApiError::OutboxFull)
}

async fn metrics(State(state): State<Arc<ApiState>>) -> Result<impl IntoResponse, ApiError> {
    Ok(([(CONTENT_TYPE, metrics::CONTENT_TYPE)], metrics::read(&state).await?))
}

async fn status(State(state): State<Arc<ApiState>>) -> Result<Json<Status>, ApiError> {
    Ok(Json(Status::read(&state).await?))
}

async fn charts(
    State(state): State<Arc<ApiState>>,
    query: Result<Query<ChartsQuery>, QueryRejection>,
) -> Result<Json<Charts>, ApiError> {
    Ok(Json(state.samples.lock().charts(query?.range, Instant::now(), Timestamp::now())))
}
