//! Finds the top-level fields of an event that a program may read or write.

use std::collections::BTreeSet;

use vrl::{
    compiler::Program,
    path::{OwnedSegment, OwnedTargetPath, PathPrefix},
};

pub(super) enum FieldAccess {
    Only(BTreeSet<String>),
    All,
}

impl FieldAccess {
    pub fn analyze(program: &Program, source: &str) -> Self {
        // `unnest` is the only function that reads the whole event without a path to it.
        if source.contains("unnest") {
            return Self::All;
        }
        let field = |path: &OwnedTargetPath| match path.path.segments.first()? {
            OwnedSegment::Field(key) => Some(key.to_string()),
            OwnedSegment::Index(_) => None,
        };
        let paths = program.info().target_queries.iter().chain(&program.info().target_assignments);
        let fields = paths.filter(|path| path.prefix == PathPrefix::Event).map(field);
        fields.collect::<Option<_>>().map_or(Self::All, Self::Only)
    }
}
