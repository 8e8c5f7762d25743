//! A yes-or-no question about an event, as `filter`, `route` and a config's tests write it.

use schemars::JsonSchema;
use serde::Deserialize;

use super::vrl::{Condition, Document, Mistakes};
use crate::yaml::Diagnostics;

/// A VRL expression that gives `true` or `false`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum ConditionConfig {
    Short(#[schemars(example = &".event_name == \"purchase\"")] String),
    Long {
        /// The language of `source`.
        #[serde(rename = "type", default)]
        _language: Language,
        /// The expression.
        source: String,
    },
}

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Language {
    #[default]
    Vrl,
}

impl ConditionConfig {
    pub fn source(&self) -> &str {
        let (Self::Short(source) | Self::Long { source, .. }) = self;
        source
    }

    pub(super) fn compile(&self) -> Result<Condition, Mistakes> {
        Condition::compile(self.source())
    }

    /// Passes if the condition holds for any of a test's `events`, or says for each why it does not.
    pub fn holds_for_any(&self, events: &[&[u8]]) -> Result<(), Vec<String>> {
        let condition = self.compile().map_err(|mistakes| vec![mistakes.to_string()])?;
        let mut objections = Vec::new();
        for json in events {
            match Document::read(json).and_then(|mut document| condition.holds(&mut document)) {
                Ok(true) => return Ok(()),
                Ok(false) => objections.push("the condition is false".to_owned()),
                Err(failure) => objections.push(failure.candid()),
            }
        }
        Err(objections)
    }

    /// Reports mistakes at the setting that `diagnostics` is checking.
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        let path: &[&str] = match self {
            Self::Short(_) => &[],
            Self::Long { .. } => &["source"],
        };
        if let Err(mistakes) = self.compile() {
            mistakes.report(path, diagnostics);
        }
    }
}
