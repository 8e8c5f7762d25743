//! The batch key of a platform that has one call for conversions and another for adjustments.

use crate::sinks::{KeyFormat, NewTotal};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    Convert,
    Adjust,
}

impl KeyFormat<'_> for Operation {
    fn parse(text: &str) -> Option<Self> {
        [Self::Convert, Self::Adjust].into_iter().find(|it| it.text() == text)
    }

    fn into_text(self) -> String {
        self.text().into()
    }
}

impl Operation {
    pub fn of(new_total: Option<NewTotal>) -> Self {
        if new_total.is_some() { Self::Adjust } else { Self::Convert }
    }

    fn text(self) -> &'static str {
        match self {
            Self::Convert => "",
            Self::Adjust => "adjust",
        }
    }
}
