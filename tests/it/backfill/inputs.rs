//! Which events count as those of a sink's inputs.

use super::*;

const TRANSFORMS: &str = r#"transforms:
  split: { type: route, inputs: [web], route: { big: '.value == 100', small: '.value != 100' } }
  tag: { type: remap, inputs: [split.small], source: '.properties.tag = "t"' }"#;

#[tokio::test]
async fn a_sink_gets_only_the_events_that_history_has_as_its_inputs_gave_them() {
    let (old, top) = (Receiver::accepting().await, format!("{STDIN}\n{TRANSFORMS}"));
    let first = meta("first", 1, &old, "inputs: [split.big, tag]");
    let project = Project::new(&config(&top, &first));
    project.run(&["run"], event(0, json!({"value": 100})) + &purchases([1])).await.expect_code(0);
    // `route` leaves an event as `web` gave it, and `remap` does not.
    for (pixel, input, expected) in [(2, "tag", 1), (3, "split.big", 0), (4, "web", 0)] {
        let platform = Receiver::accepting().await;
        let late = meta("late", pixel, &platform, &format!("inputs: [{input}]"));
        project.write("postback.yaml", config(&top, &format!("{first}{late}")));
        let summary = summary(&project, &["--allow-other-account"], 0).await;
        assert_eq!(accepted(&platform), ids([expected]), "{input}");
        assert_eq!(summary["inputs"], json!({input: 1}));
    }
}

#[tokio::test]
async fn history_cannot_know_what_a_later_transform_would_have_given() {
    let (project, platform) = (with_history(purchases(0..3)).await, Receiver::accepting().await);
    let top = format!(
        "{STDIN}\ntransforms: {{ double: {{ type: remap, inputs: [web], source: '.value = 2' }} }}"
    );
    project.write("postback.yaml", config(&top, &meta("late", 2, &platform, "inputs: [double]")));
    let output = backfill(&project, &[]).await.expect_code(3);
    assert!(output.stdout.contains("not taken: 3 events from web"), "{}", output.stdout);
    for words in ["history has nothing that `double` gave", "`--from web`"] {
        assert!(output.stderr.contains(words), "{}", output.stderr);
    }
    assert!(platform.requests().is_empty());
    backfill(&project, &["--from", "web"]).await.expect_code(0);
    assert_eq!(accepted(&platform), ids(0..3));
    assert_eq!(platform.accepted()[0]["custom_data"]["value"], 59.9);
}
