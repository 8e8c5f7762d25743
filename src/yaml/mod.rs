//! Reads a YAML file into typed settings and reports what is wrong with it, at its place.
//!
//! This module knows no component. Each component declares its own settings from the value
//! types here, and `topology` joins them into the whole config.
//!
//! A file is decoded (`read`), parsed into a tree of untyped text (`yaml`), and typed by walking
//! that tree beside the schema (`conform`). A faulty setting leaves a `gap` instead of ending the
//! walk, so the rest can still be deserialized and checked (`document`) and one `report` has it all.

mod blame;
mod conform;
mod diagnostics;
mod document;
mod env_file;
mod gap;
mod mask;
mod parse;
mod read;
mod report;
pub mod schema;
mod shape;
mod spelling;
pub mod template;
mod tree;
mod unknown_key;
mod values;
mod variables;

pub use diagnostics::Diagnostics;
pub use document::ConfigDocument;
pub use env_file::Variables;
pub use report::{ConfigError, InvalidConfig};
pub use spelling::{did_you_mean, nearest};
pub use values::{ByteSize, Duration, Id, Secret, SecretFile};
pub use variables::Environment;
