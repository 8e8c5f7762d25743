//! A command line that the first release accepted still works.

use regex::Regex;

use super::{facts::Facts, words};
use crate::support::{Project, purchases};

/// Adds the arguments and flags on a help page, and returns its subcommands.
fn read_help(facts: &mut Facts, command: &str, help: &str) -> Vec<String> {
    let regex = |pattern| Regex::new(pattern).unwrap();
    let heading = regex(r"(?m)^ {2,6}(?:(?:(-\w), )?(--[\w-]+)( <)?|([<\[])[A-Z_]+[>\]])");
    let note = regex(r"\[(env|default|possible values|alias|aliases): ([^\]=]+)");
    let listed_value = regex(r"(?m)^ +- ([\w-]+)(?::|$)");
    let headings: Vec<_> = heading.captures_iter(help).collect();
    for (index, found) in headings.iter().enumerate() {
        let end = headings.get(index + 1).map_or(help.len(), |next| next.get(0).unwrap().start());
        let description = &help[found.get(0).unwrap().end()..end];
        let name = found.get(2).map_or(format!("argument {}", index + 1), |it| it.as_str().into());
        let subject = format!("{command} {name}");
        let is_switch = found.get(2).is_some() && found.get(3).is_none();
        facts.add(&subject, if is_switch { "switch" } else { "value" });
        found.get(1).iter().for_each(|short| facts.add(&subject, short.as_str()));
        for value in listed_value.captures_iter(description) {
            facts.add(&subject, format!("={}", &value[1]));
        }
        for note in note.captures_iter(&words(description).join(" ")) {
            let label = note[1].replace("possible values", "").replace("aliases", "alias");
            // The rest are sentences, which may be reworded.
            for value in note[2].split(", ").filter(|_| !note[2].replace(", ", "").contains(' ')) {
                facts.add(&subject, format!("{label}={value}"));
            }
        }
    }
    let listed = help.split("\n\n").find(|section| section.starts_with("Commands:"));
    let names = regex(r"(?m)^  ([\w-]+)");
    let names = names.captures_iter(listed.unwrap_or_default()).map(|name| name[1].to_owned());
    names.filter(|name| name != "help").collect()
}

#[tokio::test]
async fn every_command_keeps_its_flags() {
    let (project, mut facts) = (Project::new(""), Facts::default());
    // `man` is hidden and `validate` is an alias, so neither has a line in the list of commands.
    let mut commands = ["postback", "postback man", "postback validate"].map(String::from).to_vec();
    while let Some(command) = commands.pop() {
        let args = [&words(&command)[1..], &["--help"]].concat();
        let help = project.run(&args, "").await.expect_code(0).stdout;
        let subcommands = read_help(&mut facts, &command, &help);
        commands.extend(subcommands.iter().map(|name| format!("{command} {name}")));
    }
    facts.assert_nothing_lost("offers/commands.txt");
}

#[tokio::test]
async fn every_exit_code_keeps_its_meaning() {
    let config = "
sources: { events: { type: stdin } }
sinks:
  meta: { type: meta, inputs: [events], pixel_id: 1, access_token: t, endpoint: 'http://127.0.0.1:1' }
";
    let project = Project::new(config);
    project.write("invalid.yaml", config.replace("pixel_id", "pixel"));
    let test =
        "{ name: n, input: { insert_at: events, value: '{}' }, outputs: [{ extract_from: meta }] }";
    project.write("failing.yaml", format!("{config}tests: [{test}]"));
    let (event, unreadable) = (&*purchases(0..1), "not an event\n");
    for (command, stdin, code) in [
        ("--version", "", 0),
        ("init --sinks meta,ga4", "", 0),
        ("graph postback.yaml", "", 0),
        ("completions bash", "", 0),
        ("man", "", 0),
        ("status", "", 0),
        ("check postback.yaml", "", 0),
        ("dlq list", "", 0),
        ("dlq replay", "", 0),
        ("preview", event, 0),
        ("run --sandbox", event, 0),
        ("trace no-such-event", "", 1),
        ("dlq show no-such-batch", "", 1),
        ("dlq list --sink no-such-sink", "", 1),
        ("check --online postback.yaml", "", 1),
        ("no-such-command", "", 2),
        ("run --no-such-flag", "", 2),
        ("dlq replay --follow", "", 2),
        ("preview", unreadable, 3),
        ("run --sandbox --reject-events e0", event, 3),
        ("run", unreadable, 3),
        ("dlq replay", "", 3),
        ("dlq replay --dry-run", "", 0),
        ("dlq purge --yes", "", 0),
        ("check invalid.yaml", "", 78),
        ("run --config invalid.yaml", "", 78),
        ("test postback.yaml", "", 78),
        ("check failing.yaml", "", 0),
        ("test failing.yaml", "", 78),
    ] {
        let output = project.run(&words(command), stdin).await;
        assert_eq!(output.code, Some(code), "postback {command}: {}", output.stderr);
    }
}
