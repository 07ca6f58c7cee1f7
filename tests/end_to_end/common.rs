//! What `main.rs` and `smoke.rs` both need.

use nfsload_tests::Binary;

pub(crate) const NFSLOAD: Binary = Binary(env!("CARGO_BIN_EXE_nfsload"));

/// Flags for a load that asks little of the machine.
pub(crate) const LIGHT: &str = "--warmup 0 --poll sleep --files 50 --file-size 64k";
