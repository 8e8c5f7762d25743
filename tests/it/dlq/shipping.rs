//! Shipping dead letters to S3 and SQS, and each way in which that can fail.

use http::Method;
use serde_json::json;

use super::{
    cloud::{BUCKET, Cloud, Relay, body_of},
    *,
};
use crate::support::{Daemon, closed_port, eventually};

async fn wait_until_shipped(project: &Project, num_letters: usize) {
    eventually("the letters to be shipped", async || {
        let letters = project.dead_letters().await;
        (letters.iter().filter(|it| it["shippedTo"].is_string()).count() == num_letters)
            .then_some(())
    })
    .await;
}

/// Makes a dead letter that cannot be shipped. The log must say why, and delivery must continue.
async fn start_with_aws_error(dlq: &str, logged: &str) -> (Project, Daemon) {
    let partner =
        Receiver::start(|it| if it.index == 0 { Answer::status(400) } else { it.accept() }).await;
    let project = elsewhere(&config(WEB, &[sink("partner", &partner, dlq)]));
    let daemon = project.start().await;
    daemon.send(purchases(0..10)).await;
    daemon.wait_for_log(&format!("cannot ship dead letters.*{logged}")).await;
    daemon.send(purchases(10..20)).await;
    let status = project.wait_for_status("/sinks/partner/sent", 10).await;
    assert!(status["sinks"]["partner"]["dlq_write_failures"].as_u64().unwrap() > 0);
    assert_eq!(project.dead_letters().await[0]["awaitsShipping"], true);
    (project, daemon)
}

