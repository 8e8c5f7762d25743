//! Removes the envelopes in which SNS and EventBridge deliver a message to a queue.

use bytes::Bytes;
use schemars::JsonSchema;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::value::RawValue;

use crate::sources::broker::BrokerMessage;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum MessageEnvelope {
    /// The events are the `Message` of an SNS notification.
    Sns,
    /// The events are the `detail` of an EventBridge event.
    EventBridge,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct SnsNotification {
    message_id: String,
    message: String,
}

#[derive(Deserialize)]
struct EventBridgeEvent<'a> {
    id: String,
    #[serde(rename = "detail-type")]
    _detail_type: IgnoredAny,
    #[serde(borrow)]
    detail: &'a RawValue,
}

impl MessageEnvelope {
    /// Does nothing to a message without this envelope. The envelope's id replaces the SQS message
    /// id, because a duplicate from SNS or EventBridge is a new SQS message with the same envelope.
    pub fn strip(self, message: &mut BrokerMessage) {
        if let Some((identity, body)) = self.parse(&message.body) {
            (message.identity, message.body) = (identity, body);
        }
    }

    fn parse(self, body: &Bytes) -> Option<(String, Bytes)> {
        match self {
            Self::Sns => {
                let SnsNotification { message_id, message } = serde_json::from_slice(body).ok()?;
                Some((message_id, message.into()))
            }
            Self::EventBridge => {
                let EventBridgeEvent { id, detail, .. } = serde_json::from_slice(body).ok()?;
                Some((id, body.slice_ref(detail.get().as_bytes())))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn unwrapped(body: String) -> (String, Bytes) {
        let mut message =
            BrokerMessage { body: body.into(), origin: "".into(), identity: "sqs".into() };
        [MessageEnvelope::Sns, MessageEnvelope::EventBridge]
            .iter()
            .for_each(|it| it.strip(&mut message));
        (message.identity, message.body)
    }

    #[test]
    fn each_envelope_that_is_present_is_removed() {
        let event = r#"{"id":"own","order_id":123456789012345678901234567890}"#;
        let on_bus = format!(r#"{{"id":"bus","detail-type":"Order","detail":{event}}}"#);
        let notified = |text: &str| {
            json!({ "Type": "Notification", "MessageId": "sns", "Message": text }).to_string()
        };
        assert_eq!(unwrapped(event.into()), ("sqs".into(), event.into()));
        assert_eq!(unwrapped(notified(event)), ("sns".into(), event.into()));
        assert_eq!(unwrapped(notified(&on_bus)), ("bus".into(), event.into()));
        assert_eq!(unwrapped(on_bus), ("bus".into(), event.into()));
    }
}
