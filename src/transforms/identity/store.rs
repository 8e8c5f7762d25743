//! The nodes and refusals that one event reads, and those that it changes.

use std::{collections::BTreeMap, sync::Once};

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use tracing::error;

use super::{
    key::NodeKey,
    node::{self, DecodeError, Node, Refusal},
    time::{self, Clock},
};
use crate::outbox::{KeyDraft, KeySpace};

const NODES: &str = "identity";
const REFUSALS: &str = "refusals";
/// In the year 3000.
const NEVER: Timestamp = Timestamp::constant(32_503_680_000, 0);

/// Refusals do not expire, and a space is only cut at its old end. So they have their own.
pub struct Spaces {
    pub nodes: KeySpace,
    pub refusals: KeySpace,
    /// Logs the first value that cannot be read.
    unreadable: Once,
}

impl Spaces {
    pub fn of(transform: &str) -> Self {
        Self {
            nodes: KeySpace::new(NODES, transform),
            refusals: KeySpace::new(REFUSALS, transform),
            unreadable: Once::new(),
        }
    }

    /// Those of the transform whose nodes are in `space`, if it holds nodes.
    pub fn around(space: &KeySpace) -> Option<Self> {
        Some(Self::of(space.name().strip_prefix(NODES)?.strip_prefix(':')?))
    }
}

pub struct Store<'a, 'k> {
    spaces: &'a Spaces,
    keys: &'a mut KeyDraft<'k>,
    pub clock: Clock,
    nodes: BTreeMap<NodeKey, Loaded>,
}

struct Loaded {
    node: Node,
    /// What it was before its first edit.
    original: Option<Node>,
    /// A newer release wrote it, so it joins nobody and is not overwritten.
    is_newer: bool,
}

impl<'a, 'k> Store<'a, 'k> {
    pub fn new(spaces: &'a Spaces, keys: &'a mut KeyDraft<'k>, clock: Clock) -> Self {
        Self { spaces, keys, clock, nodes: BTreeMap::new() }
    }

    /// An unknown key has an empty node.
    pub fn get(&mut self, key: NodeKey) -> &Node {
        &self.load(key).node
    }

    /// For a key that has been read already.
    pub fn loaded(&self, key: NodeKey) -> &Node {
        &self.nodes[&key].node
    }

    /// The change lasts only if [`Self::save`] follows.
    pub fn edit(&mut self, key: NodeKey) -> &mut Node {
        let Loaded { node, original, .. } = self.load(key);
        original.get_or_insert_with(|| node.clone());
        node
    }

    pub fn save(self) {
        for (key, Loaded { mut node, original, is_newer }) in self.nodes {
            if !is_newer && original.is_some_and(|original| original != node) {
                node.seen = node.seen.max(self.clock.intake);
                let expires_at = time::timestamp(node.seen.saturating_add(self.clock.retention));
                self.keys.put(&self.spaces.nodes, key.0, Some(node::encode(&node)), expires_at);
            }
        }
    }

    pub fn refusals(&mut self, key: NodeKey) -> Result<Vec<Refusal>, DecodeError> {
        read(self.keys, &self.spaces.refusals, key, &self.spaces.unreadable)
    }

    /// Takes effect without [`Self::save`].
    pub fn set_refusals(&mut self, key: NodeKey, refusals: &[Refusal]) {
        let value = (!refusals.is_empty()).then(|| node::encode(&refusals));
        self.keys.put(&self.spaces.refusals, key.0, value, NEVER);
    }

    fn load(&mut self, key: NodeKey) -> &mut Loaded {
        self.nodes.entry(key).or_insert_with(|| {
            let stored = read::<Node>(self.keys, &self.spaces.nodes, key, &self.spaces.unreadable);
            let is_newer = matches!(stored, Err(DecodeError::Newer(_)));
            // It may have been stored under a longer retention.
            let kept = stored.ok().filter(|node| self.clock.keeps(node.seen));
            let mut node = kept.unwrap_or_else(|| Node { is_shared: is_newer, ..Node::default() });
            node.drop_expired(self.clock);
            Loaded { node, original: None, is_newer }
        })
    }
}

fn read<T: DeserializeOwned + Default>(
    keys: &mut KeyDraft<'_>,
    space: &KeySpace,
    key: NodeKey,
    log: &Once,
) -> Result<T, DecodeError> {
    keys.get(space, key.0).map_or_else(|| Ok(T::default()), node::decode).inspect_err(|cause| {
        log.call_once(|| error!(keys = space.name(), %cause, "cannot use what is remembered"));
    })
}
