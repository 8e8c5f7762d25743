use serde_json::json;

use super::{Scene, WEB};
use crate::support::{Answer, Receiver, closed_port, purchases};

/// Replaces the scene's `notify` block.
fn notify(scene: &Scene, entries: &str) {
    let config =
        scene.config.replace(&scene.watch.settings(), &format!("notify: {{ {entries} }}\n"));
    scene.project.write("postback.yaml", config);
}

#[tokio::test]
async fn neither_a_reload_nor_a_restart_repeats_a_post() {
    let scene = Scene::new(WEB, "").await;
    let daemon = scene.project.start().await;
    scene.answer(400);
    daemon.send(purchases(0..1)).await;
    scene.expect_open(&daemon, "dead_letters", "meta", &[]).await;
    let mut expected = scene.project.problem("dead_letters", "meta").await.unwrap();
    (expected["customer"], expected["state"]) = (json!("postback"), json!("open"));
    assert_eq!(scene.watch.0.requests()[0].json(), expected);

    scene.reload(&daemon, &scene.config);
    daemon.wait_for_log("reloaded").await;
    daemon.terminate().await;
    let daemon = scene.project.start().await;
    // A later problem is posted only after the earlier ones have been looked at.
    scene.reload(&daemon, "{");
    scene.watch.expect_posted("config_invalid", "", &["open"]).await;
    daemon.terminate().await;
    scene.project.write("postback.yaml", &scene.config);
    scene.project.run(&["dlq", "purge", "--sink", "meta", "--yes"], "").await.expect_code(0);
    let daemon = scene.project.start().await;
    scene.expect_resolved(&daemon, "dead_letters", "meta").await;
}

#[tokio::test]
async fn text_from_outside_stays_text_in_slack() {
    let scene = Scene::new("type: file, include: ['*.xz']", "").await;
    notify(&scene, &format!("ops: {{ type: slack, url: '{}', after: 0s }}", scene.watch.0.origin));
    scene.project.write("<!channel> & *now*\n.xz", b"\xfd7zXZ\0 and so on");
    let _daemon = scene.project.start().await;
    let post = scene.watch.0.wait_for_requests(1).await[0].json();
    let text = post["text"].as_str().unwrap();
    assert!(text.starts_with("postback: file_unread (web) since 2"), "{text}");
    assert!(text.contains("&lt;!channel&gt; &amp; *now* .xz") && !text.contains('<'), "{text}");
    assert_eq!(post["mrkdwn"], false);
}

#[tokio::test]
async fn webhooks_that_fail_are_retried_and_block_nothing_and_their_urls_stay_secret() {
    let scene = Scene::new(WEB, "").await;
    let hanging = Receiver::start(|_| Answer::Hang).await;
    let flaky =
        Receiver::start(|it| Answer::text(if it.index < 2 { 500 } else { 200 }, &it.path)).await;
    let (_socket, dead) = closed_port();
    let urls = [
        ("hanging", &hanging.origin),
        ("flaky", &flaky.origin),
        ("dead", &format!("http://{dead}")),
    ];
    let entries = urls.map(|(name, origin)| {
        format!("{name}: {{ type: webhook, url: '{origin}/h00kpath', after: 0s }}")
    });
    notify(&scene, &entries.join(", "));
    let daemon = scene.project.start().await;
    scene.answer(400);
    daemon.send(purchases(0..1)).await;
    hanging.wait_for_requests(1).await;
    scene.answer(200);
    daemon.send(purchases(1..2)).await;
    scene.project.wait_for_status("/sinks/meta/sent", 1).await;
    daemon.wait_for_log("posted a notification.*flaky").await;
    daemon.wait_for_log("cannot post a notification.*dead").await;
    let ended = daemon.terminate().await.expect_code(0);
    assert_eq!(flaky.requests().len(), 3);
    let stored = std::fs::read(scene.project.path("data/outbox.sqlite")).unwrap();
    for output in [ended.stdout, ended.stderr, String::from_utf8_lossy(&stored).into()] {
        assert!(!output.contains("h00kpath"));
    }
}

#[tokio::test]
async fn a_daemon_waits_for_after_but_a_finite_run_posts_as_it_ends_and_a_sandbox_never() {
    let scene = Scene::new("type: stdin", "").await;
    notify(
        &scene,
        &format!("ops: {{ type: webhook, url: '{}', after: 1h }}", scene.watch.0.origin),
    );
    scene.project.run(&["run", "--sandbox"], "not JSON\n").await.expect_code(3);
    assert!(scene.watch.0.requests().is_empty());
    for _ in 0..2 {
        scene.project.run(&["run"], "not JSON\n").await.expect_code(3);
        assert_eq!(scene.watch.posted("dead_letters", "web"), ["open"]);
    }

    let scene = Scene::new(WEB, "").await;
    let patient = Receiver::start(|_| Answer::status(200)).await;
    let (eager, patient_url) = (&scene.watch.0.origin, &patient.origin);
    notify(
        &scene,
        &format!(
            "a: {{ type: webhook, url: '{patient_url}', after: 1h }}, b: {{ type: webhook, url: '{eager}', after: 1s }}"
        ),
    );
    let daemon = scene.project.start().await;
    scene.answer(400);
    daemon.send(purchases(0..1)).await;
    scene.watch.expect_posted("dead_letters", "meta", &["open"]).await;
    // A reload makes every entry look at once.
    daemon.signal(rustix::process::Signal::HUP);
    daemon.wait_for_log("reloaded").await;
    daemon.terminate().await;
    assert!(patient.requests().is_empty());
}

#[tokio::test]
async fn a_bad_url_is_refused_unseen_and_an_unset_one_does_not_hinder_status() {
    let scene = Scene::new(WEB, "").await;
    notify(&scene, "ops: { type: slack, url: hooks.example/h00kpath }");
    let refused = scene.project.run(&["run"], "").await.expect_code(78).stderr;
    assert!(refused.contains("expected a URL") && !refused.contains("h00kpath"), "{refused}");
    notify(&scene, "ops: { type: slack, url: '${SLACK_URL}' }");
    scene.project.run(&["status"], "").await.expect_code(0);
}
