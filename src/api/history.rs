//! The routes of `trace` and `report`.

use std::sync::Arc;

use axum::{
    Json,
    extract::{
        Query, State,
        rejection::{JsonRejection, QueryRejection},
    },
    response::{IntoResponse, Response},
};
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use serde::{Deserialize, Serialize};

use super::{error::ApiError, state::ApiState};
use crate::{
    history::{self, DayArg, ReportError, TraceRow},
    outbox::TraceQuery,
};

#[derive(Deserialize)]
pub struct TraceParams {
    /// An event id or an order id.
    #[serde(alias = "id")]
    event_id: Option<String>,
    email: Option<String>,
    #[serde(default)]
    show: bool,
}

#[derive(Serialize)]
pub struct DescribedRow {
    #[serde(rename = "story")]
    description: String,
    /// `body` as text, because a browser's JSON parser rounds long numbers.
    #[serde(skip_serializing_if = "Option::is_none")]
    body_text: Option<String>,
    #[serde(flatten)]
    row: TraceRow,
}

#[derive(Deserialize)]
pub struct ReportParams {
    since: Option<DayArg>,
    until: Option<DayArg>,
    #[serde(default)]
    format: ReportFormat,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ReportFormat {
    #[default]
    Json,
    Csv,
}

pub async fn trace(
    State(state): State<Arc<ApiState>>,
    params: Result<Query<TraceParams>, QueryRejection>,
) -> Result<Json<Vec<DescribedRow>>, ApiError> {
    find(&state, params?.0).await
}

/// Takes the parameters as JSON, which keeps an email address out of URLs and of a proxy's log.
pub async fn search(
    State(state): State<Arc<ApiState>>,
    params: Result<Json<TraceParams>, JsonRejection>,
) -> Result<Json<Vec<DescribedRow>>, ApiError> {
    let Json(params) = params.map_err(|rejection| ApiError::BadQuery(rejection.body_text()))?;
    find(&state, params).await
}

async fn find(
    state: &ApiState,
    TraceParams { event_id, email, show }: TraceParams,
) -> Result<Json<Vec<DescribedRow>>, ApiError> {
    let query = match (event_id, email) {
        (Some(id), None) if id.is_empty() => Err("`event_id` is empty".into()),
        (Some(id), None) => Ok(TraceQuery::Id(id)),
        (None, Some(email)) => {
            require_history(state).await?;
            history::person_query(&email).map_err(|error| error.to_string())
        }
        _ => Err("give either `event_id` or `email`".into()),
    };
    let events = state.outbox.reader().trace(query.map_err(ApiError::BadQuery)?).await?;
    let rows = events.into_iter().flat_map(|it| history::trace_rows(it, &state.sink_inputs, show));
    let mut rows: Vec<_> = rows.map(DescribedRow::from).collect();
    rows.sort_by_key(|described| described.row.at);
    Ok(Json(rows))
}

pub async fn report(
    State(state): State<Arc<ApiState>>,
    params: Result<Query<ReportParams>, QueryRejection>,
) -> Result<Response, ApiError> {
    let Query(ReportParams { since, until, format }) = params?;
    require_history(&state).await?;
    let rows = history::report(state.outbox.reader(), since, until, &state.zone).await?;
    let as_file = [
        (CONTENT_TYPE, "text/csv; charset=utf-8"),
        (CONTENT_DISPOSITION, "attachment; filename=\"report.csv\""),
    ];
    Ok(match format {
        ReportFormat::Json => Json(rows).into_response(),
        ReportFormat::Csv => (as_file, history::to_csv(&rows)).into_response(),
    })
}

async fn require_history(state: &ApiState) -> Result<(), ApiError> {
    state.outbox.reader().history_status().await?.map(drop).ok_or(ApiError::NoHistory)
}

impl From<TraceRow> for DescribedRow {
    fn from(row: TraceRow) -> Self {
        let body_text = row.body.as_ref().map(|body| body.get().to_owned());
        Self { description: row.status.to_string(), body_text, row }
    }
}

impl From<ReportError> for ApiError {
    fn from(error: ReportError) -> Self {
        match error {
            ReportError::Store(error) => error.into(),
            error => Self::BadQuery(error.to_string()),
        }
    }
}
