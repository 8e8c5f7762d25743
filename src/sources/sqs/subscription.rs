//! The messages in which SNS asks whether a queue should be subscribed to a topic.

use serde::Deserialize;
use tracing::warn;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct SubscriptionNotice {
    r#type: NoticeKind,
    topic_arn: String,
    #[serde(rename = "SubscribeURL")]
    subscribe_url: String,
}

#[derive(Deserialize)]
enum NoticeKind {
    SubscriptionConfirmation,
    UnsubscribeConfirmation,
}

impl SubscriptionNotice {
    pub fn recognize(body: &str) -> Option<Self> {
        body.contains("\"SubscribeURL\"").then(|| serde_json::from_str(body).ok())?
    }

    /// postback never opens the URL, because whoever can write to the queue chooses it.
    pub fn log(&self, source: &str) {
        let message = match self.r#type {
            NoticeKind::SubscriptionConfirmation => {
                "SNS asks to confirm a subscription; if you expect this topic, open the URL"
            }
            NoticeKind::UnsubscribeConfirmation => {
                "the queue was unsubscribed from SNS; to subscribe it again, open the URL"
            }
        };
        warn!(source, topic = self.topic_arn, url = self.subscribe_url, "{message}");
    }
}
