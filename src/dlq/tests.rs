//! The formats that leave the machine. The files of version 1 must never be changed: users have
//! letters like them in their buckets and queues.

use proptest::{prelude::*, test_runner::RngSeed};

use super::{
    message::{MessageBody, OutgoingMessage, SplitError},
    object,
    object::{FormatError, PartNumber, ShippedLetter},
};
use crate::outbox::{
    Cause, DeadLetter, Exhausted, Extras, LetterForm, LetterHeader, NewRecord, Reason, Record,
};

const OBJECT: &str = include_str!("../../tests/fixtures/dlq-v1/object.json");
const POINTER: &str = include_str!("../../tests/fixtures/dlq-v1/pointer.json");
const PART: &str = include_str!("../../tests/fixtures/dlq-v1/part.json");

fn header() -> LetterHeader {
    ShippedLetter::read(OBJECT.as_bytes()).unwrap().letter.header
}

fn record(body: &[u8]) -> Record {
    let received_at = header().failed_at;
    let (source, id, key) = ("web", "o-1", "");
    NewRecord { source, id, key, body, received_at, expires_at: None, replay_count: 0 }.into()
}

fn events_of(message: &OutgoingMessage) -> ShippedLetter {
    match MessageBody::read(&message.body).unwrap() {
        MessageBody::Events(shipped) => shipped,
        MessageBody::Pointer(pointer) => panic!("{pointer:?}"),
    }
}

/// SQS's documented rules, which moto does not enforce.
fn assert_sqs_takes(message: &OutgoingMessage, limit: usize) {
    let is_allowed = |it: char| matches!(it, '\t' | '\n' | '\r' | ' '..='\u{d7ff}' | '\u{e000}'..='\u{fffd}' | '\u{10000}'..);
    assert!(message.body.chars().all(is_allowed));
    assert!(message.attributes.len() <= 10);
    let mut size = message.body.len();
    for attribute in &message.attributes {
        assert!(!attribute.value.is_empty() && attribute.value.chars().all(is_allowed));
        size += attribute.name.len() + attribute.data_type.len() + attribute.value.len();
    }
    assert!(size <= limit, "{size} bytes");
}

#[test]
fn a_shipped_event_keeps_its_dedupe_claims() {
    let (source, id, key, body) = ("web", "o-1", "", &b"{}"[..]);
    let received_at = header().failed_at;
    let parts = NewRecord { source, id, key, body, received_at, expires_at: None, replay_count: 0 };
    let record = Record::new(parts, Extras::of_claims(b"\xffclaims"));
    let json = object::write(&header(), None, &[record]).unwrap();
    let records = ShippedLetter::read(json.as_bytes()).unwrap().letter.records;
    assert_eq!(records[0].extras().claims, b"\xffclaims");
}

#[test]
fn an_object_of_version_1_is_read_whole() {
    let ShippedLetter { letter: DeadLetter { header, records }, part } =
        ShippedLetter::read(OBJECT.as_bytes()).unwrap();
    let expected = LetterHeader {
        batch_id: "01a0c3f2-7b00-7c41-9d52-6f1e8a30b7c4".into(),
        destination: "partner".into(),
        destination_type: "http".into(),
        source_id: "web".into(),
        failed_at: "2026-12-21T09:00:08.250Z".parse().unwrap(),
        cause: Cause {
            reason: Reason::RetriesExhausted,
            failure_reason: "HTTP 503 after 3 retries: try later".into(),
            error_code: "503".into(),
            error_message: "try later".into(),
            exhausted_retry_condition: Some(Exhausted::MaximumRetryAttempts),
            retry_attempts: 3,
            http_status: None,
            failure_kind: None,
        },
        replay_count: 1,
        event_count: 3,
        form: LetterForm::Encoded,
        account: "https://partner.example.com".into(),
        host: None,
    };
    assert_eq!((&header, part), (&expected, None));
    let json = br#"{"event_id":"o-1","value":19.90,"order_id":90071992547409931}"#;
    let read: Vec<_> = records.iter().map(|it| (it.id(), it.key(), it.body())).collect();
    let text: &[u8] = b"ord=2;cost=5";
    assert_eq!(read, [("o-1", "eu", &json[..]), ("o-2", "", text), ("o-3", "", b"\xff\0")]);
    assert_eq!(records[0].received_at().to_string(), "2026-12-21T09:00:00.125Z");
    assert_eq!(records[0].expires_at().unwrap().to_string(), "2026-12-28T09:00:00Z");
    assert_eq!((records[1].expires_at(), records[1].replay_count()), (None, 1));
    assert_eq!(object::write(&header, None, &records).unwrap(), OBJECT.trim_end());
}

