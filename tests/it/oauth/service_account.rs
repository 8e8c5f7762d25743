use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use jiff::Timestamp;
use ring::signature::{RSA_PKCS1_2048_8192_SHA256, RsaKeyPair, UnparsedPublicKey};
use rustls::pki_types::{PrivatePkcs8KeyDer, pem::PemObject};

use super::*;
use crate::support::purchases;

const KEY: &str = include_str!("throwaway-key.pem");
const SETTING: &str = "service_account_file: key.json";

fn key_file(token_url: &str) -> Value {
    json!({
        "type": "service_account", "client_email": "uploader@acme.example",
        "private_key_id": "key-1", "private_key": KEY, "token_uri": token_url,
    })
}

#[tokio::test]
async fn a_service_account_exchanges_a_signed_jwt_for_a_token() {
    let google = Google::start(issue, ingest).await;
    let project = google.project(STDIN, &[SETTING]);
    project.write("key.json", format!("{:#}\n", key_file(&google.token_url())));
    let before = Timestamp::now().as_second();
    project.run(&["run"], purchases([0])).await.expect_code(0);

    assert_eq!(google.access_tokens_seen(), ["marked-access-0"]);
    let form = form(&google.issuer.requests()[0]);
    assert_eq!(form["grant_type"], "urn:ietf:params:oauth:grant-type:jwt-bearer");
    let decode = |part| BASE64_URL_SAFE_NO_PAD.decode(part).unwrap();
    let (signed, signature) = form["assertion"].rsplit_once('.').unwrap();
    let der = PrivatePkcs8KeyDer::from_pem_slice(KEY.as_bytes()).unwrap();
    let pair = RsaKeyPair::from_pkcs8(der.secret_pkcs8_der()).unwrap();
    let public = UnparsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, pair.public());
    public.verify(signed.as_bytes(), &decode(signature)).unwrap();

    let [header, claims] = <[_; 2]>::from(signed.split_once('.').unwrap())
        .map(|part| serde_json::from_slice::<Value>(&decode(part)).unwrap());
    assert_eq!(header, json!({ "alg": "RS256", "typ": "JWT", "kid": "key-1" }));
    let issued_at = claims["iat"].as_i64().unwrap();
    assert!((before..=Timestamp::now().as_second()).contains(&issued_at));
    let expected = json!({
        "iss": "uploader@acme.example", "scope": "https://www.googleapis.com/auth/datamanager",
        "aud": google.token_url(), "iat": issued_at, "exp": issued_at + 3600,
    });
    assert_eq!(claims, expected);
}

#[tokio::test]
async fn check_names_a_missing_or_wrong_key_file_and_never_shows_it() {
    let google = Google::start(issue, ingest).await;
    let project = google.project(STDIN, &[SETTING]);
    let check = async || project.run(&["check", "postback.yaml"], "").await.expect_code(78).stderr;
    assert!(check().await.contains("cannot read the file"));
    project.run(&["check", "--no-environment", "postback.yaml"], "").await.expect_code(0);

    let mut file = key_file(&google.token_url());
    file["private_key"] = "marked-damaged-key".into();
    project.write("key.json", file.to_string());
    let report = check().await;
    assert!(report.contains("no usable `private_key`") && !report.contains("marked-"), "{report}");
}

#[tokio::test]
async fn the_sandbox_needs_neither_a_key_file_nor_an_oauth_client() {
    let unset = "oauth: { client_id: '${A}', refresh_token: '${B}', token_url: '${TOKEN_URL}' }";
    let google = Google::start(issue, ingest).await;
    for credentials in [SETTING, "service_account_file: ${UNSET}", unset] {
        let project = google.project(STDIN, &[credentials]);
        let output = project.run(&["run", "--sandbox", "--format", "json"], purchases([0])).await;
        assert_eq!(output.expect_code(0).json()["sinks"]["ads"]["sent"], 1);
    }
    assert!(google.issuer.requests().is_empty() && google.ads.requests().is_empty());
}
