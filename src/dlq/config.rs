//! A sink's `dlq` block.

use std::time::Duration as StdDuration;

use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::{
    aws,
    yaml::{Diagnostics, Duration},
};

pub(super) const DEFAULT_RETENTION: StdDuration = StdDuration::from_hours(30 * 24);
const BUCKET_VARIABLE: &str = "DLQ_S3_BUCKET";
const QUEUE_VARIABLE: &str = "DLQ_SQS_QUEUE_URL";
const EXPECTED_QUEUE: &str =
    "expected a queue's URL, such as https://sqs.us-east-1.amazonaws.com/123456789012/dlq";
const EXPECTED_BUCKET: &str = "expected the bare name of a bucket, with no `s3://` and no path";

/// Where events go that could not be delivered.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum DlqConfig {
    /// Kept in `data_dir`.
    Local {
        /// How long a dead letter is kept. Default: 30 days.
        retention: Option<Duration>,
    },
    /// Kept in `data_dir` and shipped: the batch to an S3 bucket, then a pointer to an SQS queue.
    #[serde(rename = "s3_sqs")]
    S3Sqs {
        #[serde(flatten)]
        bucket: Box<BucketConfig>,
        #[serde(flatten)]
        queue: Box<QueueConfig>,
    },
    /// Kept in `data_dir` and shipped to an SQS queue, in as many messages as the batch needs.
    Sqs(Box<QueueConfig>),
    /// Counted as dropped, and not kept.
    Drop {},
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct BucketConfig {
    /// The bucket's name. Default: $DLQ_S3_BUCKET.
    #[serde(rename = "bucket")]
    #[schemars(example = &"acme-dlq")]
    pub(super) name: Option<String>,
    /// A folder of the bucket, which goes in front of `failed/` in every key.
    #[serde(default)]
    pub(super) prefix: String,
    /// Asks S3 to encrypt each object in this way. Default: what the bucket does by itself.
    pub(super) server_side_encryption: Option<Encryption>,
    /// The KMS key to encrypt with. It implies `server_side_encryption: aws:kms`.
    pub(super) ssekms_key_id: Option<String>,
    /// The URL of an S3-compatible store that is not where the queue is.
    #[schemars(with = "Option<String>", url, example = &"http://127.0.0.1:9000")]
    pub(super) s3_endpoint: Option<Url>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
pub(super) enum Encryption {
    #[serde(rename = "AES256")]
    Aes256,
    #[serde(rename = "aws:kms")]
    Kms,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct QueueConfig {
    /// The queue's URL. One that ends in `.fifo` is used as a FIFO queue.
    /// Default: $DLQ_SQS_QUEUE_URL.
    #[schemars(with = "Option<String>", url, example = &"https://sqs.us-east-1.amazonaws.com/123456789012/acme-dlq")]
    #[serde(rename = "queue_url")]
    pub(super) url: Option<Url>,
    /// The AWS region. Default: the one in `queue_url`, or else the AWS profile's.
    pub(super) region: Option<String>,
    /// The URL of an AWS-compatible service to use in place of AWS.
    #[schemars(with = "Option<String>", url, example = &"http://127.0.0.1:4566")]
    pub(super) endpoint: Option<Url>,
    /// How long the copy in `data_dir` is kept. None expires before it has been shipped.
    /// Default: 30 days.
    retention: Option<Duration>,
    #[serde(skip)]
    pub(super) keys: Option<aws::AccessKey>,
}

impl Default for DlqConfig {
    fn default() -> Self {
        Self::Local { retention: None }
    }
}

impl DlqConfig {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        if self.retention().is_zero() {
            diagnostics.add(&["retention"], "expected more than 0s; `type: drop` keeps nothing");
        }
        if let Some(queue) = self.queue() {
            queue.check(diagnostics);
        }
        if let Some(bucket) = self.bucket() {
            bucket.check(diagnostics);
        }
    }

    /// Takes from the config's variables what its settings leave out.
    pub fn complete(
        &mut self,
        variable: impl Fn(&str) -> Option<String>,
        diagnostics: &mut Diagnostics,
    ) {
        let variable = |name: &str| variable(name).filter(|value| !value.is_empty());
        if let Self::S3Sqs { bucket, .. } = self
            && bucket.name.is_none()
        {
            bucket.name = variable(BUCKET_VARIABLE).filter(|name| is_bucket_name(name));
            if bucket.name.is_none() {
                diagnostics
                    .add(&[], format!("set `bucket`, or {BUCKET_VARIABLE} to a bucket's name"));
            }
        }
        let (Self::S3Sqs { queue, .. } | Self::Sqs(queue)) = self else { return };
        queue.keys = aws::access_key_in(variable);
        if queue.url.is_none() {
            let url = variable(QUEUE_VARIABLE).and_then(|url| Url::parse(&url).ok());
            queue.url = url.filter(|url| aws::queue_name(url).is_some());
            if queue.url.is_none() {
                diagnostics
                    .add(&[], format!("set `queue_url`, or {QUEUE_VARIABLE} to a queue's URL"));
            }
        }
    }

    pub fn keeps_events(&self) -> bool {
        !matches!(self, Self::Drop {})
    }

    pub fn ships(&self) -> bool {
        self.queue().is_some()
    }

    pub fn retention(&self) -> StdDuration {
        let retention = match self {
            Self::Local { retention } => *retention,
            _ => self.queue().and_then(|queue| queue.retention),
        };
        retention.map_or(DEFAULT_RETENTION, |retention| retention.0)
    }

    pub(super) fn queue(&self) -> Option<&QueueConfig> {
        match self {
            Self::S3Sqs { queue, .. } | Self::Sqs(queue) => Some(queue),
            Self::Local { .. } | Self::Drop {} => None,
        }
    }

    pub(super) fn bucket(&self) -> Option<&BucketConfig> {
        if let Self::S3Sqs { bucket, .. } = self { Some(bucket) } else { None }
    }
}

impl BucketConfig {
    fn check(&self, diagnostics: &mut Diagnostics) {
        if self.name.as_deref().is_some_and(|name| !is_bucket_name(name)) {
            diagnostics.add(&["bucket"], EXPECTED_BUCKET);
        }
        if self.prefix.len() > 256 || self.prefix.contains(char::is_control) {
            diagnostics.add(&["prefix"], "expected one line of at most 256 bytes");
        }
        if self.ssekms_key_id.is_some() && self.server_side_encryption == Some(Encryption::Aes256) {
            diagnostics.add(&["ssekms_key_id"], "a key needs `server_side_encryption: aws:kms`");
        }
        check_endpoint("s3_endpoint", self.s3_endpoint.as_ref(), diagnostics);
    }
}

impl QueueConfig {
    fn check(&self, diagnostics: &mut Diagnostics) {
        if self.url.as_ref().is_some_and(|url| aws::queue_name(url).is_none()) {
            diagnostics.add(&["queue_url"], EXPECTED_QUEUE);
        }
        check_endpoint("endpoint", self.endpoint.as_ref(), diagnostics);
    }
}

fn is_bucket_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it))
}

fn check_endpoint(setting: &str, endpoint: Option<&Url>, diagnostics: &mut Diagnostics) {
    if endpoint.is_some_and(|url| !matches!(url.scheme(), "http" | "https")) {
        diagnostics.add(&[setting], "expected a URL that starts with http:// or https://");
    }
}
