//! Every test mode does what its sink declares, and none uses up a real backlog.

use rustix::process::Signal;
use serde_json::{Value, json};

use super::{
    config, deliver,
    fixture::{TestSetting, fixtures},
    project, project_of, purchases,
};
use crate::support::{Sandbox, eventually};

/// A setting whose name has one of these words must be declared as a test mode.
const TEST_WORDS: [&str; 6] = ["test", "validate", "validation", "debug", "dry", "sandbox"];

fn test_modes() -> impl Iterator<Item = (&'static str, &'static TestSetting)> {
    fixtures().iter().flat_map(|it| it.test_modes.iter().map(|mode| (&*it.kind, mode)))
}

#[test]
fn every_test_setting_is_declared() {
    let is_for_tests = |key: &&String| key.split('_').any(|word| TEST_WORDS.contains(&word));
    for fixture in fixtures() {
        for key in fixture.keys.iter().filter(is_for_tests) {
            let is_declared = fixture.test_modes.iter().any(|mode| mode.settings.contains_key(key));
            assert!(is_declared, "{}: `{key}` is not under `test_modes`", fixture.kind);
        }
    }
}

#[tokio::test]
async fn an_event_is_recorded_in_test_mode_only_where_that_is_declared() {
    for (name, mode) in test_modes() {
        let sandbox = Sandbox::start(&[]).await;
        let project = project(&sandbox, &[name], mode.settings.clone().into());
        assert_eq!(deliver(&project, purchases(1), 0).await[name]["sent"], 1, "{name}");
        let totals = &sandbox.get("").await["platforms"][name];
        let expected = if mode.records_nothing { [0, 1] } else { [1, 0] };
        assert_eq!([&totals["accepted"], &totals["tested"]], expected, "{name}");
    }
}

#[tokio::test]
async fn a_backlog_is_set_aside_when_a_mode_that_records_nothing_is_switched_on() {
    for (name, mode) in test_modes().filter(|(_, mode)| mode.records_nothing) {
        let (ledger, letters, totals) = switch_on_with_a_backlog(name, mode).await;
        assert_eq!([&ledger["sent"], &ledger["dead_lettered"]], [0, 3], "{name}");
        assert!(letters.iter().all(|it| it["errorCode"] == "account_changed"), "{letters:?}");
        assert_eq!([&totals["accepted"], &totals["tested"]], [0, 0], "{name}");
    }
}

#[tokio::test]
async fn a_backlog_is_delivered_when_a_mode_that_still_counts_is_switched_on() {
    for (name, mode) in test_modes().filter(|(_, mode)| !mode.records_nothing) {
        let (ledger, _, totals) = switch_on_with_a_backlog(name, mode).await;
        assert_eq!([&ledger["sent"], &totals["accepted"]], [3, 3], "{name}");
    }
}

/// Lets three events wait at a throttling platform, reloads with `mode` on, and ends the fault.
/// Once none waits, returns the sink's ledger, its dead letters and the sandbox's totals.
async fn switch_on_with_a_backlog(name: &str, mode: &TestSetting) -> (Value, Vec<Value>, Value) {
    let sandbox = Sandbox::start(&["--fault", "throttle"]).await;
    let retry = json!({"policy": "standard", "delays": ["1s"], "max_retries": 185});
    let settings = json!({"retry": retry, "batch": {"timeout": "10ms"}});
    let mut config = config(&sandbox.origin, &[name], settings);
    config["sources"]["web"] = json!({"type": "http", "address": "127.0.0.1:0"});
    let project = project_of(&config);
    let daemon = project.start().await;
    daemon.send(purchases(3)).await;
    let is_throttled = async || sandbox.requests(name).await.pop();
    eventually(&format!("a request to {name}"), is_throttled).await;

    config["sinks"][name].as_object_mut().unwrap().extend(mode.settings.clone());
    project.write("postback.yaml", config.to_string());
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded").await;
    sandbox.set_faults(json!({})).await;

    let mut status = project.wait_for_status(&format!("/sinks/{name}/pending"), 0).await;
    let totals = sandbox.get("").await["platforms"][name].take();
    (status["sinks"][name].take(), project.dead_letters().await, totals)
}
