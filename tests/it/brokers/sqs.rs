//! One instance on moto's SQS.

use std::time::Duration;

use serde_json::json;

use super::{config, expect_unreadable, order, orders, platform_in_an_outage, relay::relay};
use crate::support::{Answer, Project, Receiver, closed_port, eventually, moto::Moto};

/// moto implements a long poll as a busy loop, so few are kept open.
pub fn source(queue_url: &str) -> String {
    format!("type: sqs, queue_url: '{queue_url}', poll_secs: 1, client_concurrency: 1")
}

pub async fn produce(moto: &Moto, queue_url: &str, bodies: Vec<String>) {
    for bodies in bodies.chunks(10) {
        let entry = |(id, body): (usize, _)| json!({ "Id": id.to_string(), "MessageBody": body });
        let entries: Vec<_> = bodies.iter().enumerate().map(entry).collect();
        moto.sqs("SendMessageBatch", json!({ "QueueUrl": queue_url, "Entries": entries })).await;
    }
}

async fn wait_until_empty(moto: &Moto, queue_url: &str) {
    eventually("deletes", async || (moto.num_messages(queue_url).await == 0).then_some(())).await;
}

#[tokio::test]
async fn the_keys_in_the_configs_own_variables_sign_the_requests() {
    let (aws, meta) = (Receiver::start(|_| Answer::Hang).await, Receiver::accepting().await);
    let project = Project::new(&config(&source(&format!("{}/1/orders", aws.origin)), &meta));
    project.write("postback.env", "AWS_ACCESS_KEY_ID=of-acme\nAWS_SECRET_ACCESS_KEY=hush\n");
    let _daemon = project.start().await;
    let request = eventually("a poll", async || aws.requests().pop()).await;
    let signature = request.headers["authorization"].to_str().unwrap();
    assert!(signature.contains("Credential=of-acme/"), "{signature}");
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_queue_that_is_down_at_start_or_later_is_logged_and_loses_nothing() {
    let (moto, meta) = (Moto::start().await, Receiver::accepting().await);
    let queue_url = moto.create_queue("orders", json!({})).await;
    let (address, target) = (closed_port().1, moto.endpoint.trim_start_matches("http://"));
    let settings = format!("endpoint: 'http://{address}', visibility_timeout_secs: 5");
    let project = Project::new(&config(&format!("{}, {settings}", source(&queue_url)), &meta));
    let daemon = project.start().await;
    produce(&moto, &queue_url, orders(1..=20)).await;
    daemon.wait_for_log("WARN.*cannot read from SQS.*the queue orders got no answer").await;
    let reachable = relay(address, target, None).await;
    meta.wait_for_events(20).await;

    drop(reachable);
    daemon.wait_for_log("(?s)from SQS again.*cannot read from SQS").await;
    produce(&moto, &queue_url, orders(21..=40)).await;
    let _reachable = relay(address, target, None).await;
    assert_eq!(meta.wait_for_events(40).await.len(), 40);
    wait_until_empty(&moto, &queue_url).await;
    daemon.terminate().await.expect_code(0);
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn envelopes_are_removed_and_an_unreadable_message_is_kept_with_its_id() {
    let (moto, meta) = (Moto::start().await, Receiver::accepting().await);
    let queue_url = moto.create_queue("orders", json!({})).await;
    let notified = json!({ "Type": "Notification", "MessageId": "n-1", "Message": order(1) });
    let on_bus = format!(r#"{{"id": "b-1", "detail-type": "Order", "detail": {}}}"#, order(2));
    let bodies = vec![notified.to_string(), notified.to_string(), on_bus, order(3)];
    produce(&moto, &queue_url, bodies).await;
    let sent =
        moto.sqs("SendMessage", json!({ "QueueUrl": queue_url, "MessageBody": "<a/>" })).await;
    let project =
        Project::new(&config(&(source(&queue_url) + ", unwrap: [sns, eventbridge]"), &meta));
    let daemon = project.start().await;
    project.wait_for_status("/sinks/meta/sent", 4).await;
    assert_eq!(meta.wait_for_events(3).await.len(), 3, "one notification is one event");
    expect_unreadable(&project, &daemon, sent["MessageId"].as_str().unwrap()).await;
    wait_until_empty(&moto, &queue_url).await;
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn settled_extends_visibility_through_an_outage_and_deletes_them_after_it() {
    let (moto, (meta, recover)) = (Moto::start().await, platform_in_an_outage().await);
    let queue_url = moto.create_queue("orders", json!({})).await;
    produce(&moto, &queue_url, orders(1..=5)).await;
    let settings = source(&queue_url) + ", acknowledge: settled, visibility_timeout_secs: 12";
    let project = Project::new(&config(&settings, &meta));
    let _daemon = project.start().await;
    project.wait_for_status("/sinks/meta/pending", 5).await;
    tokio::time::sleep(Duration::from_secs(15)).await;
    assert_eq!(moto.num_messages(&queue_url).await, 5);
    assert_eq!(project.status().await["sources"]["bus"]["accepted"], 5);
    recover();
    wait_until_empty(&moto, &queue_url).await;
    assert_eq!(meta.accepted().len(), 5);
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn stored_deletes_messages_during_an_outage() {
    let (moto, (meta, _)) = (Moto::start().await, platform_in_an_outage().await);
    let queue_url = moto.create_queue("orders", json!({})).await;
    produce(&moto, &queue_url, orders(1..=25)).await;
    let project = Project::new(&config(&source(&queue_url), &meta));
    let _daemon = project.start().await;
    wait_until_empty(&moto, &queue_url).await;
    assert_eq!(project.status().await["sinks"]["meta"]["pending"], 25);
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_stop_under_settled_sends_the_open_batch_and_deletes_its_messages() {
    let (moto, meta) = (Moto::start().await, Receiver::accepting().await);
    let queue_url = moto.create_queue("orders", json!({})).await;
    produce(&moto, &queue_url, orders(1..=5)).await;
    let config = config(&(source(&queue_url) + ", acknowledge: settled"), &meta);
    let project = Project::new(&config.replace("timeout: 100ms", "timeout: 1h"));
    let daemon = project.start().await;
    project.wait_for_status("/sinks/meta/pending", 5).await;
    daemon.terminate().await.expect_code(0);
    assert_eq!((meta.accepted().len(), moto.num_messages(&queue_url).await), (5, 0));
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_reload_leaves_an_unchanged_source_polling() {
    let (moto, meta) = (Moto::start().await, Receiver::accepting().await);
    let queue_url = moto.create_queue("orders", json!({})).await;
    let project = Project::new(&config(&source(&queue_url), &meta));
    let daemon = project.start().await;
    daemon.wait_for_log("reading the queue").await;
    daemon.signal(rustix::process::Signal::HUP);
    daemon.wait_for_log("reloaded").await;
    produce(&moto, &queue_url, orders(1..=5)).await;
    meta.wait_for_events(5).await;
    assert_eq!(daemon.log().matches("reading the queue").count(), 1);
}

#[tokio::test]
async fn a_fips_or_vpc_queue_is_signed_for_the_region_in_its_url() {
    for host in ["sqs-fips.us-west-2", "vpce-1a-b2.sqs.us-west-2.vpce"] {
        let (aws, meta) = (Receiver::start(|_| Answer::Hang).await, Receiver::accepting().await);
        let source = source(&format!("https://{host}.amazonaws.com/1/orders"));
        let project =
            Project::new(&config(&format!("{source}, endpoint: '{}'", aws.origin), &meta));
        let _daemon = project.start().await;
        let request = aws.wait_for_requests(1).await.remove(0);
        let signature = request.headers["authorization"].to_str().unwrap();
        assert!(signature.contains("/us-west-2/sqs/"), "{signature}");
    }
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_request_to_confirm_a_subscription_is_logged_with_its_url() {
    let (moto, meta) = (Moto::start().await, Receiver::accepting().await);
    let queue_url = moto.create_queue("orders", json!({})).await;
    let request = json!({
        "Type": "SubscriptionConfirmation", "MessageId": "n-1", "Message": "You have chosen to",
        "TopicArn": "arn:aws:sns:us-east-1:123456789012:orders",
        "SubscribeURL": format!("{}/confirm", meta.origin),
    });
    moto.send(&queue_url, &request.to_string()).await;
    let project = Project::new(&config(&format!("{}, unwrap: [sns]", source(&queue_url)), &meta));
    let daemon = project.start().await;
    daemon
        .wait_for_log(&format!("WARN SNS asks to confirm.*:orders.*{}/confirm", meta.origin))
        .await;
    project.wait_for_status("/sources/bus/skipped", 1).await;
    wait_until_empty(&moto, &queue_url).await;
    assert!(meta.requests().is_empty() && project.dead_letters().await.is_empty());
}
