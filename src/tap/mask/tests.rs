use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::event::fields::FIELDS;

fn public(data: &str) -> String {
    document(data, Shown::Public, false)
}

#[test]
fn every_field_of_the_user_is_masked_under_each_of_its_names() {
    for field in FIELDS.iter().filter(|field| field.path.starts_with("user.")) {
        for name in field.column_names().chain([field.key]) {
            let masked = public(&json!({ "properties": { name: ["Ana", 7] } }).to_string());
            assert!(!masked.contains("Ana") && !masked.contains('7'), "{masked}");
        }
    }
}

#[test]
fn what_helps_to_debug_a_tag_stays_as_it_was_written() {
    let digest = "ab".repeat(32);
    let kept = format!(
        r#"{{"event_name":"purchase","event_time":"2026-12-21T09:00:00+01:00","value":59.90,"order_id":12345678901234567890123,"url":"https://shop.example/a?gclid=Cj0%2F&utm_source=x#top","items":[{{"name":"Mug"}}],"consent":{{"ad_user_data":"granted"}},"user_data":{{"em":["{digest}"],"fbc":"fb.1.2.A","ph":null}}}}"#
    );
    assert_eq!(public(&kept), kept);
}

#[test]
fn personal_values_are_found_wherever_they_are() {
    for data in [
        json!({"name": "Lopez"}),
        json!({"name": {"last": "Lopez"}}),
        json!({"billingAddress": {"lines": [{"text": "Lopez"}]}, "id": 1}),
        json!({"items": [{"gift": {"name": "Lopez"}}]}),
        json!({"url": "https://shop.example/?last_name=Lopez&a=1"}),
        json!({"url": "https://shop.example/?customer%5Bname%5D=Ana Lopez"}),
        json!({"url": "https://shop.example/u/Lopez%40example.com/x"}),
        json!({"url": "https://shop.example/?next=%2Fa%3Fto%3DLopez%2540example.com"}),
        json!({"url": "https://shop.example/?a=b=c=d=e=f=surname=Lopez"}),
        json!({"text": "call +1 202 555 0143 or (202) 555-0143"}),
        json!({"text": "from 203.0.113.9 and 2001:db8::0143"}),
        json!({"payload": json!({"lastName": "Lopez"}).to_string()}),
        json!({"Lopez@example.com": true}),
        json!("Lopez"),
    ] {
        let masked = public(&data.to_string());
        assert!(["Lopez", "0143", "113.9"].iter().all(|it| !masked.contains(it)), "{masked}");
    }
    assert_eq!(public(r#"{"a": "x\u0040example.com"}"#), r#"{"a":"[personal]"}"#);
}

#[test]
fn unreadable_input_keeps_only_its_keys_and_punctuation() {
    assert_eq!(public(r#"{"who": "Ána", "n": 12"#), r#"{"who": "***", "n": **"#);
    assert_eq!(public("Ana,a@b.co"), "***,*@*.**");
}

#[test]
fn a_credential_is_hidden_even_when_personal_values_are_shown() {
    let plain = |data| document(data, Shown::Personal, false);
    let data = r#"{"writeKey": "k", "email": "a@b.co", "url": "/?api_key=k&b=1"}"#;
    assert_eq!(
        plain(data),
        r#"{"writeKey":"[secret]","email":"a@b.co","url":"/?api_key=[secret]&b=1"}"#
    );
    assert_eq!(plain(r#"{"password": "k", "a": b"#), r#"{"password": "[secret]", "a": b"#);
}

proptest! {
    #[test]
    fn json_stays_json_and_nothing_panics(text in r#"[{}\[\]",:\\=@&% a-z0-9é\n]{0,60}"#) {
        for shown in [Shown::Public, Shown::Personal] {
            document(&text, shown, false);
            let masked = document(&json!({ &text: [&text] }).to_string(), shown, false);
            prop_assert!(is_json_structure(&masked), "{masked}");
        }
    }
}
