//! The batch key: what events must have in common to share a request.

use std::ops::Deref;

/// A batch key as the outbox stores it. Only a platform's [`KeyFormat`] gives it a meaning.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BatchKey(String);

/// A platform's typed batch key: whatever holds for a whole request, such as its destination or
/// its operation.
///
/// Keys outlive the binary that wrote them. So the text of an existing key never changes, and a new
/// kind of key gets text that no existing key has. A key is stored, so it holds no secret.
pub trait KeyFormat<'a>: Sized {
    /// `None` for text that [`Self::into_text`] cannot have written.
    fn parse(text: &'a str) -> Option<Self>;

    fn into_text(self) -> String;
}

/// For a platform at which any events may share a request.
impl KeyFormat<'_> for () {
    fn parse(_: &str) -> Option<Self> {
        Some(())
    }

    fn into_text(self) -> String {
        String::new()
    }
}

impl BatchKey {
    pub(super) fn new<'a>(key: impl KeyFormat<'a>) -> Self {
        Self(key.into_text())
    }
}

impl Deref for BatchKey {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}
