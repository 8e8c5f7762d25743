//! TLS and SASL. Tansu cannot create a user while it requires authentication, so only failed
//! authentication is tested.

use std::sync::Arc;

use rustls::{ServerConfig, crypto::CryptoProvider, pki_types::PrivateKeyDer};

use super::{config, kafka, orders, relay::relay, tansu::Tansu};
use crate::support::{Project, Receiver, closed_port};

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs Tansu: use tests/run"]
async fn a_broker_behind_tls_is_read_only_if_its_certificate_is_trusted() {
    let (address, meta) = (closed_port().1, Receiver::accepting().await);
    let source = kafka::source(&address.to_string());
    let untrusting = Project::new(&config(&format!("{source}, tls: {{ enabled: true }}"), &meta));
    let trusting = Project::new(&config(&format!("{source}, tls: {{ ca_file: ca.pem }}"), &meta));
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    trusting.write("ca.pem", issued.cert.pem());
    trusting.run(&["check", "postback.yaml"], "").await.expect_code(0);

    let key = PrivateKeyDer::try_from(issued.signing_key.serialize_der()).unwrap();
    let tls = ServerConfig::builder_with_provider(CryptoProvider::get_default().unwrap().clone())
        .with_safe_default_protocol_versions()
        .and_then(|it| it.with_no_client_auth().with_single_cert(vec![issued.cert.into()], key));
    let tansu = Tansu::start(Some(address), &[]).await;
    let _relay = relay(address, &tansu.address, Some(Arc::new(tls.unwrap()).into())).await;
    let mut client = kafka::client(&address.to_string());
    client.set("security.protocol", "ssl");
    client.set("ssl.ca.location", trusting.path("ca.pem").to_str().unwrap());
    kafka::create_topic(&client, 1).await;
    kafka::produce(&client, 1, orders(1..=5)).await;

    untrusting
        .start()
        .await
        .wait_for_log("WARN the TLS handshake.*certificate verify failed")
        .await;
    assert!(meta.requests().is_empty());
    let _daemon = trusting.start().await;
    assert_eq!(meta.wait_for_events(5).await.len(), 5);
}

#[tokio::test]
#[ignore = "needs Tansu: use tests/run"]
async fn a_failed_authentication_is_logged_without_the_password() {
    let (tansu, meta) =
        (Tansu::start(None, &["--authentication"]).await, Receiver::accepting().await);
    let sasl = "sasl: { mechanism: SCRAM-SHA-512, username: acme, password: s3cret }";
    let project =
        Project::new(&config(&format!("{}, {sasl}", kafka::source(&tansu.address)), &meta));
    let daemon = project.start_with(&["-vv"]).await;
    daemon.wait_for_log("WARN Kafka authentication failed.*unknown-user").await;
    assert!(!daemon.terminate().await.expect_code(0).stderr.contains("s3cret"));
}
