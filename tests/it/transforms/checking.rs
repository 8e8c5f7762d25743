use crate::support::Project;

const ENDS: &str = "\
sources: { web: { type: http, address: '127.0.0.1:0' } }
sinks: { out: { type: http, inputs: ['s*'], url: 'http://127.0.0.1:9' } }
";

/// Each error as `line:column message`. `middle` starts on line 3.
async fn errors(middle: &str) -> Vec<String> {
    let project = Project::new(&format!("{ENDS}{middle}"));
    let output = project.run(&["check", "--format", "json", "postback.yaml"], "").await;
    let report = output.expect_code(78).json();
    let errors = report[0]["errors"].as_array().unwrap().iter();
    errors.map(|it| format!("{}:{} {}", it["line"], it["column"], it["message"])).collect()
}

#[track_caller]
fn assert_errors(found: &[String], expected: &[(&str, &str)]) {
    assert_eq!(found.len(), expected.len(), "{found:#?}");
    for (error, (position, words)) in found.iter().zip(expected) {
        assert!(error.starts_with(position) && error.contains(words), "{found:#?}");
    }
}

#[tokio::test]
async fn vrl_compile_errors_are_shown_at_their_line_and_column_in_the_yaml() {
    let transforms = "\
transforms:
  shop:
    type: remap
    inputs: [web]
    source: |
      # A comment, and an empty line.

      if exists(.id) {
        .id = upcaes(.id)
      }
  sieve:
    type: filter
    inputs: [web]
    condition: .paid == nope()
  split:
    type: route
    inputs: [web]
    route:
      eu: { type: vrl, source: '.eu == nope()' }
";
    let undefined = "call to undefined function";
    let expected = [("11:15 ", "upcase"), ("16:25 ", undefined), ("21:40 ", undefined)];
    assert_errors(&errors(transforms).await, &expected);
}

#[tokio::test]
async fn every_error_in_the_tests_is_shown_at_its_line() {
    let middle = "\
transforms: { split: { type: route, inputs: [web], route: { eu: .eu == true } } }
tests:
  - name: misspelt
    inputs:
      - { insert_at: wbe, type: log, log_fields: { a: 1 } }
      - { insert_at: web, log_fields: { a: 1 } }
    outputs:
      - extract_from: split
        conditions:
          - .a
    no_outputs_from: [split.ue]
  - name: expects nothing
    input: { insert_at: web, value: '{}' }
";
    let expected = [
        ("7:", "did you mean `web`"),
        ("8:", "needs `type: log`"),
        ("10:", "did you mean `split.eu`"),
        ("12:", "true or false"),
        ("13:", "did you mean `split.eu`"),
        ("14:", "cannot fail"),
    ];
    assert_errors(&errors(middle).await, &expected);
}
