//! moto, which serves S3 and SQS on loopback.

use std::{
    fs::File,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use http::{Method, StatusCode};
use regex::Regex;
use serde_json::{Value, json};

use super::python_tool;

/// Dummy credentials, with the lookup of this machine's own disabled.
pub const AWS_ENV: [(&str, &str); 6] = [
    ("AWS_ACCESS_KEY_ID", "test"),
    ("AWS_SECRET_ACCESS_KEY", "test"),
    ("AWS_REGION", "us-east-1"),
    ("AWS_EC2_METADATA_DISABLED", "true"),
    ("AWS_CONFIG_FILE", "/dev/null"),
    ("AWS_SHARED_CREDENTIALS_FILE", "/dev/null"),
];

/// A server of one test's own, which ends when this is dropped.
pub struct Moto {
    /// Such as `http://127.0.0.1:40123`.
    pub endpoint: String,
    client: reqwest::Client,
    server: Child,
}

impl Moto {
    pub async fn start() -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let server = Command::new(python_tool("moto_server"))
            .args(["-H", "127.0.0.1", "-p", "0"])
            .envs(AWS_ENV)
            .stdout(Stdio::null())
            .stderr(File::create(log.path()).unwrap())
            .spawn()
            .expect("moto is not installed: use tests/run");
        let client = super::client();
        let mut moto = Self { endpoint: String::new(), client, server };
        let announcement = Regex::new(r"Running on (http://127\.0\.0\.1:\d+)\s").unwrap();
        let deadline = Instant::now() + Duration::from_secs(180);
        loop {
            let said = std::fs::read_to_string(log.path()).unwrap();
            if let Some(found) = announcement.captures(&said) {
                moto.endpoint = found[1].to_owned();
                return moto;
            }
            let is_running = moto.server.try_wait().unwrap().is_none();
            assert!(is_running && Instant::now() < deadline, "moto did not start: {said}");
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    /// Calls an action of the SQS API, such as `SendMessageBatch`, which must succeed.
    pub async fn sqs(&self, action: &str, input: Value) -> Value {
        let request = self
            .request("sqs", Method::POST, "")
            .header("content-type", "application/x-amz-json-1.0")
            .header("x-amz-target", format!("AmazonSQS.{action}"));
        let reply = request.body(input.to_string()).send().await.unwrap();
        let (status, body) = (reply.status(), reply.text().await.unwrap());
        assert!(status.is_success(), "{action}: {body}");
        serde_json::from_str(&body).unwrap_or_default()
    }

    /// Gives the queue's URL. `attributes` is an object of strings: `{"VisibilityTimeout": "2"}`.
    pub async fn create_queue(&self, name: &str, attributes: Value) -> String {
        let input = json!({"QueueName": name, "Attributes": attributes});
        self.sqs("CreateQueue", input).await["QueueUrl"].as_str().unwrap().to_owned()
    }

    pub async fn send(&self, queue_url: &str, body: &str) {
        self.sqs("SendMessage", json!({"QueueUrl": queue_url, "MessageBody": body})).await;
    }

    /// The messages that have not been deleted, whether or not someone has received them.
    pub async fn num_messages(&self, queue_url: &str) -> u64 {
        let names = ["ApproximateNumberOfMessages", "ApproximateNumberOfMessagesNotVisible"];
        let input = json!({"QueueUrl": queue_url, "AttributeNames": names});
        let found = self.sqs("GetQueueAttributes", input).await;
        let count = |name| found["Attributes"][name].as_str().unwrap().parse::<u64>().unwrap();
        names.into_iter().map(count).sum()
    }

    /// Makes a request of the S3 API, with a path such as `bucket/key`.
    pub async fn s3(&self, method: Method, path: &str, body: &str) -> (StatusCode, String) {
        let reply = self.request("s3", method, path).body(body.to_owned()).send().await.unwrap();
        (reply.status(), reply.text().await.unwrap())
    }

    /// moto tells its services apart by the scope of the signature, which it does not verify.
    pub fn request(&self, service: &str, method: Method, path: &str) -> reqwest::RequestBuilder {
        let signature = format!(
            "AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/{service}/aws4_request, \
             SignedHeaders=host, Signature=0"
        );
        let url = format!("{}/{path}", self.endpoint);
        self.client.request(method, url).header("authorization", signature)
    }
}

impl Drop for Moto {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}
