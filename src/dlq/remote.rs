//! One sink's bucket and queue.

use anyhow::{Context, ensure};
use aws_sdk_s3::{
    config::RequestChecksumCalculation, primitives::ByteStream, types::ServerSideEncryption,
};
use aws_sdk_sqs::types::{MessageAttributeValue, QueueAttributeName};
use base64::prelude::*;
use bytes::Bytes;
use md5::{Digest, Md5};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{
    DlqConfig,
    config::{BucketConfig, Encryption},
    message::{ObjectPointer, OutgoingMessage},
    object::{
        ShippedLetter, {self},
    },
};
use crate::{
    aws::{Aws, AwsError, SqsQueue},
    outbox::{LetterHeader, Record},
};

/// SQS's usual limit, for a writer that lacks the permission to read the queue's own.
const USUAL_MESSAGE_BYTES: usize = 256 << 10;
/// Far above any batch, so that a pointer cannot make a replay read without bound.
const MAX_OBJECT_BYTES: i64 = 256 << 20;
const ESCAPED_IN_KEYS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

pub struct RemoteDlq {
    pub(super) queue: SqsQueue,
    bucket: Option<Bucket>,
}

struct Bucket {
    client: aws_sdk_s3::Client,
    name: String,
    /// The start of every key.
    folder: String,
    config: BucketConfig,
}

impl RemoteDlq {
    /// Makes no request. Fails when the config names no queue.
    pub async fn new(config: &DlqConfig) -> anyhow::Result<Self> {
        let queue = config.queue().context("its `dlq.type` is neither `s3_sqs` nor `sqs`")?;
        let url = queue.url.clone().context("`dlq.queue_url` is not set")?;
        let aws = Aws::new(&url, queue.region.as_deref(), queue.endpoint.as_ref()).await;
        let aws = aws.with_keys(queue.keys.clone());
        let bucket = config.bucket().map(|bucket| Bucket::new(bucket, &aws)).transpose()?;
        Ok(Self { queue: aws.queue(), bucket })
    }

    pub fn queue_url(&self) -> &str {
        &self.queue.url
    }

    /// Whether the bucket and the queue are there for these credentials. Nothing is written, so
    /// the permission to write is not proved.
    pub async fn check(&self) -> Vec<Result<String, AwsError>> {
        let mut findings = Vec::new();
        if let Some(bucket) = &self.bucket {
            let found = bucket.client.head_bucket().bucket(&bucket.name).send().await;
            let found =
                found.map_err(|error| AwsError::new("s3:ListBucket", &bucket.title(), &error));
            findings.push(found.map(|_| bucket.title()));
        }
        let found = self.queue.numeric_attribute(QueueAttributeName::VisibilityTimeout).await;
        findings.push(found.map(|_| self.queue.title.clone()));
        findings
    }

    /// Ships a letter and returns its location. Shipping it again makes no second object.
    pub(super) async fn ship(
        &self,
        header: &LetterHeader,
        records: &[Record],
    ) -> anyhow::Result<String> {
        let Some(bucket) = &self.bucket else {
            for message in OutgoingMessage::split(header, records, self.message_limit().await?)? {
                self.send(message).await?;
            }
            return Ok(self.queue.url.clone());
        };
        let key = bucket.key(header);
        bucket.put(&key, object::write(header, None, records)?.into()).await?;
        self.send(OutgoingMessage::pointer(header, &bucket.name, &key)?).await?;
        Ok(format!("s3://{}/{key}", bucket.name))
    }

    /// A transient error is returned, because a guess could split a letter differently on a retry.
    async fn message_limit(&self) -> Result<usize, AwsError> {
        let is_denied =
            |error: &AwsError| error.code.as_ref().is_some_and(|it| it.contains("Denied"));
        match self.queue.numeric_attribute(QueueAttributeName::MaximumMessageSize).await {
            Err(error) if !is_denied(&error) => Err(error),
            limit => Ok(limit.ok().flatten().unwrap_or(USUAL_MESSAGE_BYTES)),
        }
    }

    /// Follows a pointer, but only into this sink's own folder of its own bucket.
    pub async fn fetch(&self, pointer: &ObjectPointer) -> anyhow::Result<ShippedLetter> {
        let ObjectPointer { s3_bucket, s3_key, .. } = pointer;
        let is_ours = |it: &&Bucket| it.name == *s3_bucket && s3_key.starts_with(&it.folder);
        let bucket = self.bucket.as_ref().filter(is_ours).with_context(|| {
            format!("it points outside the configured bucket and prefix: s3://{s3_bucket}/{s3_key}")
        })?;
        let shipped = ShippedLetter::read(&bucket.get(s3_key).await?)
            .with_context(|| format!("cannot read the object {s3_key}"))?;
        let LetterHeader { batch_id, destination, .. } = &shipped.letter.header;
        ensure!(
            *batch_id == pointer.batch_id && *destination == pointer.destination,
            "the object {s3_key} holds another batch"
        );
        Ok(shipped)
    }

