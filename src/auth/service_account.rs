//! A Google service account, which authenticates by signing a JSON Web Token (RFC 7523).

use std::{fmt, sync::Arc};

use anyhow::anyhow;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use jiff::Timestamp;
use ring::{
    rand::SystemRandom,
    signature::{RSA_PKCS1_SHA256, RsaKeyPair},
};
use rustls::pki_types::{PrivatePkcs8KeyDer, pem::PemObject};
use serde_json::{Value, json};
use url::Url;

use super::issuer::is_http;
use crate::yaml::Secret;

/// The longest lifetime that Google allows for an assertion.
const ASSERTION_SECONDS: i64 = 3600;

#[derive(Clone)]
pub struct ServiceAccount {
    email: String,
    key_id: Option<String>,
    key: Arc<RsaKeyPair>,
    token_url: String,
}

/// What is wrong with a key file. No message quotes the file, which holds a private key.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum KeyError {
    #[error("line {0} of the key file is not valid JSON")]
    Syntax(usize),
    #[error("the file is not a service account's key, as the Google Cloud console gives it")]
    NotAKey,
    #[error("the key file has no usable `{0}`")]
    Field(&'static str),
}

impl ServiceAccount {
    pub fn parse(key_file: &Secret) -> Result<Self, KeyError> {
        let file: Value = serde_json::from_str(key_file.expose())
            .map_err(|error| KeyError::Syntax(error.line()))?;
        if file["type"] != "service_account" {
            return Err(KeyError::NotAKey);
        }
        let text = |field| file[field].as_str().ok_or(KeyError::Field(field));
        let key = PrivatePkcs8KeyDer::from_pem_slice(text("private_key")?.as_bytes())
            .ok()
            .and_then(|der| RsaKeyPair::from_pkcs8(der.secret_pkcs8_der()).ok())
            .ok_or(KeyError::Field("private_key"))?;
        let token_url = text("token_uri")?;
        if !Url::parse(token_url).is_ok_and(|url| is_http(&url)) {
            return Err(KeyError::Field("token_uri"));
        }
        Ok(Self {
            email: text("client_email")?.to_owned(),
            key_id: text("private_key_id").ok().map(str::to_owned),
            key: Arc::new(key),
            token_url: token_url.to_owned(),
        })
    }

    pub fn token_url(&self) -> &str {
        &self.token_url
    }

    /// The signed token that is exchanged for an access token.
    pub fn assertion(&self, scope: &str, now: Timestamp) -> anyhow::Result<String> {
        let mut header = json!({ "alg": "RS256", "typ": "JWT" });
        if let Some(key_id) = &self.key_id {
            header["kid"] = key_id.as_str().into();
        }
        let claims = json!({
            "iss": self.email,
            "scope": scope,
            "aud": self.token_url,
            "iat": now.as_second(),
            "exp": now.as_second() + ASSERTION_SECONDS,
        });
        let signed =
            [header, claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let mut signature = vec![0; self.key.public().modulus_len()];
        self.key
            .sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signed.as_bytes(), &mut signature)
            .map_err(|_| anyhow!("the key in `service_account_file` cannot sign"))?;
        Ok(format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature)))
    }
}

impl fmt::Debug for ServiceAccount {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("ServiceAccount").finish_non_exhaustive()
    }
}
