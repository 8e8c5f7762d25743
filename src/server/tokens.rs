//! The tokens that a listener accepts.

use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

use crate::yaml::Secret;

/// Stores digests, so that the duration of a comparison reveals nothing about a token, not even its
/// length.
pub struct TokenSet(Vec<[u8; 32]>);

impl TokenSet {
    pub fn new<'a>(tokens: impl IntoIterator<Item = &'a Secret>) -> Self {
        Self(tokens.into_iter().map(|token| Sha256::digest(token.expose()).into()).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, token: &[u8]) -> bool {
        let candidate: [u8; 32] = Sha256::digest(token).into();
        self.0.iter().fold(Choice::from(0), |found, known| found | known.ct_eq(&candidate)).into()
    }
}
