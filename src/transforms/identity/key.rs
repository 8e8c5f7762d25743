//! The keys by which people are known.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::{
    event::{Digest, PersonKey, PersonKeyKind},
    outbox::Key,
};

/// Strongest first. Stored keys hold an index into this. A phone number joins nobody, and is a key
/// only so that a person can be erased by it.
pub const KINDS: [PersonKeyKind; 5] = {
    use PersonKeyKind::*;
    [ExternalId, Email, AnonymousId, CartToken, Phone]
};

const PLACEHOLDER_IDS: [&str; 9] =
    ["0", "-1", "false", "true", "guest", "Guest", "anonymous", "Anonymous", NIL_UUID];
const NIL_UUID: &str = "00000000-0000-0000-0000-000000000000";
/// What people and tills type to get past a required field, at each of [`PLACEHOLDER_DOMAINS`].
const PLACEHOLDER_USERS: [&str; 13] = [
    "no", "na", "none", "null", "noemail", "no-email", "nomail", "noreply", "no-reply", "nobody",
    "unknown", "guest", "test",
];
const PLACEHOLDER_DOMAINS: [&str; 9] = [
    "no.com",
    "na.com",
    "none.com",
    "email.com",
    "noemail.com",
    "nomail.com",
    "test.com",
    "gmail.com",
    "example.com",
];

/// The kind of a key, then the start of its digest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeKey(pub Key);

impl NodeKey {
    pub fn new(kind: PersonKeyKind, digest: &[u8; 32]) -> Self {
        let rank = KINDS.iter().position(|&it| it == kind).unwrap_or_default() as u8;
        Self(std::array::from_fn(|at| if at == 0 { rank } else { digest[at - 1] }))
    }

    pub fn kind(self) -> PersonKeyKind {
        KINDS[usize::from(self.0[0]).min(KINDS.len() - 1)]
    }

    pub fn is_stronger_than(self, other: Self) -> bool {
        self.0[0] < other.0[0]
    }

    /// Whether it names a person, and not a browser or a cart.
    pub fn is_personal(self) -> bool {
        matches!(self.kind(), PersonKeyKind::ExternalId | PersonKeyKind::Email)
    }
}

impl From<&PersonKey> for NodeKey {
    fn from(key: &PersonKey) -> Self {
        Self::new(key.kind, &key.digest)
    }
}

/// The digests of the values that stand for nobody. Events may carry them hashed.
pub struct Placeholders(HashSet<[u8; 32]>);

impl Placeholders {
    pub fn new(configured: &[String]) -> Self {
        let at_each_domain = |user| PLACEHOLDER_DOMAINS.map(|domain| format!("{user}@{domain}"));
        let emails = PLACEHOLDER_USERS.into_iter().flat_map(at_each_domain);
        let configured = configured.iter().map(|text| match text.trim() {
            email if email.contains('@') => email.to_lowercase(),
            id => id.to_owned(),
        });
        let all = emails.chain(PLACEHOLDER_IDS.map(String::from)).chain(configured);
        Self(all.map(|text| *Digest::once(&text).as_bytes()).collect())
    }

    pub fn contains(&self, key: &PersonKey) -> bool {
        self.0.contains(&key.digest)
    }
}
