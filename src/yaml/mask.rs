//! Hides credentials in a line that is shown to the user.
//!
//! A credential can sit under a misspelt key, in a comment or in text that does not parse, so
//! nothing is searched for. Every word is hidden unless it is known to be harmless.

use std::{collections::HashSet, ops::Range, sync::LazyLock};

use regex::Regex;
use serde_json::Value;

use super::{
    shape::Shape,
    tree::{Node, NodeId},
};

pub const HIDDEN: &str = "***";
const YAML_WORDS: [&str; 11] = ["-", "|", "|-", ">", ">-", "<<", "#", "---", "?", "true", "false"];

/// The start of a variable's reference, or a run of anything but YAML's punctuation.
static WORD: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"\$\{[A-Za-z0-9_]+(?:\}|:[-?])|[^ \t\n{}\[\],:"'$]+"#)
        .expect("the pattern is valid")
});

#[derive(Default)]
pub struct Mask {
    harmless: HashSet<String>,
    /// Words of values that may be secret. Being harmless elsewhere does not show them.
    suspect: HashSet<String>,
}

impl Mask {
    /// Knows only the schema's own words.
    pub fn new(schema: &Value) -> Self {
        let mut mask = Self::default();
        mask.learn_schema(Shape::new(schema));
        mask
    }

    fn learn_schema(&mut self, shape: Shape<'_>) {
        self.harmless.extend(shape.choices().map(String::from));
        for form in shape.forms().into_iter().filter(|form| !form.is_any()) {
            self.harmless.extend(form.settings().map(|(key, _)| key.into()));
            let inner = form.settings().map(|(_, shape)| shape).chain(form.values());
            inner.chain([form.items()]).for_each(|shape| self.learn_schema(shape));
        }
    }

    /// Learns the words of a file whose `public` keys and values hold no credential.
    pub fn learn(&mut self, node: &Node, public: &HashSet<NodeId>) {
        for part in node.text().unwrap_or_default().split_whitespace() {
            let is_harmless = public.contains(&node.id) && !is_private_url(part);
            if is_harmless { &mut self.harmless } else { &mut self.suspect }.extend(words(part));
        }
        for entry in node.entries() {
            if public.contains(&entry.key_id) {
                self.harmless.extend(words(&entry.key));
            }
            self.learn(&entry.value, public);
        }
        node.items().iter().for_each(|item| self.learn(item, public));
    }

    /// The line as it may be shown, and the part of that which stands for the word at `offset`.
    pub fn apply(&self, line: &str, offset: usize) -> (String, Range<usize>) {
        let (mut shown, mut marked) = (String::new(), None);
        let (mut end, mut was_hidden) = (0, false);
        for word in WORD.find_iter(line) {
            let between = &line[end..word.start()];
            let is_hidden = !self.shows(line, word.range());
            // Punctuation inside a credential is part of it.
            let joins =
                was_hidden && is_hidden && !between.contains(", ") && !between.contains(": ");
            let text = if is_hidden { HIDDEN } else { word.as_str() };
            if !joins {
                shown.extend([between, text]);
            }
            if marked.is_none() && offset < word.end() {
                marked = Some(shown.len() - text.len()..shown.len());
            }
            (end, was_hidden) = (word.end(), is_hidden);
        }
        let tail = shown.len() + offset.clamp(end, line.len()) - end;
        shown += &line[end..];
        (shown, marked.unwrap_or(tail..tail))
    }

    fn shows(&self, line: &str, range: Range<usize>) -> bool {
        let (before, word, after) =
            (&line[..range.start], &line[range.clone()], &line[range.end..]);
        let is_key = after == ":" || after.starts_with(": ") || after.starts_with("\":");
        let is_first = before.bytes().all(|byte| b" \t-\"".contains(&byte));
        let is_harmless = self.harmless.contains(word);
        word.starts_with("${")
            || YAML_WORDS.contains(&word)
            || (is_key && (is_first || is_harmless))
            || (is_harmless && !self.suspect.contains(word))
    }
}

fn words(text: &str) -> impl Iterator<Item = String> {
    WORD.find_iter(text).map(|word| word.as_str().to_owned())
}

/// Whether `text` is an address with a user, a path or a query, any of which may be a credential.
fn is_private_url(text: &str) -> bool {
    match text.split_once("://") {
        Some((_, rest)) => rest.trim_end_matches('/').contains(['@', '/', '?', '#']),
        None => {
            (text.contains(':') && text.contains('@')) || (text.contains('?') && text.contains('='))
        }
    }
}
