//! Describes a failed AWS request in terms that an operator can act on.

use std::error::Error;

use aws_sdk_sqs::error::{ProvideErrorMetadata, SdkError};

/// A failed request. The message names the missing permission or resource, never a credential.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct AwsError {
    /// The service's error code, if its response had one.
    pub code: Option<String>,
    message: String,
}

impl AwsError {
    /// `action` is the IAM action, such as `sqs:SendMessage`. `resource` is a phrase such as `the
    /// queue orders`.
    pub fn new<E>(action: &str, resource: &str, error: &SdkError<E>) -> Self
    where
        E: ProvideErrorMetadata + Error + 'static,
    {
        let code = error.code();
        let message = match error.raw_response() {
            Some(response) => describe_error_response(
                action,
                resource,
                response.status().as_u16(),
                code,
                error.message(),
            ),
            None => {
                format!("{action} on {resource} got no answer: {}", describe_transport_error(error))
            }
        };
        Self { code: code.map(str::to_owned), message }
    }
}

fn describe_error_response(
    action: &str,
    resource: &str,
    status: u16,
    code: Option<&str>,
    message: Option<&str>,
) -> String {
    let label = code.map_or_else(|| format!("HTTP {status}"), str::to_owned);
    let detail = message.map(|message| format!(": {}", first_line(message))).unwrap_or_default();
    match (code.unwrap_or_default(), status) {
        // The service's message is omitted: it can quote the request, including the session token.
        (code, _) if code.contains("Signature") || code.contains("Token") => {
            format!("the AWS credentials are wrong or have expired ({label} from {action})")
        }
        ("InvalidAccessKeyId" | "UnrecognizedClientException", _) => {
            format!("the AWS access key is unknown ({label} from {action})")
        }
        (code, _) if code.contains("KMS") || code.starts_with("Kms") => {
            format!("{action} cannot use the encryption key of {resource} ({label}{detail})")
        }
        ("PermanentRedirect" | "AuthorizationHeaderMalformed", _) | (_, 301) => {
            format!("{resource} is in another region: fix `region` ({label})")
        }
        ("QueueDoesNotExist" | "AWS.SimpleQueueService.NonExistentQueue", _) | (_, 404) => {
            format!("{resource} does not exist ({label} from {action})")
        }
        ("AccessDenied" | "AccessDeniedException", _) | ("" | "403", 403) => {
            format!("the permission {action} on {resource} is missing ({label}{detail})")
        }
        _ => format!("{action} on {resource} failed ({label}{detail})"),
    }
}

/// The SDK's outer errors say only "dispatch failure", so this reports the root cause.
fn describe_transport_error(error: &(dyn Error + 'static)) -> String {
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
    fn an_error_names_the_permission_or_the_resource() {
        let describe = |status, code| {
            describe_error_response("s3:PutObject", "the bucket b", status, code, None)
        };
        assert!(
            describe(403, Some("AccessDenied")).contains("s3:PutObject on the bucket b is missing")
        );
        assert!(describe(403, None).contains("s3:PutObject on the bucket b is missing"));
        assert!(describe(404, Some("NoSuchBucket")).starts_with("the bucket b does not exist"));
        assert!(describe(301, None).contains("`region`"));
    }

    #[test]
    fn a_message_that_may_quote_the_request_is_omitted() {
        let detail = Some("the canonical string should have been x-amz-security-token:hush");
        let described = describe_error_response(
            "sqs:SendMessage",
            "q",
            403,
            Some("SignatureDoesNotMatch"),
            detail,
        );
        assert!(
            described.contains("credentials are wrong") && !described.contains("hush"),
            "{described}"
        );
    }
}
