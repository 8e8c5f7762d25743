//! The only file that touches serde_yaml, which is archived upstream.
//!
//! serde_yaml keeps neither places nor the spelling of numbers, so the text is read again for each:
//! asked for as strings, numbers keep their digits, and a reading that fails at a node tells its place.

use std::{collections::HashSet, fmt, sync::LazyLock};

use regex::Regex;
use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess, Visitor, {self},
};

use super::tree::{Content, Entry, Finding, Node, NodeId};

const MAX_DEPTH: usize = 64;
/// Both count what aliases repeat.
const MAX_NODES: usize = 200_000;
const MAX_TEXT_BYTES: usize = 16 << 20;
/// libyaml's time is quadratic in the number of open brackets, and is spent before any depth check.
const MAX_OPEN_BRACKETS: usize = 1_000;

const MERGE_KEY: &str = "<<";
const TOO_DEEP: &str = "nested more than 64 levels deep";
const TOO_MANY: &str = "too many values once aliases are expanded";

/// A message's first place, which the report gives itself. A second says where a bracket opened.
static OWN_PLACE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(" at line [0-9]+ column [0-9]+").expect("the pattern is valid"));

/// Text that is not one YAML document. The message never repeats the text.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct SyntaxError {
    pub offset: Option<usize>,
    pub message: String,
}

/// The tree with its aliases and merge keys resolved, and the faults that did not stop the reading.
pub fn parse(text: &str) -> Result<(Node, Vec<Finding>), SyntaxError> {
    screen(text)?;
    let mut first = Reader::default();
    first.read(text)?;
    let mut second = Reader { literals: first.literals, ..Reader::default() };
    Ok((second.read(text)?, second.findings))
}

/// The byte offset of a node of `text`.
pub fn locate(text: &str, node: NodeId) -> Option<usize> {
    Reader { stop_at: Some(node), ..Reader::default() }.read(text).err()?.offset
}

/// Refuses what libyaml would be slow on, or would refuse without a place.
fn screen(text: &str) -> Result<(), SyntaxError> {
    let mut num_open = 0_usize;
    for (offset, character) in text.char_indices() {
        let refuse = |why: &str| Err(SyntaxError { offset: Some(offset), message: why.into() });
        match character {
            '[' | '{' if num_open == MAX_OPEN_BRACKETS => return refuse(TOO_DEEP),
            '[' | '{' => num_open += 1,
            ']' | '}' => num_open = num_open.saturating_sub(1),
            '\n' | '\t' => {}
            _ if character.is_control() => return refuse("control characters are not allowed"),
            _ => {}
        }
    }
    Ok(())
}

#[derive(Default)]
struct Reader {
    /// The scalars that YAML takes for numbers or booleans.
    literals: HashSet<NodeId>,
    stop_at: Option<NodeId>,
    num_nodes: usize,
    num_text_bytes: usize,
    path: Vec<String>,
    findings: Vec<Finding>,
    refusal: Option<&'static str>,
}

impl Reader {
    fn read(&mut self, text: &str) -> Result<Node, SyntaxError> {
        let result = self.next().deserialize(serde_yaml::Deserializer::from_str(text));
        result.map_err(|error| SyntaxError {
            offset: error.location().map(|location| location.index()),
            message: self.refusal.map_or_else(|| explain(&error.to_string()), String::from),
        })
    }

    fn next(&mut self) -> Next<'_> {
        Next { id: NodeId(self.num_nodes), is_key: false, reader: self }
    }

    fn refuse<E: de::Error>(&mut self, why: &'static str) -> E {
        self.refusal = Some(why);
        E::custom(why)
    }

    fn report(&mut self, node: NodeId, message: &str) {
        let path = self.path.clone();
        self.findings.push(Finding { node, within: None, path, message: message.into() });
    }

    /// The entries that the value of a merge key brings, the first to take precedence.
    fn merged(&mut self, node: Node) -> Vec<Entry> {
        match node.content {
            Content::Map(entries) => entries,
            Content::List(items) => items.into_iter().flat_map(|item| self.merged(item)).collect(),
            _ => {
                self.report(node.id, "expected an alias of a block, or a list of them");
                Vec::new()
            }
        }
    }
}

/// Rewords serde_yaml's messages, some of which quote the text.
fn explain(message: &str) -> String {
    let known = [
        ("invalid type", "a key must be plain text"),
        ("invalid value", "the value does not fit its YAML tag"),
        ("repetition limit", TOO_MANY),
        ("more than one document", "the file holds more than one YAML document"),
        ("unknown anchor", "no anchor has this name; quote a value that starts with `*`"),
        ("while scanning an alias", "not valid YAML; quote a value that starts with `*`"),
        (
            "expected key",
            "not valid YAML; check the indentation, and that a quoted value ends at its quote",
        ),
        (
            "mapping values",
            "not valid YAML; check the indentation, or quote a value that holds `: `",
        ),
    ];
    match known.iter().find(|(sign, _)| message.contains(sign)) {
        Some((_, ours)) => (*ours).into(),
        None => format!("not valid YAML: {}", OWN_PLACE.replace(message, "")),
    }
}

/// Reads one key or value.
struct Next<'r> {
    reader: &'r mut Reader,
    id: NodeId,
    is_key: bool,
}

