//! The flags that inject faults into the sandbox.

pub use crate::sandbox::FaultConfig as FaultArgs;