    async fn send(&self, message: OutgoingMessage) -> anyhow::Result<()> {
        let SqsQueue { client, url, title } = &self.queue;
        let mut request = client.send_message().queue_url(url);
        for attribute in message.attributes {
            let value = MessageAttributeValue::builder()
                .data_type(attribute.data_type)
                .string_value(attribute.value);
            request = request.message_attributes(attribute.name, value.build()?);
        }
        if url.ends_with(".fifo") {
            // Each message has its own group, because one left in the queue blocks its group.
            request =
                request.message_group_id(&message.name).message_deduplication_id(message.name);
        }
        let sent = request.message_body(message.body).send().await;
        sent.map_err(|error| AwsError::new("sqs:SendMessage", title, &error))?;
        Ok(())
    }
}

impl Bucket {
    fn new(config: &BucketConfig, aws: &Aws) -> anyhow::Result<Self> {
        let folder = match config.prefix.trim_matches('/') {
            "" => "failed/".to_owned(),
            prefix => format!("{prefix}/failed/"),
        };
        let client = aws.s3(config.s3_endpoint.as_ref());
        let name = config.name.clone().context("`dlq.bucket` is not set")?;
        Ok(Self { client, name, folder, config: config.clone() })
    }

    fn title(&self) -> String {
        format!("the bucket {}", self.name)
    }

    fn key(&self, header: &LetterHeader) -> String {
        let day = header.failed_at.strftime("%Y-%m-%d");
        let [destination, source, batch] =
            [&header.destination, &header.source_id, &header.batch_id]
                .map(|name| utf8_percent_encode(name, ESCAPED_IN_KEYS));
        format!("{}{day}/{destination}/{source}/{batch}.json", self.folder)
    }

    async fn put(&self, key: &str, json: Bytes) -> Result<(), AwsError> {
        let kms_key = &self.config.ssekms_key_id;
        let encryption = match (self.config.server_side_encryption, kms_key) {
            (Some(Encryption::Aes256), _) => Some(ServerSideEncryption::Aes256),
            (Some(Encryption::Kms), _) | (None, Some(_)) => Some(ServerSideEncryption::AwsKms),
            (None, None) => None,
        };
        // Object Lock demands a checksum. Where the SDK adds none, MD5 is the one that all stores know.
        let lacks_checksum = self.client.config().request_checksum_calculation()
            == Some(&RequestChecksumCalculation::WhenRequired);
        let md5 = lacks_checksum.then(|| BASE64_STANDARD.encode(Md5::digest(&json)));
        let put = || {
            self.client
                .put_object()
                .bucket(&self.name)
                .key(key)
                .content_type("application/json")
                .set_content_md5(md5.clone())
                .set_server_side_encryption(encryption.clone())
                .set_ssekms_key_id(kms_key.clone())
                .body(ByteStream::from(json.clone()))
        };
        let describe = |error| AwsError::new("s3:PutObject", &self.title(), &error);
        // Without the condition, each attempt would add a version in a bucket that keeps them.
        let Err(refused) = put().if_none_match("*").send().await.map_err(describe) else {
            return Ok(());
        };
        match refused.code.as_deref() {
            Some("PreconditionFailed") => Ok(()),
            Some("NotImplemented") => put().send().await.map(drop).map_err(describe),
            _ => Err(refused),
        }
    }

    async fn get(&self, key: &str) -> anyhow::Result<Bytes> {
        let object = self.client.get_object().bucket(&self.name).key(key).send().await;
        let object = match object.map_err(|it| AwsError::new("s3:GetObject", &self.title(), &it)) {
            Err(error) if error.code.as_deref() == Some("NoSuchKey") => {
                anyhow::bail!("the object {key} has expired or was deleted")
            }
            other => other?,
        };
        let is_bounded = object.content_length().is_none_or(|size| size <= MAX_OBJECT_BYTES);
        ensure!(is_bounded, "the object {key} is too large to be a dead letter");
        let json = object.body.collect().await;
        Ok(json.with_context(|| format!("the object {key} was cut short"))?.into_bytes())
    }
}