#[test]
fn messages_of_version_1_are_read_whole() {
    let Ok(MessageBody::Pointer(pointer)) = MessageBody::read(POINTER) else {
        panic!("not a pointer")
    };
    assert_eq!(serde_json::to_string(&pointer).unwrap(), POINTER.trim_end());
    let written = OutgoingMessage::pointer(&header(), "acme-dlq", &pointer.s3_key).unwrap();
    assert_eq!(written.body, POINTER.trim_end());

    let Ok(MessageBody::Events(shipped)) = MessageBody::read(PART) else {
        panic!("holds no events")
    };
    assert_eq!(shipped.part, Some(PartNumber { number: 2, of: 3 }));
    assert_eq!(shipped.letter.records[0].body(), br#"{"event_id":"o-4","event_name":"lead"}"#);
    assert_eq!(
        object::write(&shipped.letter.header, shipped.part, &shipped.letter.records).unwrap(),
        PART.trim_end()
    );
}

#[test]
fn a_newer_version_is_refused_by_name() {
    let newer = r#"{"version": 2, "batchId": "b", "events": "in some new form"}"#;
    for error in
        [ShippedLetter::read(newer.as_bytes()).unwrap_err(), MessageBody::read(newer).unwrap_err()]
    {
        let message = error.to_string();
        assert!(message.contains("version 2") && message.contains("newer postback"), "{message}");
    }
}

#[test]
fn other_peoples_messages_are_told_from_damaged_ones() {
    for body in ["", "hello", "[1]", r#"{"version":"0","source":"aws.s3"}"#, r#"{"version":7}"#] {
        assert!(matches!(MessageBody::read(body), Err(FormatError::Foreign)), "{body}");
    }
    for (sound, damaged) in [(r#""eventCount":1"#, r#""eventCount":2"#), ("encoded", "original")] {
        let body = PART.replace(sound, damaged);
        assert!(matches!(MessageBody::read(&body), Err(FormatError::Damaged(_))), "{body}");
    }
}

#[test]
fn an_object_that_was_edited_is_read_or_its_fault_is_placed() {
    let read = |json: &str| ShippedLetter::read(json.as_bytes()).map_err(|error| error.to_string());
    let edited = format!("\u{feff}{}", OBJECT.replace(r#","records""#, ",\r\n\"records\""));
    assert_eq!(read(&edited).unwrap().letter.records.len(), 3);
    let error = read(&edited.replace("\"records\":", "\"records\"")).unwrap_err();
    assert!(error.contains("not JSON at line 2, column 10"), "{error}");
}

#[test]
fn a_platforms_words_are_made_fit_for_sqs() {
    let mut header = header();
    header.cause = Cause::local(Reason::Rejected, "", "\0\u{1b}[31m\u{ffff}é".repeat(100_000));
    let pointer = OutgoingMessage::pointer(&header, "acme-dlq", "key").unwrap();
    assert_sqs_takes(&pointer, 2048);
    let names: Vec<_> = pointer.attributes.iter().map(|attribute| attribute.name).collect();
    assert_eq!(names, ["ERROR_MESSAGE", "RETRY_ATTEMPTS", "SOURCE", "TARGET"]);

    let messages =
        OutgoingMessage::split(&header, &[record("\"\u{fffe}\"".as_bytes())], 4096).unwrap();
    assert_sqs_takes(&messages[0], 4096);
    let event: String =
        serde_json::from_slice(events_of(&messages[0]).letter.records[0].body()).unwrap();
    assert_eq!(event, "\u{fffe}");
}

#[test]
fn an_event_that_fits_no_message_is_named() {
    let error = OutgoingMessage::split(&header(), &[record(&[b'x'; 5000])], 4096).unwrap_err();
    assert!(matches!(error, SplitError::TooLarge { needed: 5000.., limit: 4096 }));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn split_messages_fit_and_hold_every_event_once(
        bodies in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..60), 1..30),
        limit in 1300..4000usize,
    ) {
        let records: Vec<_> = bodies.iter().map(|body| record(body)).collect();
        let messages = OutgoingMessage::split(&header(), &records, limit).unwrap();
        messages.iter().for_each(|message| assert_sqs_takes(message, limit));
        let letters: Vec<_> = messages.iter().map(events_of).collect();
        let read: Vec<_> = letters.iter().flat_map(|it| &it.letter.records).map(Record::body).collect();
        prop_assert_eq!(read, bodies);
        let names: std::collections::HashSet<_> = letters.iter().map(ShippedLetter::name).collect();
        prop_assert_eq!(names.len(), letters.len());
    }
}
