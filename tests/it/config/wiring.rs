//! Errors that involve several components.

use super::Folder;

const WEB: &str = "web: { type: http, address: 127.0.0.1:8080 }";

/// The errors, without their positions, of a config whose one sink has these `inputs`.
fn errors(sources: &str, transforms: &str, inputs: &str) -> Vec<String> {
    let sink = format!("{{ type: meta, pixel_id: 1, access_token: t, inputs: [{inputs}] }}");
    let config = format!(
        "sources: {{ {sources} }}\ntransforms: {{ {transforms} }}\nsinks: {{ out: {sink} }}"
    );
    let errors = Folder::of(config).errors();
    errors.iter().map(|error| error.split_once(": ").unwrap().1.to_owned()).collect()
}

fn filter(name: &str, inputs: &str) -> String {
    format!("{name}: {{ type: filter, condition: 'true', inputs: [{inputs}] }},")
}

#[test]
fn a_misspelt_input_is_one_error() {
    let expected = "sinks.out.inputs.0: unknown input: no source or transform has this name; \
                    did you mean `web`?";
    assert_eq!(errors(WEB, "", "wbe"), [expected]);
}

#[test]
fn an_input_must_be_an_output() {
    let route = "split: { type: route, inputs: [web], route: { eu: 'true' } }";
    assert!(errors(WEB, route, "split.eu, 'split.*'").is_empty());
    let branch = "sinks.out.inputs.0: unknown output; `split` has `split.eu`, `split._unmatched`";
    assert_eq!(errors(WEB, route, "split.us"), [branch]);
    let sink = "sinks.out.inputs.1: `out` is a sink, and a sink has no output";
    assert_eq!(errors(WEB, "", "web, out"), [sink]);
    let pattern = "sinks.out.inputs.1: the pattern matches no source or transform";
    assert_eq!(errors(WEB, "", "'w*', 'app_*'"), [pattern]);
}

#[test]
fn a_component_that_nothing_reads_is_an_error() {
    let expected = "transforms.paid: unused: no transform or sink has it in `inputs`, \
                    so its events would be lost";
    assert_eq!(errors(WEB, &filter("paid", "web"), "web"), [expected]);
}

#[test]
fn a_cycle_is_reported_once() {
    let transforms = filter("a", "web, c") + &filter("b", "a") + &filter("c", "b");
    let expected = "transforms.a.inputs: events would go round in a cycle: a -> b -> c -> a";
    assert_eq!(errors(WEB, &transforms, "c"), [expected]);
}

#[test]
fn names_are_plain_and_unique() {
    let twice = "transforms.web: this name is already used in `sources`";
    assert_eq!(errors(WEB, &filter("web", "web"), "web"), [twice]);
    let odd = "sources.a/b: expected a name of up to 64 letters, digits, `_` and `-`";
    assert_eq!(errors("a/b: { type: stdin }", "", "a/b"), [odd]);
}

#[test]
fn two_sources_cannot_share_a_port_or_standard_input() {
    let listeners = format!("{WEB}, all: {{ type: http, address: 0.0.0.0:8080, auth: none }}");
    let port = "sources.all.address: `sources.web` already listens on this port";
    assert_eq!(errors(&listeners, "", "'*'"), [port]);
    let stdin = "sources.a: `b` already reads standard input";
    assert_eq!(errors("b: { type: stdin }, a: { type: stdin }", "", "'*'"), [stdin]);
}

#[test]
fn the_api_cannot_share_a_port_with_a_source() {
    let config = format!("{}api: {{ address: 127.0.0.1:8080 }}", super::BASE);
    let expected = "c.yaml:9:17: api.address: `sources.web` already listens on this port";
    assert_eq!(Folder::of(config).errors(), [expected]);
}
