//! Clients for S3 and SQS.

mod error;
mod queue;
mod visibility;

use std::time::Duration;

use aws_config::{BehaviorVersion, Region, SdkConfig, timeout::TimeoutConfig};
use aws_sdk_s3::config::RequestChecksumCalculation;
use aws_sdk_sqs::config::{Credentials, SharedCredentialsProvider, SharedHttpClient};
use aws_smithy_http_client::{
    Connector,
    proxy::ProxyConfig,
    tls::{Provider, rustls_provider::CryptoMode},
};
use url::Url;

pub use self::{
    error::AwsError,
    queue::{BATCH_LEN, SqsMessage, SqsQueue, queue_name},
    visibility::VisibilityKeeper,
};

/// The region that AWS-compatible services expect in a signature when none is configured.
const FALLBACK_REGION: &str = "us-east-1";
const AWS_DOMAINS: [&str; 5] = [
    ".amazonaws.com",
    ".amazonaws.com.cn",
    ".amazonaws.eu",
    ".api.aws",
    ".api.amazonwebservices.com.cn",
];
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Longer than the longest poll of a queue, which is 20 seconds.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(45);

/// Builds the clients for one queue and its bucket, with credentials from the standard chain.
pub struct Aws {
    shared: SdkConfig,
    queue_url: Url,
}

impl Aws {
    /// Never fails: credentials are resolved at the first request, and retried while there are
    /// none.
    pub async fn new(queue_url: &Url, region: Option<&str>, endpoint: Option<&Url>) -> Self {
        let mut shared = load(region.or(queue_region(queue_url)), endpoint).await;
        if shared.region().is_none() {
            shared = load(Some(FALLBACK_REGION), endpoint).await;
        }
        Self { shared, queue_url: queue_url.clone() }
    }

    /// Uses `keys`, if there are any, instead of the standard chain.
    pub fn with_keys(mut self, keys: Option<AccessKey>) -> Self {
        if let Some(AccessKey(keys)) = keys {
            let provider = SharedCredentialsProvider::new(keys);
            self.shared = self.shared.into_builder().credentials_provider(provider).build();
        }
        self
    }

    pub fn queue(&self) -> SqsQueue {
        let mut config = aws_sdk_sqs::config::Builder::from(&self.shared);
        if let Some(region) = queue_region(&self.queue_url) {
            config = config.region(Region::new(region.to_owned()));
        }
        if !is_at_public_endpoint(&self.queue_url) && !self.has_endpoint("AWS_ENDPOINT_URL_SQS") {
            // The SDK ignores the host in a queue's URL, and would send the requests for a local,
            // FIPS or VPC address to AWS's public endpoint.
            config = config.endpoint_url(self.queue_url.origin().ascii_serialization());
        }
        SqsQueue::new(aws_sdk_sqs::Client::from_conf(config.build()), &self.queue_url)
    }

    /// `endpoint` is for an object store that is not at the queue's endpoint.
    pub fn s3(&self, endpoint: Option<&Url>) -> aws_sdk_s3::Client {
        let mut config = aws_sdk_s3::config::Builder::from(&self.shared);
        if let Some(endpoint) = endpoint {
            config = config.endpoint_url(endpoint.as_str().trim_end_matches('/'));
        }
        if endpoint.is_some() || self.has_endpoint("AWS_ENDPOINT_URL_S3") {
            // S3-compatible stores rarely support virtual-hosted buckets or the newer checksums.
            config = config
                .force_path_style(true)
                .request_checksum_calculation(RequestChecksumCalculation::WhenRequired);
        }
        aws_sdk_s3::Client::from_conf(config.build())
    }

    fn has_endpoint(&self, service_variable: &str) -> bool {
        self.shared.endpoint_url().is_some() || std::env::var_os(service_variable).is_some()
    }
}

/// An access key. Its `Debug` shows no secret.
#[derive(Clone, Debug, PartialEq)]
pub struct AccessKey(Credentials);

