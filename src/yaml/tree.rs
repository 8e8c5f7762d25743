//! A parsed file whose scalars are still the text that was written.

/// A key's or value's number in reading order, from which `parse::locate` finds its place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct NodeId(pub usize);

#[derive(Debug, Default)]
pub struct Node {
    pub id: NodeId,
    pub content: Content,
}

#[derive(Debug, Default)]
pub enum Content {
    #[default]
    Empty,
    Scalar {
        text: String,
        /// YAML takes it for a number or a boolean.
        is_literal: bool,
    },
    List(Vec<Node>),
    Map(Vec<Entry>),
}

#[derive(Debug)]
pub struct Entry {
    pub key: String,
    pub key_id: NodeId,
    pub value: Node,
}

/// Something wrong with one key or value.
#[derive(Debug)]
pub struct Finding {
    pub node: NodeId,
    /// The zero-based line and column inside a value that is a program.
    pub within: Option<(usize, usize)>,
    pub path: Vec<String>,
    pub message: String,
}

impl Node {
    pub fn is_empty(&self) -> bool {
        matches!(self.content, Content::Empty)
    }

    pub fn text(&self) -> Option<&str> {
        match &self.content {
            Content::Scalar { text, .. } => Some(text),
            _ => None,
        }
    }

    pub fn entries(&self) -> &[Entry] {
        match &self.content {
            Content::Map(entries) => entries,
            _ => &[],
        }
    }

    pub fn items(&self) -> &[Node] {
        match &self.content {
            Content::List(items) => items,
            _ => &[],
        }
    }

    pub fn entry(&self, key: &str) -> Option<&Entry> {
        self.entries().iter().find(|entry| entry.key == key)
    }

    /// What to point at for a fault at `path`, and the part of `path` that is written in the file.
    pub fn closest<'p>(&self, path: &'p [String]) -> (NodeId, &'p [String]) {
        let (mut node, mut id) = (self, self.id);
        for (depth, step) in path.iter().enumerate() {
            let item = step.parse().ok().and_then(|index: usize| node.items().get(index));
            (node, id) = match (node.entry(step), item) {
                (Some(entry), _) => (&entry.value, entry.place()),
                (_, Some(item)) => (item, item.id),
                _ => return (id, &path[..depth]),
            };
        }
        (id, path)
    }
}

impl Entry {
    /// A scalar is pointed at itself, and a block at its key.
    pub fn place(&self) -> NodeId {
        if self.value.text().is_some() { self.value.id } else { self.key_id }
    }
}