impl Next<'_> {
    fn enter<E: de::Error>(&mut self) -> Result<(), E> {
        let reader = &mut *self.reader;
        reader.num_nodes += 1;
        if reader.stop_at == Some(self.id) {
            Err(reader.refuse("found"))
        } else if reader.path.len() > MAX_DEPTH {
            Err(reader.refuse(TOO_DEEP))
        } else if reader.num_nodes > MAX_NODES || reader.num_text_bytes > MAX_TEXT_BYTES {
            Err(reader.refuse(TOO_MANY))
        } else {
            Ok(())
        }
    }

    fn leaf<E: de::Error>(mut self, content: Content) -> Result<Node, E> {
        self.enter()?;
        Ok(Node { id: self.id, content })
    }

    /// Notes a scalar for the second reading, which gets its text.
    fn literal<E: de::Error>(self) -> Result<Node, E> {
        self.reader.literals.insert(self.id);
        self.leaf(Content::Empty)
    }
}

impl<'de> DeserializeSeed<'de> for Next<'_> {
    type Value = Node;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Node, D::Error> {
        if self.is_key || self.reader.literals.contains(&self.id) {
            deserializer.deserialize_str(self)
        } else {
            deserializer.deserialize_any(self)
        }
    }
}

macro_rules! visit_literals {
    ($($method:ident($literal:ty)),*) => {$(
        fn $method<E: de::Error>(self, _: $literal) -> Result<Node, E> {
            self.literal()
        }
    )*};
}

impl<'de> Visitor<'de> for Next<'_> {
    type Value = Node;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a setting")
    }

    visit_literals!(visit_bool(bool), visit_f64(f64));
    visit_literals!(visit_i64(i64), visit_u64(u64), visit_i128(i128), visit_u128(u128));

    fn visit_unit<E: de::Error>(self) -> Result<Node, E> {
        self.leaf(Content::Empty)
    }

    fn visit_none<E: de::Error>(self) -> Result<Node, E> {
        self.visit_unit()
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Node, E> {
        self.reader.num_text_bytes += text.len();
        let is_literal = self.reader.literals.contains(&self.id);
        self.leaf(Content::Scalar { text: text.into(), is_literal })
    }

    fn visit_enum<A: EnumAccess<'de>>(self, _: A) -> Result<Node, A::Error> {
        Err(self.reader.refuse("YAML tags are not supported; quote a value that starts with `!`"))
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Node, A::Error> {
        self.enter()?;
        let mut items = Vec::new();
        loop {
            self.reader.path.push(items.len().to_string());
            let item = list.next_element_seed(self.reader.next())?;
            self.reader.path.pop();
            match item {
                Some(item) => items.push(item),
                None => return Ok(Node { id: self.id, content: Content::List(items) }),
            }
        }
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Node, A::Error> {
        self.enter()?;
        let reader = self.reader;
        let (mut entries, mut inherited, mut keys) = (Vec::new(), Vec::new(), HashSet::new());
        while let Some(name) = map.next_key_seed(Next { is_key: true, ..reader.next() })? {
            let key = name.text().unwrap_or_default().to_owned();
            reader.path.push(key.clone());
            let value = map.next_value_seed(reader.next())?;
            if !keys.insert(key.clone()) {
                reader.report(name.id, "duplicate key; it is already set in this block");
            } else if key == MERGE_KEY {
                inherited = reader.merged(value);
            } else {
                entries.push(Entry { key, key_id: name.id, value });
            }
            reader.path.pop();
        }
        entries.extend(inherited.into_iter().filter(|entry| keys.insert(entry.key.clone())));
        Ok(Node { id: self.id, content: Content::Map(entries) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(text: &str) -> String {
        parse(text).unwrap_err().message
    }

    #[test]
    fn numbers_keep_their_spelling() {
        let spellings = ["00123", "123456789012345678901234567890", "1e5", "0x1F", "1.10", "True"];
        let (root, _) = parse(&format!("[{}]", spellings.join(", "))).unwrap();
        assert_eq!(root.items().iter().flat_map(Node::text).collect::<Vec<_>>(), spellings);
    }

    #[test]
    fn own_keys_win_over_merged_ones_and_earlier_merges_over_later() {
        let text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {<<: [*a, *b], x: 3}";
        let (root, findings) = parse(text).unwrap();
        let merged = &root.entry("c").unwrap().value;
        let value = |key| merged.entry(key).unwrap().value.text().unwrap();
        assert_eq!([value("x"), value("y"), value("z")], ["3", "1", "2"]);
        assert!(findings.is_empty());
        assert_eq!(locate(text, merged.entry("z").unwrap().key_id), text.find('z'));
    }

    #[test]
    fn places_are_byte_offsets() {
        let text = "é: [ü, ü]\nb: here";
        let (root, _) = parse(text).unwrap();
        assert_eq!(locate(text, root.entry("b").unwrap().value.id), text.find("here"));
    }

    #[test]
    fn runaway_aliases_and_nesting_are_refused() {
        let mut laughs = String::from("l0: &l0 [x, x, x, x, x, x, x, x]\n");
        for level in 1..12 {
            let aliases = format!("*l{}, ", level - 1).repeat(8);
            laughs += &format!("l{level}: &l{level} [{aliases}]\n");
        }
        assert_eq!(refusal(&laughs), TOO_MANY);
        let long = format!("a: &a {}\nb: [{}]", "x".repeat(1 << 20), "*a, ".repeat(100));
        assert_eq!(refusal(&long), TOO_MANY);
        assert_eq!(refusal("a: &a [*a]"), TOO_DEEP);
        assert_eq!(refusal(&"[".repeat(1 << 20)), TOO_DEEP);
    }

    #[test]
    fn messages_do_not_quote_the_text() {
        for text in ["a: !!int s3cret", "a: !s3cret", "a: *s3cret", "{[s3cret]: 1}", "a: \"s3cret"]
        {
            assert!(!refusal(text).contains("s3cret"), "{text}");
        }
    }
}
