use super::*;
use crate::support::Api;

const WITHOUT_AND_WITH: [&str; 2] = ["", "history: {}"];

#[tokio::test]
async fn an_order_is_found_with_a_row_for_every_sink() {
    for history in WITHOUT_AND_WITH {
        let (up, picky) = (Receiver::accepting().await, Receiver::start(rejection).await);
        let down = Receiver::start(|_| Answer::status(503)).await;
        let sinks = [
            meta("sent", &up, "inputs: [kind.sales]"),
            meta("routed_away", &up, "inputs: [kind.leads]"),
            meta("filtered", &up, "inputs: [large]"),
            meta("behind_failure", &up, "inputs: [broken]"),
            meta("other_source", &up, "inputs: [pipe]"),
            meta("rejected", &picky, "inputs: [web]"),
            meta("dropped", &picky, "inputs: [web], dlq: { type: drop }"),
            meta("waiting", &down, "inputs: [web], retry: { policy: deferred }"),
        ];
        let project = Project::new(&format!(
            "{history}
sources:
  web: {{ type: http, address: '127.0.0.1:0' }}
  pipe: {{ type: http, address: '127.0.0.2:0' }}
transforms:
  kind:
    type: route
    inputs: [web]
    route: {{ sales: .event_name == \"purchase\", leads: .event_name == \"lead\" }}
  large: {{ type: filter, inputs: [web], condition: .value == 1000 }}
  broken: {{ type: remap, inputs: [web], source: '.value = to_int!(.url)' }}
sinks:
  ga4: {{ type: ga4, inputs: [web], measurement_id: G-ABCDEF1234, api_secret: s, endpoint: '{}' }}
{}",
            up.origin,
            sinks.concat()
        ));
        let daemon = project.start().await;
        daemon.send(orders([1])).await;
        for path in ["sent/sent", "rejected/dead_lettered", "dropped/dropped", "waiting/retries"] {
            project.wait_for_status(&format!("/sinks/{path}"), 1).await;
        }
        let expected = [
            "behind_failure not_reached",
            "broken dead_lettered",
            "dropped dropped",
            "filtered filtered",
            "ga4 skipped",
            "kind routed",
            "large skipped",
            "other_source no_trace",
            "rejected dead_lettered",
            "routed_away filtered",
            "sent sent",
            "waiting pending",
        ];
        assert_eq!(states(&project, "o1").await, expected, "{history}");
        assert_eq!(states(&project, "e1").await, expected, "{history}");
        let text = project.run(&["trace", "o1"], "").await.expect_code(0).stdout;
        for phrase in [
            "event e1, order o1",
            "it needs `ids.ga_client_id`",
            "filtered out by large",
            "filtered out by kind",
            "it failed at broken",
            "pending until",
        ] {
            assert!(text.contains(phrase), "{phrase} in\n{text}");
        }
        let unknown = project.run(&["trace", "o2"], "").await.expect_code(1).stderr;
        assert!(!unknown.contains("never") && unknown.contains("history"), "{unknown}");
    }
}

#[tokio::test]
async fn a_letter_is_followed_through_a_replay_and_a_purge() {
    for history in WITHOUT_AND_WITH {
        let (picky, up) = (Receiver::start(rejection).await, Receiver::accepting().await);
        let project = Project::new(&config(history, STDIN, &picky));
        project.run(&["run"], orders([1])).await.expect_code(3);
        project.run(&["dlq", "purge", "--yes"], "").await.expect_code(0);
        assert_eq!(states(&project, "o1").await, ["meta dead_lettered", "meta purged"]);

        project.run(&["run"], orders([2])).await.expect_code(3);
        project.write("postback.yaml", config(history, STDIN, &up));
        project.run(&["dlq", "replay"], "").await.expect_code(0);
        assert_eq!(
            states(&project, "o2").await,
            ["meta dead_lettered", "meta replayed", "meta sent"]
        );
    }
}

#[tokio::test]
async fn each_event_of_an_order_has_its_own_rows() {
    for history in WITHOUT_AND_WITH {
        let platform = Receiver::accepting().await;
        let project = Project::new(&config(history, STDIN, &platform));
        let lead = order(2, json!({"order_id": "o1", "event_name": "lead", "user": {}}));
        project.run(&["run"], orders([1, 3]) + &lead).await.expect_code(0);
        assert_eq!(states(&project, "o1").await, ["meta skipped", "meta sent"]);
        assert_eq!(states(&project, "e2").await, ["meta skipped"]);
    }
}

#[tokio::test]
async fn history_shows_the_bytes_that_were_sent_and_finds_a_person() {
    let platform = Receiver::accepting().await;
    let project =
        Project::new(&config("history: {}\napi: { address: '127.0.0.1:0' }", HTTP, &platform));
    let daemon = project.start().await;
    daemon.send(orders([1])).await;
    let request = platform.wait_for_requests(1).await.remove(0);
    daemon.send(orders([2]) + &order(3, json!({"user": {"email": "buyer.1@example.com"}}))).await;
    project.wait_for_status("/sinks/meta/sent", 3).await;

    let text = project.run(&["trace", "o1", "--show"], "").await.expect_code(0).stdout;
    let body = text.lines().last().unwrap();
    assert!(String::from_utf8_lossy(&request.body).contains(&format!("[{body}]")), "{text}");
    assert_eq!(json_rows(&project, &["trace", "o1"]).await[0].get("body"), None);
    let api = Api::of(&daemon).await;
    assert_eq!(api.json("/api/trace?id=o1&show=true").await[0]["body"], request.events()[0]);

    let rows = json_rows(&project, &["trace", "--email", " BUYER.1@example.com"]).await;
    assert_eq!(Vec::from_iter(rows.iter().map(|row| &row["event_id"])), ["e1", "e3"]);
    assert_eq!(api.json("/api/trace?email=buyer.2%40example.com").await[0]["order_id"], "o2");
    project.run(&["trace", "--email", "nobody@example.com"], "").await.expect_code(1);
}

#[tokio::test]
async fn what_needs_history_says_so() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config("", STDIN, &platform));
    project.run(&["run"], orders([1])).await.expect_code(0);
    for (args, code) in [
        (&["report"][..], 1),
        (&["trace", "--email", "buyer.1@example.com"], 1),
        (&["trace", "o1", "--show"], 0),
    ] {
        let stderr = project.run(args, "").await.expect_code(code).stderr;
        assert!(stderr.contains("needs `history`"), "{stderr}");
    }
}
