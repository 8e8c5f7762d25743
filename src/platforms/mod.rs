//! All that is particular to one platform, a folder for each.

pub use crate::sinks::PlatformConfig;
