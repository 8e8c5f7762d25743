//! The API's errors, and their JSON.

use axum::{
    Json,
    extract::rejection::{PathRejection, QueryRejection},
    response::{IntoResponse, Response},
};
use http::{StatusCode, header};
use serde_json::json;

use crate::{outbox::StoreError, tap::WatchError};

#[derive(Debug, thiserror::Error)]
pub enum ApiError {
    #[error("{0}")]
    BadQuery(String),
    #[error("send `api.token` as `Authorization: Bearer`")]
    Unauthorized,
    #[error("a page from another origin may not use this API")]
    OtherOrigin,
    #[error("without `api.token`, this is served only as localhost or a loopback address")]
    ForeignHost,
    #[error("nothing is served at this path")]
    NoSuchPath,
    #[error("no dead letter has this id; it may have been replayed, purged or expired")]
    NoSuchLetter,
    #[error("this needs `history` in the config")]
    NoHistory,
    #[error("this path takes only {0}")]
    WrongMethod(&'static str),
    #[error("{0}")]
    MayDoubleCount(String),
    #[error("{0}")]
    NotReplayable(String),
    #[error("{0}")]
    Watch(#[from] WatchError),
    #[error("the outbox is full")]
    OutboxFull,
    #[error("the outbox cannot be used: {0}")]
    Store(#[from] StoreError),
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let (status, code) = match self {
            Self::BadQuery(_) | Self::Watch(WatchError::NoSuchComponent(_)) => {
                (StatusCode::BAD_REQUEST, "bad_query")
            }
            Self::Watch(_) => (StatusCode::SERVICE_UNAVAILABLE, "cannot_watch"),
            Self::Unauthorized => (StatusCode::UNAUTHORIZED, "unauthorized"),
            Self::OtherOrigin => (StatusCode::FORBIDDEN, "origin_not_allowed"),
            Self::ForeignHost => (StatusCode::FORBIDDEN, "host_not_allowed"),
            Self::NoSuchPath | Self::NoSuchLetter => (StatusCode::NOT_FOUND, "not_found"),
            Self::NoHistory => (StatusCode::CONFLICT, "no_history"),
            Self::WrongMethod(_) => (StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed"),
            Self::MayDoubleCount(_) => (StatusCode::CONFLICT, "may_double_count"),
            Self::NotReplayable(_) => (StatusCode::CONFLICT, "not_replayable"),
            Self::OutboxFull => (StatusCode::SERVICE_UNAVAILABLE, "outbox_full"),
            Self::Store(_) => (StatusCode::SERVICE_UNAVAILABLE, "outbox_unavailable"),
        };
        let headers = match self {
            Self::Unauthorized => Some([(header::WWW_AUTHENTICATE, "Bearer")]),
            Self::WrongMethod(allowed) => Some([(header::ALLOW, allowed)]),
            _ => None,
        };
        (status, headers, Json(json!({ "code": code, "message": self.to_string() })))
            .into_response()
    }
}

impl From<QueryRejection> for ApiError {
    fn from(rejection: QueryRejection) -> Self {
        Self::BadQuery(rejection.body_text())
    }
}

/// The only parameter in a path is the id of a dead letter.
impl From<PathRejection> for ApiError {
    fn from(_: PathRejection) -> Self {
        Self::NoSuchLetter
    }
}
