//! The replies that come from the sandbox itself, and not from a mock.

use axum::response::Response;
use serde_json::json;

use crate::platforms::mock::reply;

pub fn error(status: u16, code: &str, message: &str) -> Response {
    reply(status, json!({"code": code, "message": message}))
}