/// Reads an access key from a config's variables. The SDK sees only the process environment, and
/// would miss those from an env file.
pub fn access_key_in(variable: impl Fn(&str) -> Option<String>) -> Option<AccessKey> {
    let (id, secret) = (variable("AWS_ACCESS_KEY_ID")?, variable("AWS_SECRET_ACCESS_KEY")?);
    Some(AccessKey(Credentials::new(id, secret, variable("AWS_SESSION_TOKEN"), None, "variables")))
}

async fn load(region: Option<&str>, endpoint: Option<&Url>) -> SdkConfig {
    let timeouts = TimeoutConfig::builder()
        .connect_timeout(CONNECT_TIMEOUT)
        .operation_attempt_timeout(ATTEMPT_TIMEOUT);
    let mut loader = aws_config::defaults(BehaviorVersion::latest())
        .http_client(http_client())
        .timeout_config(timeouts.build());
    if let Some(region) = region {
        loader = loader.region(Region::new(region.to_owned()));
    }
    if let Some(endpoint) = endpoint {
        loader = loader.endpoint_url(endpoint.as_str().trim_end_matches('/'));
    }
    Box::pin(loader.load()).await
}

/// The SDK's usual client, but on the TLS library that the rest of the program uses.
fn http_client() -> SharedHttpClient {
    aws_smithy_http_client::Builder::new().build_with_connector_fn(|settings, components| {
        let mut connector = Connector::builder().proxy_config(ProxyConfig::from_env());
        connector.set_connector_settings(settings.cloned());
        connector.set_sleep_impl(components.and_then(|components| components.sleep_impl()));
        connector.tls_provider(Provider::Rustls(CryptoMode::Ring)).build()
    })
}

/// The region in a queue's URL, if the queue is hosted by AWS.
fn queue_region(queue_url: &Url) -> Option<&str> {
    match aws_host_labels(queue_url)?[..] {
        ["sqs" | "sqs-fips", region]
        | [region, "queue"]
        | [.., "sqs" | "sqs-fips", region, "vpce"] => Some(region),
        ["queue"] => Some("us-east-1"),
        _ => None,
    }
}

/// Whether the SDK finds the queue from its region alone.
fn is_at_public_endpoint(queue_url: &Url) -> bool {
    matches!(aws_host_labels(queue_url).as_deref(), Some(["sqs", _] | [_, "queue"]))
}

/// The labels in front of one of AWS's domains.
fn aws_host_labels(url: &Url) -> Option<Vec<&str>> {
    let host = url.host_str()?;
    let mut domains = AWS_DOMAINS.into_iter();
    Some(domains.find_map(|domain| host.strip_suffix(domain))?.split('.').collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_region_is_read_from_the_url_of_a_queue_at_aws_only() {
        for (url, region) in [
            ("https://sqs.eu-west-1.amazonaws.com/123456789012/dlq", Some("eu-west-1")),
            ("https://sqs.cn-north-1.amazonaws.com.cn/123456789012/dlq", Some("cn-north-1")),
            ("https://us-west-2.queue.amazonaws.com/123456789012/dlq", Some("us-west-2")),
            ("https://sqs-fips.us-west-2.amazonaws.com/1/dlq", Some("us-west-2")),
            ("https://sqs-fips.us-east-2.api.aws/1/dlq", Some("us-east-2")),
            ("https://vpce-1a-b2.sqs.eu-west-1.vpce.amazonaws.com/1/dlq", Some("eu-west-1")),
            ("https://queue.amazonaws.com/1/dlq", Some("us-east-1")),
            ("https://lb-1.eu-west-1.elb.amazonaws.com/1/dlq", None),
            ("https://sqs.eu-west-1.example.com/123456789012/dlq", None),
            ("http://127.0.0.1:9324/123456789012/dlq", None),
        ] {
            assert_eq!(queue_region(&url.parse().unwrap()), region, "{url}");
        }
    }

    #[test]
    fn a_fips_or_vpc_host_is_not_replaced_by_the_public_one() {
        let is_public =
            |host| is_at_public_endpoint(&format!("https://{host}/1/q").parse().unwrap());
        assert!(is_public("sqs.eu-west-1.amazonaws.com"));
        assert!(!is_public("sqs-fips.us-west-2.amazonaws.com"));
        assert!(!is_public("vpce-1a-b2.sqs.eu-west-1.vpce.amazonaws.com"));
    }
}
