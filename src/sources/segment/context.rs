//! A message's `context`, or the one that a batch gives to all of its messages.

use serde_json::value::RawValue;

use super::object::{FoldedObject, fold};
use crate::event::is_refusal;

/// Each site names its own consent categories. These are Segment's and OneTrust's usual ones.
const ADVERTISING: &[&str] = &["ad_user_data", "advertising", "marketing", "C0004"];
const ANALYTICS: &[&str] = &["analytics", "analytics_storage", "C0002"];

/// Its nested objects are parsed once, however many messages share it.
pub struct SegmentContext<'a> {
    pub top: FoldedObject<'a>,
    pub traits: FoldedObject<'a>,
    pub address: FoldedObject<'a>,
    pub page: FoldedObject<'a>,
    pub campaign: FoldedObject<'a>,
    pub device: FoldedObject<'a>,
    pub app: FoldedObject<'a>,
    pub os: FoldedObject<'a>,
    pub consent: SegmentConsent<'a>,
}

impl<'a> SegmentContext<'a> {
    pub fn new(top: FoldedObject<'a>) -> Self {
        let traits = top.object("traits");
        Self {
            address: traits.object("address"),
            traits,
            page: top.object("page"),
            campaign: top.object("campaign"),
            device: top.object("device"),
            app: top.object("app"),
            os: top.object("os"),
            consent: SegmentConsent::new(top.get(&["consent"])).or(SegmentConsent::listed(&top)),
            top,
        }
    }
}

/// Answers are passed on uninterpreted, so that only the event parser decides what counts as
/// denied.
#[derive(Clone, Copy, Default, serde::Serialize)]
pub struct SegmentConsent<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    ad_user_data: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ad_personalization: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    analytics: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ad_storage: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    limited_data_use: Option<&'a RawValue>,
}

impl<'a> SegmentConsent<'a> {
    /// Reads postback's format, Segment's `categoryPreferences`, or one answer for everything. Of
    /// two categories for one purpose, a refusal wins.
    pub fn new(consent: Option<&'a RawValue>) -> Self {
        if consent.is_some_and(|answer| !answer.get().starts_with('{')) {
            return Self { ad_user_data: consent, analytics: consent, ..Self::default() };
        }
        let answers_by_key = FoldedObject::of(consent);
        let categories = answers_by_key.object("categoryPreferences");
        let get = |keys: &[&str]| {
            let answers = || {
                keys.iter()
                    .flat_map(|key| [&answers_by_key, &categories].map(|it| it.get(&[key])))
                    .flatten()
            };
            answers()
                .find(|answer| is_refusal(answer.get().trim_matches('"')))
                .or_else(|| answers().next())
        };
        Self {
            ad_user_data: get(ADVERTISING),
            ad_personalization: get(&["ad_personalization"]),
            analytics: get(ANALYTICS),
            ad_storage: get(&["ad_storage"]),
            limited_data_use: get(&["limited_data_use"]),
        }
    }

    /// Reads RudderStack's lists of allowed and denied categories.
    fn listed(context: &FoldedObject<'a>) -> Self {
        let lists = context.object("consentManagement");
        let lists_any = |list, categories: &[&str]| {
            let ids = lists.get(&[list]).map(|ids| serde_json::from_str::<Vec<String>>(ids.get()));
            let mut ids = ids.into_iter().flatten().flatten();
            ids.any(|id| categories.iter().any(|category| fold(category) == fold(&id)))
        };
        let answer = |categories| match lists_any("deniedConsentIds", categories) {
            true => Some(RawValue::FALSE),
            false => lists_any("allowedConsentIds", categories).then_some(RawValue::TRUE),
        };
        Self { ad_user_data: answer(ADVERTISING), analytics: answer(ANALYTICS), ..Self::default() }
    }

    pub fn or(self, other: Self) -> Self {
        Self {
            ad_user_data: self.ad_user_data.or(other.ad_user_data),
            ad_personalization: self.ad_personalization.or(other.ad_personalization),
            analytics: self.analytics.or(other.analytics),
            ad_storage: self.ad_storage.or(other.ad_storage),
            limited_data_use: self.limited_data_use.or(other.limited_data_use),
        }
    }

    pub fn is_empty(&self) -> bool {
        let given = self.ad_user_data.or(self.ad_personalization).or(self.analytics);
        given.or(self.ad_storage).or(self.limited_data_use).is_none()
    }
}