async fn assert_recovers(project: &Project, cloud: &Cloud) {
    wait_until_shipped(project, 1).await;
    assert_eq!((cloud.keys().await.len(), cloud.num_messages().await), (1, 1));
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn the_batch_goes_to_s3_and_a_pointer_to_sqs() {
    let (cloud, partner) =
        (Cloud::start().await, Receiver::start(|_| Answer::text(503, "a\0b")).await);
    let settings = cloud.dlq("prefix: /acme/, server_side_encryption: AES256");
    let settings = format!("retry: {{delays: [1ms], max_retries: 2}}, {settings}");
    let project = broken(&config(PIPE, &[sink("partner", &partner, &settings)]));
    project.run(&["run"], purchases(0..10) + "plain@example.com\n").await.expect_code(3);

    let letter = dlq(&project, "list --sink partner --format json").await.json()[0].take();
    let (day, batch) = (&text(&letter["failedAt"])[..10], text(&letter["batchId"]));
    let key = format!("acme/failed/{day}/partner/pipe/{batch}.json");
    assert_eq!(cloud.keys().await, [key.as_str()], "unreadable input never leaves the machine");
    assert_eq!(letter["shippedTo"], format!("s3://{BUCKET}/{key}"));
    let object = cloud.moto.request("s3", Method::GET, &format!("{BUCKET}/{key}")).send().await;
    let object = object.unwrap();
    assert_eq!(object.headers()["x-amz-server-side-encryption"], "AES256");
    let object = object.text().await.unwrap();
    assert!(!object.contains(STALE_TOKEN));
    let object: Value = serde_json::from_str(&object).unwrap();
    assert_eq!((&object["version"], &object["events"]), (&json!(1), &partner.requests()[0].json()));

    let [message] = &cloud.peek().await[..] else { panic!("expected one message") };
    let expected = json!({
        "version": 1, "destination": "partner", "sourceId": "pipe", "batchId": batch,
        "reason": "retries_exhausted", "failureReason": "HTTP 503 after 2 retries: a b",
        "eventCount": 10, "s3Bucket": BUCKET, "s3Key": key,
    });
    assert_eq!(body_of(message), expected);
    for (name, value) in [
        ("ERROR_CODE", "503"),
        ("ERROR_MESSAGE", "a b"),
        ("EXHAUSTED_RETRY_CONDITION", "MaximumRetryAttempts"),
        ("RETRY_ATTEMPTS", "2"),
        ("SOURCE", "pipe"),
        ("TARGET", "partner"),
    ] {
        assert_eq!(message["MessageAttributes"][name]["StringValue"], value, "{name}");
    }
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_missing_bucket_is_named_and_shipping_recovers() {
    let cloud = Cloud::without_bucket("dlq", json!({})).await;
    let (project, _daemon) =
        start_with_aws_error(&cloud.dlq(""), "the bucket acme-dlq does not exist").await;
    assert_eq!(cloud.num_messages().await, 0, "no pointer to nothing");
    cloud.put("", "").await;
    assert_recovers(&project, &cloud).await;
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_denied_write_is_named_and_shipping_recovers() {
    let cloud = Cloud::start().await;
    let resource = format!("arn:aws:s3:::{BUCKET}/*");
    let denial =
        json!({"Effect": "Deny", "Principal": "*", "Action": "s3:PutObject", "Resource": resource});
    cloud
        .put("?policy", &json!({"Version": "2012-10-17", "Statement": [denial]}).to_string())
        .await;
    let missing = "the permission s3:PutObject on the bucket acme-dlq is missing";
    let (project, _daemon) = start_with_aws_error(&cloud.dlq(""), missing).await;
    cloud.call(Method::DELETE, "?policy", "").await;
    assert_recovers(&project, &cloud).await;
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_dead_endpoint_is_named_and_shipping_recovers() {
    let (cloud, (socket, address)) = (Cloud::start().await, closed_port());
    let dlq = cloud.dlq_through(&format!("http://{address}"), "");
    let (project, _daemon) = start_with_aws_error(&dlq, "got no answer: Connection refused").await;
    let _relay = Relay::on(socket.listen(16).unwrap(), &cloud.moto);
    assert_recovers(&project, &cloud).await;
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_finite_run_says_what_it_could_not_ship_and_the_next_ships_it() {
    let (cloud, partner) = (Cloud::start().await, Receiver::start(require_good_token).await);
    let correct = config(PIPE, &[sink("partner", &partner, &cloud.dlq("retention: 1ms"))]);
    let project = broken(&correct.replace("/dlq'", "/typo'"));
    let said = project.run(&["run"], purchases(0..20)).await.expect_code(1).stderr;
    assert_says(&said, &["(20 events in 2 batches) were not shipped", "queue typo does not exist"]);

    project.write("postback.yaml", correct);
    project.run(&["run"], "").await.expect_code(0);
    assert_eq!((cloud.keys().await.len(), cloud.num_messages().await), (2, 2));
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_kill_between_object_and_pointer_makes_no_second_object() {
    let (cloud, partner) = (Cloud::start().await, Receiver::start(require_good_token).await);
    let versioned = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
    cloud.put("?versioning", versioned).await;
    let silent_queue = Receiver::start(|_| Answer::Hang).await;
    let dlq = format!("dlq: {{type: s3_sqs, s3_endpoint: '{}'}},", cloud.moto.endpoint);
    let project = broken(&config(WEB, &[sink("partner", &partner, &dlq)]))
        .with_env("DLQ_S3_BUCKET", BUCKET)
        .with_env("DLQ_SQS_QUEUE_URL", &format!("{}/1/dlq", silent_queue.origin));
    let daemon = project.start().await;
    daemon.send(purchases(0..10)).await;
    silent_queue.wait_for_requests(1).await;
    daemon.kill().await;
    assert_eq!((cloud.keys().await.len(), cloud.num_messages().await), (1, 0));

    project.write("postback.env", format!("DLQ_SQS_QUEUE_URL={}", cloud.queue_url));
    let _daemon = project.start().await;
    assert_recovers(&project, &cloud).await;
}

#[tokio::test]
async fn missing_credentials_are_named() {
    let (partner, aws) = (Receiver::start(require_good_token).await, Receiver::accepting().await);
    let dlq = format!("dlq: {{type: sqs, queue_url: '{}/1/dlq'}},", aws.origin);
    let project = broken(&config(PIPE, &[sink("partner", &partner, &dlq)]));
    let project = project.with_env("AWS_ACCESS_KEY_ID", "").with_env("AWS_SECRET_ACCESS_KEY", "");
    let said = project.run(&["run"], purchases(0..1)).await.expect_code(1).stderr;
    assert_says(&said, &["were not shipped", "there are no AWS credentials"]);
    assert_eq!(aws.requests().len(), 0);
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn a_fifo_queue_alone_takes_a_batch_in_parts_that_fit() {
    let attributes = json!({"FifoQueue": "true", "MaximumMessageSize": "2048"});
    let cloud = Cloud::without_bucket("dlq.fifo", attributes).await;
    let partner = Receiver::start(require_good_token).await;
    let settings = format!("dlq: {{type: sqs, queue_url: '{}'}},", cloud.queue_url);
    let config = config(PIPE, &[sink("partner", &partner, &settings)]);
    let project = broken(&config);
    fail(&project, 0..10).await;
    let num_parts = cloud.num_messages().await;
    assert!(num_parts > 1);

    let huge = json!({"event_name": "lead", "properties": {"note": "x".repeat(3000)}});
    let said = project.run(&["run"], huge.to_string()).await.expect_code(1).stderr;
    assert_says(&said, &["the queue takes 2048", "(1 event in 1 batch) were not shipped"]);
    assert_eq!((cloud.num_messages().await, project.dead_letters().await.len()), (num_parts, 2));

    dlq(&elsewhere(&config), "replay --from sqs").await.expect_code(0);
    assert_each_arrived_once(&partner, 0..10);
    assert_eq!(cloud.num_messages().await, 0);
}

#[tokio::test]
async fn an_object_for_another_store_has_the_checksum_that_object_lock_demands() {
    use base64::prelude::*;
    use md5::{Digest, Md5};

    let store = Receiver::start(|_| Answer::Hang).await;
    let partner = Receiver::start(|_| Answer::status(400)).await;
    let origin = &store.origin;
    let dlq = format!(
        "dlq: {{type: s3_sqs, bucket: {BUCKET}, queue_url: '{origin}/1/dlq', endpoint: '{origin}'}},"
    );
    let project = elsewhere(&config(WEB, &[sink("partner", &partner, &dlq)]));
    let daemon = project.start().await;
    daemon.send(purchases(0..10)).await;
    let put = store.wait_for_requests(1).await.remove(0);
    assert_eq!(put.headers["content-md5"], BASE64_STANDARD.encode(Md5::digest(&put.body)));
}
