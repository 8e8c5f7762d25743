//! The tap's feed as a stream of NDJSON, always masked.

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::{
    Extension,
    body::Body,
    extract::{Query, State, rejection::QueryRejection},
    response::IntoResponse,
};
use futures_util::{StreamExt, stream};
use serde::Deserialize;

use super::{error::ApiError, state::ApiState};
use crate::{
    server::EndlessBody,
    tap::{WatchOptions, Watcher},
};

/// Only a write shows that the client has gone, and a proxy closes a silent stream.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Deserialize)]
pub struct LiveQuery {
    component: Option<String>,
}

/// A reload ends the stream, so that a token that was replaced sees no more.
pub async fn stream(
    State(state): State<Arc<ApiState>>,
    query: Result<Query<LiveQuery>, QueryRejection>,
) -> Result<impl IntoResponse, ApiError> {
    let Query(LiveQuery { component }) = query?;
    let watcher = state.outbox.tap().watch(WatchOptions { component, is_plain: false })?;
    let lines = stream::unfold(watcher, |watcher| async { Some((next(&watcher).await, watcher)) });
    let lines =
        lines.take_until(state.replaced.token().clone().cancelled_owned()).map(Ok::<_, Infallible>);
    let headers = [("content-type", "application/x-ndjson"), ("x-accel-buffering", "no")];
    Ok((headers, Extension(EndlessBody), Body::from_stream(lines)))
}

async fn next(watcher: &Watcher) -> Vec<u8> {
    match tokio::time::timeout(HEARTBEAT_INTERVAL, watcher.ready()).await {
        Ok(()) => watcher.take().await,
        Err(_) => b"\n".to_vec(),
    }
}
