//! The paths that every `http` source serves.

use crate::sources::segment::SegmentCall;

/// The format of the requests on a path.
#[derive(Clone, Copy, PartialEq)]
pub enum IngestApi {
    Events,
    /// One call of this kind, or a batch.
    Segment(Option<SegmentCall>),
}

impl IngestApi {
    pub fn built_in(path: &str) -> Option<Self> {
        // The single letters are the paths of Segment's browser and mobile libraries.
        Some(match path.trim_end_matches('/').strip_prefix("/v1/")? {
            "events" => Self::Events,
            "batch" | "import" | "b" => Self::Segment(None),
            "t" => Self::Segment(Some(SegmentCall::Track)),
            "p" => Self::Segment(Some(SegmentCall::Page)),
            "i" => Self::Segment(Some(SegmentCall::Identify)),
            "a" => Self::Segment(Some(SegmentCall::Alias)),
            "s" | "g" => Self::Segment(Some(SegmentCall::Other)),
            name => Self::Segment(Some(SegmentCall::named(name)?)),
        })
    }
}
