//! `dlq replay --from sqs`.

use http::Method;
use serde_json::json;
use tokio::net::TcpListener;

use super::{
    cloud::{BUCKET, Cloud, Relay, body_of},
    *,
};
use crate::support::{Daemon, eventually};

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn what_is_not_ours_or_cannot_be_read_is_reported_and_left() {
    let (cloud, partner) = (Cloud::start().await, Receiver::start(require_good_token).await);
    let [ours, theirs] = ["partner", "other"].map(|name| sink(name, &partner, &cloud.dlq("")));
    fail(&broken(&config(PIPE, &[theirs])), 100..110).await;
    let config = config(PIPE, &[ours]);
    fail(&broken(&config), 0..10).await;
    let expired = cloud.keys().await.into_iter().find(|key| key.contains("/partner/")).unwrap();
    cloud.call(Method::DELETE, &format!("/{expired}"), "").await;
    let mut pointers = cloud.peek().await.into_iter().map(|message| body_of(&message));
    let mut stray = pointers.find(|pointer| pointer["destination"] == "partner").unwrap();
    stray["s3Bucket"] = "another-bucket".into();
    for body in [stray, json!({"version": 2, "batchId": "b"}), json!("hello")] {
        cloud.moto.send(&cloud.queue_url, &body.to_string()).await;
    }
    fail(&broken(&config), 10..20).await;

    let machine = elsewhere(&config);
    let dry_run = dlq(&machine, "replay --from sqs --dry-run").await.expect_code(0);
    assert_says(&dry_run.stdout, &["would replay 10 events in 1 batch"]);
    assert_eq!((cloud.num_messages().await, machine.path("data").exists()), (6, false));
    let filtered = dlq(&machine, "replay --from sqs --reason rejected").await;
    assert_says(
        &filtered.stdout,
        &["replayed 0 events", "left 3 batches of partner: it does not match the filter"],
    );

    let replayed = dlq(&machine, "replay --from sqs").await.expect_code(3);
    assert_says(
        &replayed.stdout,
        &["10 sent", "left 1 batch of other", "left 2 batches of partner"],
    );
    assert_says(
        &replayed.stderr,
        &[
            &format!("the object {expired} has expired"),
            "outside the configured bucket and prefix: s3://another-bucket/",
            "format version 2",
            "not a dead letter of postback's",
        ],
    );
    assert_each_arrived_once(&partner, 10..20);
    assert_eq!(cloud.peek().await.len(), 5, "they are back in sight at once");
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn one_machine_never_sends_both_its_own_copy_and_the_queues() {
    let (cloud, partner) = (Cloud::start().await, Receiver::start(require_good_token).await);
    let project = broken(&config(PIPE, &[sink("partner", &partner, &cloud.dlq(""))]));
    fail(&project, 0..20).await;
    for message in cloud.peek().await {
        cloud.moto.send(&cloud.queue_url, &text(&message["Body"])).await;
    }
    fix_token(&project);
    let first = text(&project.dead_letters().await[0]["batchId"]);
    dlq(&project, &format!("replay {first}")).await.expect_code(0);

    let drained = dlq(&project, "replay --from sqs").await.expect_code(0);
    assert_says(&drained.stdout, &["10 sent", "already replayed here: 3 batches"]);
    assert_each_arrived_once(&partner, 0..20);
    assert_eq!((cloud.num_messages().await, project.dead_letters().await.len()), (0, 0));
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn where_a_copy_counts_twice_a_shipped_letter_belongs_to_the_queue() {
    let (cloud, partner) = (Cloud::start().await, Receiver::start(require_good_token).await);
    let settings = format!("idempotent: false, {}", cloud.dlq(""));
    let project = broken(&config(PIPE, &[sink("partner", &partner, &settings)]));
    fail(&project, 0..10).await;
    fix_token(&project);
    assert_says(&dlq(&project, "replay").await.expect_code(3).stdout, &["use --from sqs"]);
    dlq(&project, "replay --from sqs").await.expect_code(0);
    assert_each_arrived_once(&partner, 0..10);
    assert_eq!(cloud.num_messages().await, 0);
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_message_outlives_a_replayer_that_is_killed_and_loses_its_disk() {
    let cloud = Cloud::start().await;
    let partner =
        Receiver::start(|it| if it.index == 1 { Answer::Hang } else { require_good_token(it) })
            .await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    let relay = Relay::on(listener, &cloud.moto);
    let settings = format!("request: {{timeout: 5m}}, {}", cloud.dlq_through(&endpoint, ""));
    let config = config(PIPE, &[sink("partner", &partner, &settings)]);
    fail(&broken(&config), 0..10).await;

    let doomed = elsewhere(&config);
    let replay = Daemon::spawn(doomed.command(&["dlq", "replay", "--from", "sqs", "--wait", "1h"]));
    partner.wait_for_requests(2).await;
    let is_extended = async || (relay.count("ChangeMessageVisibility") >= 2).then_some(());
    eventually("the message to be kept hidden", is_extended).await;
    replay.kill().await;
    drop(doomed);

    eventually("the message to show again", async || cloud.peek().await.pop()).await;
    dlq(&elsewhere(&config), "replay --from sqs").await.expect_code(0);
    assert_each_arrived_once(&partner, 0..10);
    assert_eq!(cloud.num_messages().await, 0);
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_drain_replays_a_failing_batch_once_and_ships_it_again() {
    let (cloud, partner) = (Cloud::start().await, Receiver::start(require_good_token).await);
    let config = config(PIPE, &[sink("partner", &partner, &cloud.dlq(""))]);
    fail(&broken(&config), 0..10).await;
    let drained = dlq(&broken(&config), "replay --from sqs").await.expect_code(3);
    assert_says(&drained.stdout, &["0 sent, 10 failed again"]);
    assert_eq!((partner.requests().len(), cloud.num_messages().await), (2, 1));
    dlq(&elsewhere(&config), "replay --from sqs").await.expect_code(0);
    assert_each_arrived_once(&partner, 0..10);
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn the_standing_worker_takes_what_comes_and_gives_up_on_what_keeps_failing() {
    let cloud = Cloud::start().await;
    let is_poisoned = |request: &Received| request.event_ids().contains(&"e0".to_owned());
    let script =
        move |it: &_| if is_poisoned(it) { Answer::status(400) } else { require_good_token(it) };
    let partner = Receiver::start(script).await;
    let config = config(PIPE, &[sink("partner", &partner, &cloud.dlq(""))]);
    let (origin, machine) = (broken(&config), elsewhere(&config));
    let flags = "dlq replay --from sqs --follow --max-replays 2 --backoff 1s";
    let worker = Daemon::spawn(machine.command(&Vec::from_iter(flags.split(' '))));

    fail(&origin, 0..10).await;
    worker.wait_for_log("left in the queue.*replayed 2 times").await;
    let attempts = partner.requests();
    assert_eq!(attempts.len(), 3);
    assert!((attempts[2].at - attempts[1].at).as_millis() >= 1000, "a failed batch rests");

    fail(&origin, 10..20).await;
    partner.wait_for_events(10).await;
    eventually("one message to be left", async || (cloud.num_messages().await == 1).then_some(()))
        .await;
    worker.terminate().await.expect_code(0);
    assert_each_arrived_once(&partner, 10..20);
    assert_eq!(cloud.peek().await.len(), 1);
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn the_kept_files_of_version_1_can_be_replayed() {
    let (cloud, partner) = (Cloud::start().await, Receiver::start(|_| Answer::status(200)).await);
    let pointer = include_str!("../../fixtures/dlq-v1/pointer.json");
    let key = text(&serde_json::from_str::<Value>(pointer).unwrap()["s3Key"]);
    assert!(pointer.contains(BUCKET));
    cloud.put(&format!("/{key}"), include_str!("../../fixtures/dlq-v1/object.json")).await;
    for body in [pointer, include_str!("../../fixtures/dlq-v1/part.json")] {
        cloud.moto.send(&cloud.queue_url, body).await;
    }
    let settings = format!("envelope: single, batch: {{max_events: 1}}, {}", cloud.dlq(""));
    let project = elsewhere(&config(PIPE, &[sink("partner", &partner, &settings)]));
    // The first event has an age limit, so whether it is still sent depends on today's date.
    let replayed = dlq(&project, "replay --from sqs --allow-other-account").await;
    assert_says(&replayed.stdout, &["replayed 4 events in 2 batches"]);
    let bodies: Vec<_> = partner.requests().into_iter().map(|request| request.body).collect();
    for body in [&b"ord=2;cost=5"[..], b"\xff\0", br#"{"event_id":"o-4","event_name":"lead"}"#] {
        assert!(bodies.iter().any(|sent| sent == body), "{bodies:?}");
    }
}

#[tokio::test]
async fn a_queue_that_cannot_be_read_is_an_error() {
    let partner = Receiver::accepting().await;
    let local = elsewhere(&config(PIPE, &[sink("partner", &partner, "")]));
    assert_says(
        &dlq(&local, "replay --from sqs").await.expect_code(1).stderr,
        &["no queue to read"],
    );
    assert_says(&dlq(&local, "replay --follow").await.expect_code(2).stderr, &["needs --from sqs"]);

    let refusal = json!({"__type": "com.amazon.coral.service#AccessDeniedException"});
    let aws = Receiver::start(move |_| Answer::json(400, refusal.clone())).await;
    let settings = format!("dlq: {{type: sqs, queue_url: '{}/1/dlq'}},", aws.origin);
    let denied = elsewhere(&config(PIPE, &[sink("partner", &partner, &settings)]));
    let said = dlq(&denied, "replay --from sqs").await.expect_code(1).stderr;
    assert_says(&said, &["the permission sqs:ReceiveMessage on the queue dlq is missing"]);
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_named_batch_that_the_queue_lacks_is_an_error() {
    let (cloud, partner) = (Cloud::start().await, Receiver::start(require_good_token).await);
    let config = config(PIPE, &[sink("partner", &partner, &cloud.dlq(""))]);
    fail(&broken(&config), 0..10).await;
    let refused = dlq(&elsewhere(&config), "replay --from sqs no-such").await.expect_code(1);
    assert_says(&refused.stderr, &["there is no dead letter no-such"]);
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn the_messages_of_a_renamed_sink_are_replayed_to_its_new_name() {
    let (cloud, partner) = (Cloud::start().await, Receiver::start(require_good_token).await);
    let [old, new] =
        ["old", "new"].map(|name| config(PIPE, &[sink(name, &partner, &cloud.dlq(""))]));
    fail(&broken(&old), 0..20).await;
    dlq(&elsewhere(&new), "replay --from sqs --sink old --to new").await.expect_code(0);
    assert_each_arrived_once(&partner, 0..20);
    assert!(cloud.peek().await.is_empty());
}

#[tokio::test]
async fn empty_polls_do_not_end_a_replay_while_the_queue_counts_messages() {
    let num_polls = std::sync::Mutex::new(0);
    let queue = Receiver::start(move |request| {
        let mut num_polls = num_polls.lock().unwrap();
        let is_poll = request.headers["x-amz-target"] == "AmazonSQS.ReceiveMessage";
        *num_polls += u32::from(is_poll);
        let message = json!({"MessageId": "late", "ReceiptHandle": "r", "Body": "hello"});
        let num_visible = if *num_polls < 5 { "1" } else { "0" };
        let reply = match (is_poll, *num_polls) {
            (true, 5) => json!({"Messages": [message]}),
            (true, _) => json!({}),
            _ => {
                json!({"Attributes": {"ApproximateNumberOfMessages": num_visible}, "Successful": [], "Failed": []})
            }
        };
        Answer::json(200, reply)
    });
    let (queue, partner) = (queue.await, Receiver::accepting().await);
    let settings = format!("dlq: {{type: sqs, queue_url: '{}/1/dlq'}},", queue.origin);
    let machine = elsewhere(&config(PIPE, &[sink("partner", &partner, &settings)]));
    let replayed = dlq(&machine, "replay --from sqs").await.expect_code(0);
    assert_says(&replayed.stderr, &["a message is left in the queue", "late"]);
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn forget_names_a_shipped_letter_and_a_replay_of_it_skips_the_person() {
    let (cloud, partner) = (Cloud::start().await, Receiver::start(require_good_token).await);
    let project = broken(&config(PIPE, &[sink("partner", &partner, &cloud.dlq(""))]));
    fail(&project, 0..10).await;
    let forgotten = project.run(&["forget", "--email", "buyer.9@example.com"], "").await;
    assert_says(&forgotten.expect_code(0).stdout, &["partner 1", &cloud.keys().await[0]]);

    fix_token(&project);
    dlq(&project, "replay --from sqs").await.expect_code(0);
    assert_each_arrived_once(&partner, 0..9);
    assert_eq!(project.status().await["sinks"]["partner"]["skipped_by_reason"]["suppressed"], 1);
    assert_eq!(project.files_with("Buyer.9@"), [""; 0]);
}
