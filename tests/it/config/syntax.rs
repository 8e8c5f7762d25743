//! Files as editors save them, and files that are not a config at all.

use super::{BASE, Folder, OutputExt};

#[test]
fn a_position_is_the_same_however_the_file_was_saved() {
    let text = format!("# é\n{BASE}    batch: {{ timeout: x }}\n");
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.as_bytes(), windows.as_bytes(), &utf16] {
        let expected = "c.yaml:10:23: sinks.meta.batch.timeout: expected a duration such as 10s";
        assert_eq!(Folder::of(bytes).errors(), [expected]);
    }
}

#[test]
fn json_is_a_config_too() {
    let config = r#"{"sources": {"web": {"type": "http_server", "address": "127.0.0.1:8080"}},
        "transforms": {}, "sinks": {"meta": {"type": "meta", "inputs": ["web"], "pixel_id": "1000",
        "access_token": "t", "rate_limit": {"requests": 1000000, "per": "1s"}}}}"#;
    Folder::of(config).run(&["check", "c.yaml"]).success();
}

#[test]
fn an_error_under_an_anchor_is_reported_once() {
    let config = BASE.replace("  meta:", "  meta: &shared")
        + "    batch: { timeout: x }\n  copy: { <<: *shared, pixel_id: 2 }\n";
    let expected = "c.yaml:9:23: sinks.meta.batch.timeout: expected a duration such as 10s";
    assert_eq!(Folder::of(config).errors(), [expected]);
}

#[test]
fn text_that_is_not_a_config_gets_one_error_that_names_the_cause() {
    let mut laughs = String::from("l0: &l0 [x, x, x, x, x, x, x, x]\n");
    for level in 1..12 {
        laughs += &format!("l{level}: &l{level} [{}]\n", format!("*l{}, ", level - 1).repeat(8));
    }
    for (text, cause) in [
        (laughs, "too many values once aliases are expanded"),
        (format!("a: {}", "[".repeat(100) + &"]".repeat(100)), "nested more than 64 levels deep"),
        ("#".repeat(5 << 20), "larger than the limit of 4.0 MiB"),
        ("sinks:\n\tmeta: 1".into(), "indent with spaces, not tabs"),
        ("sinks: { meta: ${A} }".into(), "put quotes around a `${VARIABLE}`"),
        (format!("{BASE}---\n{BASE}"), "more than one YAML document"),
        (format!("{BASE}   batch: {{}}"), "c.yaml:9:4: not valid YAML; check the indentation"),
        (format!("{BASE}     batch: {{}}"), "c.yaml:9:11: not valid YAML; check the indentation"),
        (format!("{BASE}batch: {{}}"), "it belongs under `sinks.NAME`"),
        (format!("{BASE}\u{a0}\u{a0}batch: {{}}"), "indented with no-break spaces"),
        (BASE.replace("[web]", "[*]"), "quote a value that starts with `*`"),
        (
            BASE.replace("type: meta", "type:\u{a0}meta"),
            "c.yaml:5:10: not valid YAML; replace the no-break",
        ),
        (format!("```yaml\n{BASE}```"), "remove Markdown's code fence"),
        ("- a list".into(), "expected a block"),
    ] {
        let errors = Folder::of(text).errors();
        assert!(matches!(&errors[..], [error] if error.contains(cause)), "{cause}: {errors:?}");
    }
}

#[test]
fn an_empty_or_absent_file_is_invalid() {
    let empty = Folder::of("").errors();
    assert_eq!(empty, ["c.yaml:1:1: missing key `sources`", "c.yaml:1:1: missing key `sinks`"]);
    let absent = Folder::new().errors();
    assert_eq!(absent, ["c.yaml: cannot read the file: No such file or directory (os error 2)"]);
}

#[test]
fn a_variable_sets_the_size_limit() {
    let under = |limit| Folder::of(BASE).variable("POSTBACK_MAX_CONFIG_SIZE", limit).errors();
    assert_eq!(under("1KiB"), [""; 0]);
    assert!(under("100")[0].contains("limit of 100 B; set POSTBACK_MAX_CONFIG_SIZE to raise it"));
    assert!(under("large")[0].contains("POSTBACK_MAX_CONFIG_SIZE is not a size"));
}
