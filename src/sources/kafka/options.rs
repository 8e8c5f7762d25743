//! Checks `librdkafka_options`, so that what `check` accepts also runs.

use std::collections::BTreeMap;

use rdkafka::{ClientConfig, consumer::BaseConsumer, error::KafkaError, types::RDKafkaConfRes};

use crate::{
    data_files,
    yaml::{Diagnostics, Secret},
};

/// librdkafka commits in the background, but only the offsets that postback has stored with it.
pub const COMMIT_OPTIONS: [(&str, &str); 2] =
    [("enable.auto.commit", "true"), ("enable.auto.offset.store", "false")];

pub const SASL_MECHANISMS: [&str; 3] = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"];

/// `client` has `options` and every other setting.
pub fn check(
    options: &BTreeMap<String, Secret>,
    client: &ClientConfig,
    diagnostics: &mut Diagnostics,
) {
    let mut is_each_valid = true;
    for (key, value) in options {
        if let Some(message) = option_error(key, value.expose(), client) {
            diagnostics.add(&[key], message);
            is_each_valid = false;
        } else if key.ends_with(".location")
            && let Err(cause) = data_files::check(value.expose().as_ref())
        {
            diagnostics.add(&[key], cause.to_string());
            is_each_valid = false;
        }
    }
    if is_each_valid
        && !options.is_empty()
        && let Some(cause) = combination_error(client)
    {
        let named = options.keys().map(String::as_str).find(|key| cause.contains(key));
        diagnostics.add(named.as_slice(), format!("librdkafka rejects these options: {cause}"));
    }
}

/// librdkafka's own message is omitted, because it includes the value.
fn option_error(key: &str, value: &str, client: &ClientConfig) -> Option<&'static str> {
    let stops_commits = key == "auto.commit.interval.ms" && value.trim().parse() == Ok(0);
    if stops_commits || COMMIT_OPTIONS.iter().any(|(reserved, _)| *reserved == key) {
        return Some("postback decides when an offset is committed: see `acknowledge`");
    }
    if matches!(key, "sasl.mechanism" | "sasl.mechanisms") && !can_authenticate(value, client) {
        return Some(
            "expected PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512: postback has no Kerberos, and cannot \
             fetch an OAuth token for Kafka",
        );
    }
    Some(match ClientConfig::new().set(key, value).create_native_config().err()? {
        KafkaError::ClientConfig(RDKafkaConfRes::RD_KAFKA_CONF_UNKNOWN, ..) => {
            "librdkafka has no such option"
        }
        _ => "librdkafka does not accept this value, or was built without this feature",
    })
}

/// Under OAUTHBEARER librdkafka waits for a token for ever, unless it may make an unsigned one.
fn can_authenticate(mechanism: &str, client: &ClientConfig) -> bool {
    let makes_token = client.get("enable.sasl.oauthbearer.unsecure.jwt") == Some("true");
    SASL_MECHANISMS.contains(&mechanism) || (mechanism == "OAUTHBEARER" && makes_token)
}

/// librdkafka compares its options with each other only when it makes a client. This one knows no
/// broker and no TLS file, so it connects to nothing and needs no access to a private key.
fn combination_error(client: &ClientConfig) -> Option<String> {
    let mut offline = ClientConfig::new();
    for (key, value) in client.config_map() {
        if !matches!(key, "bootstrap.servers" | "metadata.broker.list") && !key.starts_with("ssl.")
        {
            offline.set(key, value);
        }
    }
    match offline.create::<BaseConsumer>().err()? {
        KafkaError::ClientCreation(cause) if cause.contains("GSSAPI") => {
            Some("`security.protocol` asks for SASL, so set `sasl`".into())
        }
        KafkaError::ClientCreation(cause) => Some(cause),
        _ => None,
    }
}
