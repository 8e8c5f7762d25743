//! Variables, `NAME.env` and secret files.

use super::{BASE, Folder, OutputExt};

const AWKWARD: &str = ">k\"9\\z #1";

fn with_token(token: &str) -> String {
    BASE.replace("EAAGs3cret", token)
}

impl Folder {
    /// What `preview` prints for one event.
    fn preview(self) -> String {
        let event = r#"{"event_name": "lead", "url": "https://example.com/",
            "user": {"email": "ana@example.com", "user_agent": "Mozilla/5.0"}}"#;
        self.file("stdin", event).run(&["preview", "--config", "c.yaml"]).success()
    }
}

#[test]
fn a_value_is_used_verbatim_and_cannot_change_the_document() {
    for value in [AWKWARD, "a\nsinks: {}", "${V}"] {
        let config = format!("{BASE}    events:\n      lead: ${{V}}\n");
        let requests = Folder::of(config).variable("V", value).preview();
        assert!(requests.contains(&serde_json::to_string(value).unwrap()), "{requests}");
    }
}

#[test]
fn a_value_is_never_printed() {
    let config =
        with_token("${V}") + "    consent: ${V}\n    endpoint: ${V}\n    dlq:\n      type: ${V}\n";
    for value in [AWKWARD, "k\"9\nz #1"] {
        let ran = Folder::of(&config).variable("V", value).run(&["-vv", "check", "c.yaml"]);
        assert!(ran.errors().len() >= 3, "{}", ran.stderr);
        assert!(!ran.stderr.contains("k\"9") && !ran.stderr.contains("#1"), "{}", ran.stderr);
    }
}

#[test]
fn an_id_keeps_every_digit() {
    for written in ["001234567890123456789012", "'001234567890123456789012'", "00${ID}"] {
        let folder = Folder::of(BASE.replace("1029384756", written));
        let requests = folder.variable("ID", "1234567890123456789012").preview();
        assert!(requests.contains("/001234567890123456789012/"), "{requests}");
    }
}

#[test]
fn a_number_from_a_variable_is_checked_like_any_other() {
    let config = format!("{BASE}    batch:\n      max_events: ${{N:-1001}}\n");
    assert!(Folder::of(&config).variable("N", "1000").errors().is_empty());
    let expected = "c.yaml:10:19: sinks.meta.batch.max_events: `meta` takes at most 1000 a request";
    assert_eq!(Folder::of(&config).errors(), [expected]);
}

#[test]
fn an_empty_default_leaves_an_optional_setting_out() {
    let config = format!("{BASE}    endpoint: ${{PROXY:-}}\n");
    assert!(Folder::of(&config).preview().contains("https://graph.facebook.com/"));
    let requests = Folder::of(&config).variable("PROXY", "http://127.0.0.1:9").preview();
    assert!(requests.contains("http://127.0.0.1:9/"), "{requests}");
}

#[test]
fn every_unset_variable_is_named_unless_the_environment_is_optional() {
    let folder =
        Folder::of(with_token("${TOKEN:?ask the customer}").replace("1029384756", "${ID}"));
    let ran = folder.run(&["check", "c.yaml"]);
    let token = "c.yaml:8:19: sinks.meta.access_token: \
                 the variable `TOKEN` is unset or empty: ask the customer";
    let id = "c.yaml:7:15: sinks.meta.pixel_id: the variable `ID` is not set";
    assert_eq!(ran.errors(), [id, token]);
    assert!(ran.stderr.ends_with("; set variables in the environment or in c.env\n"));
    folder.run(&["check", "--no-environment", "c.yaml"]).success();
}

#[test]
fn an_optional_environment_hides_no_other_error() {
    let folder = Folder::of(with_token("${TOKEN}") + "    batch: { max_events: 1001 }\n");
    let errors = folder.run(&["check", "--no-environment", "c.yaml"]).errors();
    let expected = "c.yaml:9:26: sinks.meta.batch.max_events: `meta` takes at most 1000 a request";
    assert_eq!(errors, [expected]);
}

#[test]
fn unset_variables_leave_sinks_that_can_be_built() {
    let config = with_token("{ file: absent }").replace("1029384756", "${ID}")
        + "  partner: { type: http, inputs: [web], url: '${URL}' }\n";
    let requests = Folder::of(config.replace("127.0.0.1:8080", "'127.0.0.1:${PORT}'")).preview();
    assert!(
        requests.contains("/1234567890/") && requests.contains("partner.example.com"),
        "{requests}"
    );
}

#[test]
fn the_file_beside_a_config_wins_over_the_environment() {
    let folder = Folder::of(BASE.replace("1029384756", "${A}${B}")).file("c.env", "A='11'\r\n");
    let requests = folder.variable("A", "99").variable("B", "22").preview();
    assert!(requests.contains("/1122/"), "{requests}");
}

#[test]
fn a_line_that_systemd_would_ignore_is_logged() {
    let folder = Folder::of(with_token("${T}")).file("c.env", "\nexport T=s3cret\n");
    let ran = folder.run(&["check", "c.yaml"]);
    assert_eq!(ran.errors().len(), 1);
    assert!(ran.stderr.contains("not NAME=value file=c.env line=2"), "{}", ran.stderr);
    assert!(!ran.stderr.contains("s3cret"), "{}", ran.stderr);
}

#[test]
fn a_secret_file_must_not_be_empty() {
    let folder = || Folder::of(with_token("{ file: token }"));
    assert!(folder().file("token", "s3cret\n").errors().is_empty());
    let position = "c.yaml:8:27: sinks.meta.access_token";
    assert_eq!(folder().file("token", "\n").errors(), [format!("{position}: the file is empty")]);
    let absent =
        format!("{position}: cannot read the file: No such file or directory (os error 2)");
    assert_eq!(folder().errors(), [absent]);
}
