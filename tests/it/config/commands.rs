//! `init`, `graph`, `completions` and `man`.

use std::{fs, process::Command};

use super::{BASE, Folder, OutputExt, schema};

#[test]
fn init_writes_a_config_for_every_type_of_sink() {
    let schema = schema();
    let variants = schema["properties"]["sinks"]["additionalProperties"]["oneOf"].as_array();
    let kinds = variants.unwrap().iter().map(|it| it["properties"]["type"]["const"].as_str());
    let kinds: Vec<_> = kinds.map(Option::unwrap).collect();
    let folder = Folder::of(Folder::new().run(&["init", "--sinks", &kinds.join(",")]).success());
    let errors = folder.errors();
    assert!(errors.iter().all(|error| error.ends_with("is not set")), "{errors:#?}");
    for kind in kinds {
        assert!(errors.iter().any(|error| error.contains(&format!(" sinks.{kind}."))), "{kind}");
    }
    folder.run(&["preview", "--config", "c.yaml"]).success();
}

#[test]
fn a_config_from_init_is_valid_once_its_variables_are_set() {
    let folder = Folder::of(Folder::new().run(&["init", "--sinks", "meta,meta"]).success());
    let folder = folder.file("c.env", "META_PIXEL_ID=1029384756\nMETA_ACCESS_TOKEN=t\n");
    folder.run(&["check", "c.yaml"]).success();
}

#[test]
fn init_suggests_the_nearest_type() {
    let ran = Folder::new().run(&["init", "--sinks", "http,mtea"]);
    assert_eq!((ran.code.unwrap(), ran.stdout.as_str()), (2, ""));
    assert!(ran.stderr.contains("did you mean `meta`?"), "{}", ran.stderr);
}

#[test]
fn graph_draws_each_path_that_an_event_can_take() {
    let route = "transforms:\n  end: { type: route, inputs: ['w*'], route: { 'e\"u': 'true' } }\n";
    let config = BASE.replace("[web]", "['end.*']").replace("EAAGs3cret", "${UNSET}") + route;
    let folder = Folder::of(config);
    let mermaid = r#"flowchart LR
  n0(["web (http)"])
  n1{{"end (route)"}}
  n2["meta (meta)"]
  n0 --> n1
  n1 -->|"e#34;u"| n2
  n1 -->|"_unmatched"| n2
"#;
    assert_eq!(folder.run(&["graph", "c.yaml"]).success(), mermaid);
    let dot = r#"digraph postback {
  rankdir=LR;
  n0 [label="web (http)", shape=ellipse];
  n1 [label="end (route)", shape=hexagon];
  n2 [label="meta (meta)", shape=box];
  n0 -> n1;
  n1 -> n2 [label="e\"u"];
  n1 -> n2 [label="_unmatched"];
}
"#;
    assert_eq!(folder.run(&["graph", "--format", "dot", "c.yaml"]).success(), dot);
}

#[test]
fn a_config_is_named_as_an_argument_or_by_the_usual_option() {
    let folder = Folder::of(BASE);
    for command in ["check", "graph", "test"] {
        let output = |args: &[&str]| {
            let ran = folder.run(&[&[command], args].concat());
            (ran.code, ran.stdout, ran.stderr)
        };
        assert_eq!(output(&["-c", "c.yaml"]), output(&["c.yaml"]));
        assert_eq!((output(&["c.yaml"]).0 == Some(2), output(&[]).0), (false, Some(2)));
    }
}

#[test]
fn bash_completes_an_option() {
    let script = Folder::new().run(&["completions", "bash"]).success()
        + "COMP_WORDS=(postback check --no-e); COMP_CWORD=2\n\
           _postback postback --no-e check; echo \"${COMPREPLY[@]}\"";
    let folder = Folder::new().file("script", script);
    let output = Command::new("bash").arg(folder.0.path("script")).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "--no-environment\n");
}

#[test]
fn man_writes_a_page_for_each_visible_command() {
    let folder = Folder::new();
    assert!(folder.run(&["man"]).success().contains("78 invalid config"));
    folder.run(&["man", "."]).success();
    let page = |name: &str| fs::read_to_string(folder.0.path(name));
    assert!(page("postback-check.1").unwrap().contains(r"\-\-no\-environment"));
    assert!(page("postback-man.1").is_err());
}
