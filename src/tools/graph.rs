//! Draws a config's components and the connections between them.

use crate::config::{Config, SINKS, SOURCES, WiredComponent};

#[derive(Clone, Copy)]
pub enum Notation {
    Mermaid,
    Dot,
}

/// Nodes are numbered, because a name such as `end` is a keyword in a notation.
pub fn diagram(config: &Config, notation: Notation) -> String {
    let components = config.components();
    let nodes = components.iter().enumerate().map(|(id, it)| notation.node(id, it));
    let mut lines: Vec<_> = nodes.collect();
    for (from, producer) in components.iter().enumerate() {
        let transform = config.transforms.get(&producer.name);
        for branch in transform.map_or(vec![None], |node| node.transform.outputs()) {
            let consumers = config.consumers(&producer.name, branch);
            let targets = (0..components.len())
                .filter(|&to| consumers.contains(&components[to].name.as_str()));
            lines.extend(targets.map(|to| notation.edge(from, to, branch)));
        }
    }
    let body = lines.join("\n  ");
    match notation {
        Notation::Mermaid => format!("flowchart LR\n  {body}\n"),
        Notation::Dot => format!("digraph postback {{\n  rankdir=LR;\n  {body}\n}}\n"),
    }
}

impl Notation {
    fn node(
        self,
        id: usize,
        WiredComponent { section, name, kind, .. }: &WiredComponent,
    ) -> String {
        let label = self.quote(&format!("{name} ({kind})"));
        match (self, *section) {
            (Self::Mermaid, SOURCES) => format!("n{id}([{label}])"),
            (Self::Mermaid, SINKS) => format!("n{id}[{label}]"),
            (Self::Mermaid, _) => format!("n{id}{{{{{label}}}}}"),
            (Self::Dot, SOURCES) => format!("n{id} [label={label}, shape=ellipse];"),
            (Self::Dot, SINKS) => format!("n{id} [label={label}, shape=box];"),
            (Self::Dot, _) => format!("n{id} [label={label}, shape=hexagon];"),
        }
    }

    fn edge(self, from: usize, to: usize, branch: Option<&str>) -> String {
        match (self, branch.map(|branch| self.quote(branch))) {
            (Self::Mermaid, None) => format!("n{from} --> n{to}"),
            (Self::Mermaid, Some(label)) => format!("n{from} -->|{label}| n{to}"),
            (Self::Dot, None) => format!("n{from} -> n{to};"),
            (Self::Dot, Some(label)) => format!("n{from} -> n{to} [label={label}];"),
        }
    }

    /// A branch's name can be any text.
    fn quote(self, text: &str) -> String {
        let escape = |character: char| match (self, character) {
            (_, plain) if plain.is_alphanumeric() || " _-()".contains(plain) => plain.to_string(),
            (Self::Mermaid, other) => format!("#{};", u32::from(other)),
            (Self::Dot, '"' | '\\') => format!("\\{character}"),
            (Self::Dot, other) => format!("&#{};", u32::from(other)),
        };
        format!("\"{}\"", text.chars().map(escape).collect::<String>())
    }
}
