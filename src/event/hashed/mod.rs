//! The hashed event: the form in which an event may be kept after it has been sent.
//!
//! Each personal value is replaced by its digests under every rule, so any encoder takes the event
//! that is read back. The bytes are a version and then the entries of [`wire`], each tagged by the
//! path of its field. A reader skips tags that it does not know and takes the first of a repeated
//! one, so a new field, a new rule or a list in place of one value needs no new version.

mod json;
mod read;
mod redact;
#[cfg(test)]
mod tests;
mod value;
mod wire;
mod write;
