use serde_json::{Value, json};

use crate::support::{Project, Receiver, eventually};

/// `web`, then `step` with these settings, then an `http` sink for each of `outputs`.
fn project(step: &str, outputs: &[(&str, &Receiver)]) -> Project {
    let sinks = outputs.iter().enumerate().map(|(n, (input, Receiver { origin, .. }))| {
        format!("  out{n}: {{ type: http, inputs: [{input}], url: '{origin}', batch: {{ timeout: 0s }} }}\n")
    });
    Project::new(&format!(
        "sources:\n  web: {{ type: http, address: '127.0.0.1:0' }}\n\
         transforms:\n  step: {{ inputs: [web], {step} }}\n\
         sinks:\n{}",
        sinks.collect::<String>()
    ))
}

fn order(event_id: &str, order_id: impl Into<Value>) -> String {
    let order_id = order_id.into();
    format!("{}\n", json!({"event_id": event_id, "event_name": "purchase", "order_id": order_id}))
}

fn ids(receiver: &Receiver) -> Vec<Value> {
    let mut ids: Vec<_> = receiver.accepted().iter().map(|it| it["event_id"].clone()).collect();
    ids.sort_by_key(Value::to_string);
    ids
}

#[tokio::test]
async fn a_failing_program_makes_a_dead_letter_and_forwards_nothing() {
    let partner = Receiver::accepting().await;
    let step = "type: remap, source: '.order_id = to_int!(.order_id)'";
    let project = project(step, &[("step", &partner)]);
    let daemon = project.start().await;
    daemon.send(order("good", "7") + &order("bad", "ana@example.com")).await;

    let status = project.wait_for_status("/sinks/out0/sent", 1).await;
    let counts = json!({"received": 2, "sent": 1, "skipped": 0, "dead_lettered": 1});
    assert_eq!(status["transforms"]["step"], counts);
    assert_eq!(status["sinks"]["out0"]["received"], 1);
    assert_eq!(partner.accepted()[0]["order_id"], 7);

    let [letter] = &project.dead_letters().await[..] else { panic!("expected one dead letter") };
    assert_eq!([&letter["destination"], &letter["reason"]], ["step", "unreadable"]);
    let why = letter["failureReason"].as_str().unwrap();
    assert!(why.starts_with("`to_int` failed at line 1, column 13"), "{why}");
    let show = ["dlq", "show", letter["batchId"].as_str().unwrap(), "--format", "json"];
    assert!(
        project.run(&show, "").await.stdout.contains("ana@example.com"),
        "the original input is kept"
    );
    daemon.wait_for_log(r#"component="step" events=1 reason=unreadable cause="`to_int`"#).await;
    assert!(!format!("{letter}{}", daemon.log()).contains("ana@"));
    assert!(project.run(&["trace", "bad"], "").await.stdout.contains("in dead letter"));
}

#[tokio::test]
async fn failed_and_aborted_events_go_to_the_dropped_output_when_asked() {
    let (partner, rejects) = (Receiver::accepting().await, Receiver::accepting().await);
    let step = "type: remap, reroute_dropped: true, \
        source: 'if .order_id == 0 { abort }; .order_id = \"eu-\" + string!(.order_id)'";
    let project = project(step, &[("step", &partner), ("step.dropped", &rejects)]);
    let daemon = project.start().await;
    daemon.send(order("good", "7") + &order("aborted", 0) + &order("failed", 8)).await;

    partner.wait_for_events(1).await;
    rejects.wait_for_events(2).await;
    assert_eq!(ids(&partner), ["good"]);
    let dropped = rejects.accepted();
    let notes =
        dropped.iter().map(|it| json!([it["order_id"], it["metadata"]["dropped"]["reason"]]));
    assert_eq!(Vec::from_iter(notes), [json!([0, "abort"]), json!([8, "error"])]);
    assert!(project.dead_letters().await.is_empty());
}

#[tokio::test]
async fn long_ids_and_exact_amounts_keep_their_digits() {
    let partner = Receiver::accepting().await;
    let step = "type: remap, source: '.order_id = to_string!(.shop_order)'";
    let project = project(step, &[("step", &partner)]);
    let daemon = project.start().await;
    let numbers = r#""shop_order":820982911946154508123456,"value":19.90"#;
    daemon.send(format!(r#"{{"event_name":"purchase",{numbers}}}"#)).await;

    let body = String::from_utf8(partner.wait_for_requests(1).await[0].body.to_vec()).unwrap();
    assert!(body.contains(numbers), "{body}");
    assert!(body.contains(r#""order_id":"820982911946154508123456""#), "{body}");
}

#[tokio::test]
async fn a_route_sends_each_event_down_its_branches() {
    let (small, rest) = (Receiver::accepting().await, Receiver::accepting().await);
    let step = "type: route, route: { small: 'int!(.order_id) < 10' }";
    let project = project(step, &[("step.small", &small), ("step._unmatched", &rest)]);
    let daemon = project.start().await;
    daemon.send(order("a", 1) + &order("b", 50) + &order("c", 2)).await;

    small.wait_for_events(2).await;
    rest.wait_for_events(1).await;
    assert_eq!((ids(&small), ids(&rest)), (vec![json!("a"), json!("c")], vec![json!("b")]));
}

#[tokio::test]
async fn an_order_is_sent_once_across_a_crash() {
    let partner = Receiver::accepting().await;
    let project = project("type: dedupe", &[("step", &partner)]);
    let daemon = project.start().await;
    daemon.send(order("first", 1001) + &order("same request", 1001)).await;
    project.wait_for_status("/sinks/out0/sent", 1).await;
    daemon.kill().await;

    let daemon = project.start().await;
    daemon.send(order("after the crash", "1001") + &order("other", 1002)).await;
    let status = project.wait_for_status("/sinks/out0/sent", 2).await;
    assert_eq!(status["transforms"]["step"]["skipped"], 2);
    assert_eq!(ids(&partner), ["first", "other"]);
}

#[tokio::test]
async fn concurrent_duplicates_are_sent_once() {
    let partner = Receiver::accepting().await;
    let project = project("type: dedupe", &[("step", &partner)]);
    let daemon = project.start().await;
    let requests = (0..32).map(|n| daemon.send(order(&format!("copy {n}"), 1001)));
    futures_util::future::join_all(requests).await;

    let status = project.wait_for_status("/sinks/out0/pending", 0).await;
    assert_eq!(status["transforms"]["step"]["skipped"], 31);
    assert_eq!(partner.accepted().len(), 1);
}

#[tokio::test]
async fn a_watched_config_reloads_a_changed_program_file() {
    let partner = Receiver::accepting().await;
    let project = project("type: remap, file: shop.vrl", &[("step", &partner)]);
    project.write("shop.vrl", ".shop = \"old\"");
    let daemon = project.start_with(&["--watch-config"]).await;
    project.write("shop.vrl", ".shop = \"newer\"");
    daemon.wait_for_log("reloaded").await;
    daemon.send(order("a", 1)).await;
    let event = eventually("the event", async || partner.accepted().pop()).await;
    assert_eq!(event["shop"], "newer");
}

#[tokio::test]
async fn a_watched_config_reloads_once_an_invalid_program_is_fixed() {
    let project = project("type: remap, file: a.vrl", &[("step", &Receiver::accepting().await)]);
    project.write("a.vrl", ".shop = 1");
    project.write("b.vrl", ".shop = ");
    let daemon = project.start_with(&["--watch-config"]).await;
    let config = std::fs::read_to_string(project.path("postback.yaml")).unwrap();
    project.write("postback.yaml", config.replace("a.vrl", "b.vrl"));
    daemon.wait_for_log("cannot reload").await;
    let is_reloaded = async || {
        project.write("b.vrl", ".shop = 2");
        tokio::time::sleep(std::time::Duration::from_millis(1500)).await;
        daemon.log().contains("reloaded").then_some(())
    };
    eventually("a reload", is_reloaded).await;
}

#[tokio::test]
async fn an_event_has_one_id_on_every_branch_and_the_parts_of_one_have_their_own() {
    let meta = Receiver::accepting().await;
    let project = Project::new(&format!(
        "sources: {{ pipe: {{ type: stdin }} }}
transforms:
  split: {{ type: remap, inputs: [pipe], source: '. = [., .]' }}
  both: {{ type: route, inputs: [split], route: {{ a: 'true', b: 'true' }} }}
sinks:
  meta: {{ type: meta, inputs: [both.a, both.b], pixel_id: 1, access_token: t, endpoint: '{}' }}",
        meta.origin
    ));
    let lead = json!({ "event_name": "lead", "user": { "email": "ana@example.com" } });
    project.run(&["run"], lead.to_string()).await.expect_code(0);
    let [a, b, c, d] = &ids(&meta)[..] else { panic!("not four events") };
    assert!(a == b && b != c && c == d);
}
