//! Validates the lists of tokens and signing secrets under `auth`.

use crate::yaml::{Diagnostics, Secret};

pub fn check_secrets(key: &str, secrets: &[Secret], diagnostics: &mut Diagnostics) {
    for (index, secret) in secrets.iter().map(Secret::expose).enumerate() {
        if secret.is_empty() || secret.trim() != secret {
            let message = "expected a secret that is not empty and has no whitespace around it";
            diagnostics.add(&[key, &index.to_string()], message);
        }
    }
}
