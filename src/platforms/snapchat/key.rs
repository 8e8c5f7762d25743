//! Snapchat's batch key: a request goes to one pixel or one app.

use crate::sinks::{KeyFormat, checks};

/// An app comes with its id, so that a stored event goes to the one that it was encoded for. The
/// pixel needs none, because it is the sink's account.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SnapchatAsset<'a> {
    Pixel,
    App(&'a str),
}

impl<'a> KeyFormat<'a> for SnapchatAsset<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        match text {
            "" => Some(Self::Pixel),
            id => checks::is_plain_id(id).then_some(Self::App(id)),
        }
    }

    fn into_text(self) -> String {
        match self {
            Self::Pixel => String::new(),
            Self::App(id) => id.to_owned(),
        }
    }
}
