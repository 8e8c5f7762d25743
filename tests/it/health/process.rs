use serde_json::json;

use super::{Scene, WEB};
use crate::support::purchases;

#[tokio::test]
async fn a_daemon_that_never_ran_or_was_stopped_or_killed_is_not_healthy() {
    let scene = Scene::new(WEB, "").await;
    let expect_stopped = async |message: &str| {
        let text = scene.project.run(&["status"], "").await.expect_code(0).stdout;
        assert!(text.contains(message) && !text.contains("healthy"), "{text}");
        let checked = scene.project.run(&["status", "--check", "--format", "json"], "").await;
        let status = checked.expect_code(3).json();
        assert_eq!(
            (&status["running"], &status["problems"][0]["code"]),
            (&json!(false), &json!("stopped"))
        );
    };
    expect_stopped("has never run").await;
    assert!(!scene.project.path("data").exists());
    for is_killed in [false, true] {
        let daemon = scene.project.start().await;
        let status = scene.project.status().await;
        assert_eq!((&status["running"], &status["problems"]), (&json!(true), &json!([])));
        scene.expect_healthy().await;
        let _ = if is_killed { daemon.kill().await } else { daemon.terminate().await };
        expect_stopped("is not running").await;
    }
    assert!(scene.watch.0.requests().is_empty(), "a restart is not worth a notification");
}

#[tokio::test]
async fn a_failed_reload_shows_although_the_file_no_longer_loads() {
    let unknown_key = |config: &str| config.replace("pixel_id", "pixle_id");
    let not_yaml = |config: &str| format!("{config}{{");
    for (break_it, cause) in
        [(&unknown_key as &dyn Fn(&str) -> String, "pixle_id"), (&not_yaml, "postback.yaml:")]
    {
        let scene = Scene::new(WEB, "").await;
        let daemon = scene.project.start().await;
        scene.reload(&daemon, &break_it(&scene.config));
        daemon.wait_for_log("cannot reload").await;
        scene.expect_open(&daemon, "config_invalid", "", &[cause, "postback check"]).await;
        daemon.send(purchases(0..1)).await;
        scene.project.wait_for_status("/sinks/meta/sent", 1).await;
        scene.reload(&daemon, &scene.config);
        scene.expect_resolved(&daemon, "config_invalid", "").await;
    }
}

#[tokio::test]
async fn an_outbox_that_cannot_be_opened_is_a_problem() {
    let scene = Scene::new(WEB, "").await;
    scene.project.start().await.terminate().await;
    scene.project.write("data/outbox.sqlite", "not a database");
    let text = scene.project.run(&["status", "--check"], "").await.expect_code(3).stdout;
    assert!(text.contains("PROBLEM outbox_damaged") && !text.contains("healthy"), "{text}");
}
