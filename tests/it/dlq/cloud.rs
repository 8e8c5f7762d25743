//! A bucket and a queue on moto, and a proxy to them that can be started late.

use std::sync::{Arc, Mutex};

use http::Method;
use regex::Regex;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};
use tokio_util::task::AbortOnDropHandle;

use crate::support::moto::Moto;

pub const BUCKET: &str = "acme-dlq";

pub struct Cloud {
    pub moto: Moto,
    pub queue_url: String,
}

impl Cloud {
    pub async fn start() -> Self {
        let cloud = Self::without_bucket("dlq", json!({"VisibilityTimeout": "3"})).await;
        cloud.put("", "").await;
        cloud
    }

    pub async fn without_bucket(queue: &str, attributes: Value) -> Self {
        let moto = Moto::start().await;
        Self { queue_url: moto.create_queue(queue, attributes).await, moto }
    }

    /// A sink's `dlq` block. `more` adds keys to it.
    pub fn dlq(&self, more: &str) -> String {
        self.dlq_through(&self.moto.endpoint, more)
    }

    pub fn dlq_through(&self, endpoint: &str, more: &str) -> String {
        let url = &self.queue_url;
        format!(
            "dlq: {{type: s3_sqs, bucket: {BUCKET}, queue_url: '{url}', endpoint: '{endpoint}', \
             {more}}},"
        )
    }

    /// `path` follows the bucket's name: nothing, `?policy` or `/key`.
    pub async fn put(&self, path: &str, body: &str) {
        self.call(Method::PUT, path, body).await;
    }

    pub async fn call(&self, method: Method, path: &str, body: &str) -> String {
        let (status, reply) = self.moto.s3(method, &format!("{BUCKET}{path}"), body).await;
        assert!(status.is_success(), "{path}: {reply}");
        reply
    }

    /// The bucket's keys, each repeated for every version of its object.
    pub async fn keys(&self) -> Vec<String> {
        let listed = self.call(Method::GET, "?versions", "").await;
        let key = Regex::new("<Key>(.*?)</Key>").unwrap();
        key.captures_iter(&listed).map(|found| found[1].to_owned()).collect()
    }

    pub async fn num_messages(&self) -> u64 {
        self.moto.num_messages(&self.queue_url).await
    }

    /// Up to ten messages, which stay in the queue for others to receive.
    pub async fn peek(&self) -> Vec<Value> {
        let input = json!({
            "QueueUrl": self.queue_url, "MaxNumberOfMessages": 10, "VisibilityTimeout": 0,
            "MessageAttributeNames": ["All"],
        });
        let mut received = self.moto.sqs("ReceiveMessage", input).await;
        serde_json::from_value(received["Messages"].take()).unwrap_or_default()
    }
}

pub fn body_of(message: &Value) -> Value {
    serde_json::from_str(message["Body"].as_str().unwrap()).unwrap()
}

/// Passes connections on to moto, and keeps what the clients wrote.
pub struct Relay {
    heard: Arc<Mutex<Vec<u8>>>,
    _server: AbortOnDropHandle<()>,
}

impl Relay {
    pub fn on(listener: TcpListener, moto: &Moto) -> Self {
        let address = moto.endpoint.trim_start_matches("http://").to_owned();
        let heard = Arc::<Mutex<Vec<u8>>>::default();
        let log = Arc::clone(&heard);
        let server = tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let server = TcpStream::connect(&address).await.unwrap();
                tokio::spawn(pass_on(client, server, Arc::clone(&log)));
            }
        });
        Self { heard, _server: AbortOnDropHandle::new(server) }
    }

    pub fn count(&self, phrase: &str) -> usize {
        String::from_utf8_lossy(&self.heard.lock().unwrap()).matches(phrase).count()
    }
}

async fn pass_on(mut client: TcpStream, mut server: TcpStream, log: Arc<Mutex<Vec<u8>>>) {
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.split(), server.split());
    let up = async {
        let mut buffer = [0; 8192];
        while let Ok(len @ 1..) = from_client.read(&mut buffer).await {
            log.lock().unwrap().extend(&buffer[..len]);
            let _ = to_server.write_all(&buffer[..len]).await;
        }
    };
    tokio::select! {
        () = up => {}
        _ = tokio::io::copy(&mut from_server, &mut to_client) => {}
    }
}
