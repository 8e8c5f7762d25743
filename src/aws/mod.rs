//! Clients for S3 and SQS, and their faults in an operator's words.

mod queue;

use std::{error::Error, time::Duration};

use aws_config::{BehaviorVersion, Region, SdkConfig, timeout::TimeoutConfig};
use aws_sdk_s3::config::RequestChecksumCalculation;
use aws_sdk_sqs::{
    config::{Credentials, SharedCredentialsProvider, SharedHttpClient},
    error::{ProvideErrorMetadata, SdkError},
};
use aws_smithy_http_client::{
    Connector,
    proxy::ProxyConfig,
    tls::{Provider, rustls_provider::CryptoMode},
};
use url::Url;

pub use self::queue::{BATCH_LEN, ReceiptHandle, SqsMessage, SqsQueue};

/// What services that only imitate AWS expect in a signature.
const FALLBACK_REGION: &str = "us-east-1";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Longer than the longest poll of a queue, which is 20 seconds.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(45);

/// Credentials from the standard chain, and the way to one queue and the services beside it.
pub struct Aws {
    shared: SdkConfig,
    queue_url: Url,
}

impl Aws {
    /// Never fails: credentials are looked for at the first request, and again while none is found.
    pub async fn new(queue_url: &Url, region: Option<&str>, endpoint: Option<&Url>) -> Self {
        let mut shared = load(region.or(queue_region(queue_url)), endpoint).await;
        if shared.region().is_none() {
            shared = load(Some(FALLBACK_REGION), endpoint).await;
        }
        Self { shared, queue_url: queue_url.clone() }
    }

    /// Puts keys in front of the standard chain.
    pub fn with_keys(mut self, keys: Option<Keys>) -> Self {
        if let Some(Keys(keys)) = keys {
            let provider = SharedCredentialsProvider::new(keys);
            self.shared = self.shared.into_builder().credentials_provider(provider).build();
        }
        self
    }

    pub fn queue(&self) -> SqsQueue {
        let mut config = aws_sdk_sqs::config::Builder::from(&self.shared);
        if let Some(region) = queue_region(&self.queue_url) {
            config = config.region(Region::new(region.to_owned()));
        } else if !self.has_endpoint("AWS_ENDPOINT_URL_SQS") {
            // The SDK ignores the host in a queue's URL, and would ask AWS for a local queue.
            config = config.endpoint_url(self.queue_url.origin().ascii_serialization());
        }
        SqsQueue::new(aws_sdk_sqs::Client::from_conf(config.build()), &self.queue_url)
    }

