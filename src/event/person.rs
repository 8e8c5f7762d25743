//! The keys by which a person is known across events.

use serde_json::json;

use super::{Arrival, Defaults, Digest, EmailRule, Event, IdRule, PhoneRule};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PersonKeyKind {
    ExternalId,
    Email,
    Phone,
    AnonymousId,
    CartToken,
}

impl PersonKeyKind {
    pub const ALL: [Self; 5] =
        [Self::ExternalId, Self::Email, Self::Phone, Self::AnonymousId, Self::CartToken];

    /// The field that holds it.
    pub fn path(self) -> &'static str {
        match self {
            Self::ExternalId => "user.external_id",
            Self::Email => "user.email",
            Self::Phone => "user.phone",
            Self::AnonymousId => "user.anonymous_id",
            Self::CartToken => "ids.cart_token",
        }
    }
}

/// A key that is the same whether its value was plain, hashed by the sender or stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PersonKey {
    pub kind: PersonKeyKind,
    /// Of the exact id, the lower-case address, or the number in E.164.
    pub digest: [u8; 32],
    /// The `digest` of an event whose sender hashed the same value by the other common rule: a
    /// Gmail address without its dots, or a number without its plus. A search should try both.
    pub alias: Option<[u8; 32]>,
}

/// The message never contains the value.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("cannot use this value as `{path}`: {why}")]
pub struct InvalidPersonKey {
    path: &'static str,
    why: &'static str,
}

impl PersonKey {
    /// Reads a value from the command line or a search box, exactly as in an event.
    pub fn parse(
        kind: PersonKeyKind,
        text: &str,
        defaults: &Defaults,
    ) -> Result<Self, InvalidPersonKey> {
        Self::parse_with(kind, text, defaults, |_, key| key)
    }

    /// Also lets `read` see an event that has only this value.
    pub fn parse_with<T>(
        kind: PersonKeyKind,
        text: &str,
        defaults: &Defaults,
        read: impl FnOnce(&Event<'_>, Self) -> T,
    ) -> Result<T, InvalidPersonKey> {
        let path = kind.path();
        let (object, key) = path.split_once('.').unwrap_or_default();
        let json = json!({ "event_name": "lookup", object: { key: text } }).to_string();
        let arrival = Arrival { time: Default::default(), id: Some(""), defaults };
        let event = Event::parse(json.as_bytes(), arrival).expect("it is an object with a name");
        event.person_key(kind).map(|key| read(&event, key)).ok_or_else(|| InvalidPersonKey {
            path,
            why: event.notes().first().map_or("blank", |note| note.why),
        })
    }
}

impl Event<'_> {
    pub fn person_key(&self, kind: PersonKeyKind) -> Option<PersonKey> {
        let user = &self.user;
        let (digest, alias) = match kind {
            // A Segment message without a `userId` has its `anonymousId` in both fields.
            PersonKeyKind::ExternalId => {
                let id = user.external_id(IdRule::Exact);
                (id.filter(|_| id != user.anonymous_id(IdRule::Exact)), None)
            }
            PersonKeyKind::AnonymousId => (user.anonymous_id(IdRule::Exact), None),
            PersonKeyKind::CartToken => (self.ids.cart_token.as_deref().map(Digest::once), None),
            PersonKeyKind::Email => {
                (user.email(EmailRule::Lowercase), user.email(EmailRule::Google))
            }
            PersonKeyKind::Phone => (user.phone(PhoneRule::E164), user.phone(PhoneRule::Digits)),
        };
        let bytes = |digest: Digest| *digest.as_bytes();
        let digest = bytes(digest?);
        Some(PersonKey { kind, digest, alias: alias.map(bytes).filter(|alias| *alias != digest) })
    }

    pub fn person_keys(&self) -> impl Iterator<Item = PersonKey> {
        PersonKeyKind::ALL.into_iter().filter_map(|kind| self.person_key(kind))
    }
}
