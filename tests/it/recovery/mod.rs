//! Damage to the outbox, its repair, and backups.

mod backup;
mod history;
mod log;
mod pages;
mod problem;
mod quotas;
mod random;
mod repair;
mod shop;

use std::{fs, os::unix::fs::FileExt};

use rusqlite::Connection;
use serde_json::Value;

use crate::support::{Output, Project};

const DATABASE: &str = "data/outbox.sqlite";
const LOG: &str = "data/outbox.sqlite-wal";
const PAGE_SIZE: usize = 16 << 10;
const ZEROS: [u8; PAGE_SIZE] = [0; PAGE_SIZE];

fn overwrite(project: &Project, page: u32, bytes: &[u8; PAGE_SIZE]) {
    let file = fs::OpenOptions::new().write(true).open(project.path(DATABASE)).unwrap();
    file.write_all_at(bytes, u64::from(page - 1) * PAGE_SIZE as u64).unwrap();
}

/// The pages that match a condition on SQLite's `dbstat`, in the order of their rows.
fn pages_where(project: &Project, condition: &str) -> Vec<u32> {
    let db = Connection::open(project.path(DATABASE)).unwrap();
    let query = format!("SELECT pageno FROM dbstat WHERE {condition} ORDER BY name, path");
    let mut select = db.prepare(&query).unwrap();
    let pages: Vec<_> = select.query_map([], |row| row.get(0)).unwrap().flatten().collect();
    assert!(!pages.is_empty(), "no page has {condition}");
    pages
}

#[track_caller]
fn assert_sound(project: &Project, file: &str) {
    let db = Connection::open(project.path(file)).unwrap();
    let verdict: String = db.query_row("PRAGMA integrity_check", [], |row| row.get(0)).unwrap();
    assert_eq!(verdict, "ok");
}

#[track_caller]
fn assert_asks_for_repair(output: Output) {
    let stderr = output.expect_code(1).stderr;
    let error = stderr.lines().rfind(|line| line.starts_with("error: "));
    assert!(error.is_some_and(|error| error.contains("`postback repair`")), "{stderr}");
}

/// The message of `outbox_damaged`, which `status` gives even when it cannot read the ledger.
async fn reported_damage(project: &Project) -> Option<String> {
    let status = project.run(&["status", "--format", "json"], "").await.json();
    let problem =
        status["problems"].as_array()?.iter().find(|it| it["code"] == "outbox_damaged")?;
    Some(problem["message"].as_str()?.to_owned())
}

async fn repair(project: &Project) -> Value {
    project.run(&["repair", "--format", "json"], "").await.expect_code(0).json()
}

fn count(value: &Value) -> usize {
    value.as_u64().unwrap_or_else(|| panic!("{value} is no count")) as usize
}