    /// `endpoint` is for a store that is not where the queue is.
    pub fn s3(&self, endpoint: Option<&Url>) -> aws_sdk_s3::Client {
        let mut config = aws_sdk_s3::config::Builder::from(&self.shared);
        if let Some(endpoint) = endpoint {
            config = config.endpoint_url(endpoint.as_str().trim_end_matches('/'));
        }
        if endpoint.is_some() || self.has_endpoint("AWS_ENDPOINT_URL_S3") {
            // Other stores seldom have a host name for each bucket, or S3's newer checksums.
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
pub struct Keys(Credentials);

/// The SDK reads only the process's own variables, and a config may have a file of them too.
pub fn keys_in(variable: impl Fn(&str) -> Option<String>) -> Option<Keys> {
    let (id, secret) = (variable("AWS_ACCESS_KEY_ID")?, variable("AWS_SECRET_ACCESS_KEY")?);
    Some(Keys(Credentials::new(id, secret, variable("AWS_SESSION_TOKEN"), None, "variables")))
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

/// The region in the URL of a queue at AWS.
fn queue_region(queue_url: &Url) -> Option<&str> {
    let host = queue_url.host_str()?;
    let mut domains = [".amazonaws.com", ".amazonaws.com.cn", ".api.aws"].into_iter();
    let service = domains.find_map(|domain| host.strip_suffix(domain))?;
    let region = service.strip_prefix("sqs.").or_else(|| service.strip_suffix(".queue"))?;
    (!region.contains('.')).then_some(region)
}

/// The last part of a queue's URL, or `None` if this cannot be the URL of a queue.
pub fn queue_name(queue_url: &Url) -> Option<&str> {
    let name = queue_url.path_segments()?.next_back()?;
    (matches!(queue_url.scheme(), "http" | "https") && !name.is_empty()).then_some(name)
}

/// A request that failed. The message names the missing permission or resource, and no credential.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct AwsError {
    /// The service's own code, if it answered with one.
    pub code: Option<String>,
    message: String,
}

impl AwsError {
    /// `action` is spelled as in a policy (`sqs:SendMessage`), and `resource` as in a sentence
    /// (`the queue orders`).
    pub fn new<E>(action: &str, resource: &str, error: &SdkError<E>) -> Self
    where
        E: ProvideErrorMetadata + Error + 'static,
    {
        let code = error.code();
        let message = match error.raw_response() {
            Some(response) => {
                refusal(action, resource, response.status().as_u16(), code, error.message())
            }
            None => format!("{action} on {resource} got no answer: {}", silence(error)),
        };
        Self { code: code.map(str::to_owned), message }
    }
}

fn refusal(
    action: &str,
    resource: &str,
    status: u16,
    code: Option<&str>,
    message: Option<&str>,
) -> String {
    let label = code.map_or_else(|| format!("HTTP {status}"), str::to_owned);
    let words = message.map(|message| format!(": {}", first_line(message))).unwrap_or_default();
    match (code.unwrap_or_default(), status) {
        // The words that come with these can quote the request, and with it the session token.
        (code, _) if code.contains("Signature") || code.contains("Token") => {
            format!("the AWS credentials are wrong or have expired ({label} from {action})")
        }
        ("InvalidAccessKeyId" | "UnrecognizedClientException", _) => {
            format!("the AWS access key is unknown ({label} from {action})")
        }
        (code, _) if code.contains("KMS") || code.starts_with("Kms") => {
            format!("{action} cannot use the encryption key of {resource} ({label}{words})")
        }
        ("PermanentRedirect" | "AuthorizationHeaderMalformed", _) | (_, 301) => {
            format!("{resource} is in another region: mend `region` ({label})")
        }
        ("QueueDoesNotExist" | "AWS.SimpleQueueService.NonExistentQueue", _) | (_, 404) => {
            format!("{resource} does not exist ({label} from {action})")
        }
        ("AccessDenied" | "AccessDeniedException", _) | ("" | "403", 403) => {
            format!("the permission {action} on {resource} is missing ({label}{words})")
        }
        _ => format!("{action} on {resource} failed ({label}{words})"),
    }
}

/// The SDK's outer errors say only "dispatch failure"; the innermost says why.
fn silence(error: &(dyn Error + 'static)) -> String {
    let causes: Vec<_> = std::iter::successors(Some(error), |&error| error.source())
        .map(ToString::to_string)
        .collect();
    let innermost = causes.last().map_or("", |cause| first_line(cause));
    if causes.iter().any(|cause| cause.contains("credential")) {
        return format!(
            "there are no AWS credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or \
             AWS_PROFILE, or give the machine a role ({innermost})"
        );
    }
    innermost.to_owned()
}

fn first_line(text: &str) -> &str {
    let line = text.split(char::is_control).next().unwrap_or_default();
    &line[..line.floor_char_boundary(400)]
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
            ("https://sqs.eu-west-1.example.com/123456789012/dlq", None),
            ("http://127.0.0.1:9324/123456789012/dlq", None),
        ] {
            assert_eq!(queue_region(&url.parse().unwrap()), region, "{url}");
        }
    }

    #[test]
    fn an_arn_or_a_bare_host_names_no_queue() {
        let name = |url: &str| queue_name(&url.parse().unwrap()).map(str::to_owned);
        assert_eq!(name("http://127.0.0.1:9324/1/dlq.fifo").unwrap(), "dlq.fifo");
        assert_eq!(name("arn:aws:sqs:us-east-1:123456789012:dlq"), None);
        assert_eq!(name("https://sqs.us-east-1.amazonaws.com"), None);
    }

    #[test]
    fn a_refusal_names_the_permission_or_the_resource() {
        let say = |status, code| refusal("s3:PutObject", "the bucket b", status, code, None);
        assert!(say(403, Some("AccessDenied")).contains("s3:PutObject on the bucket b is missing"));
        assert!(say(403, None).contains("s3:PutObject on the bucket b is missing"));
        assert!(say(404, Some("NoSuchBucket")).starts_with("the bucket b does not exist"));
        assert!(say(301, None).contains("`region`"));
    }

    #[test]
    fn words_that_may_quote_the_request_are_left_out() {
        let words = Some("the canonical string should have been x-amz-security-token:hush");
        let said = refusal("sqs:SendMessage", "q", 403, Some("SignatureDoesNotMatch"), words);
        assert!(said.contains("credentials are wrong") && !said.contains("hush"), "{said}");
    }
}
