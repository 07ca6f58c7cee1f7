//! NFS version 2 (RFC 1094).
//!
//! This shares no code with the client's codec, so that a mistake in one shows against the other.

mod arguments;
mod procedures;
mod results;

pub(crate) use procedures::{changes_files, run};

pub(crate) const VERSION: u32 = 2;

/// The largest READ, WRITE or READDIR.
const MAX_DATA_BYTES: u32 = 8192;
pub(super) const MAX_PATH_BYTES: usize = 1024;

// The bits of a mode that give the type.
const TYPE_BITS: u32 = 0o170_000;
const FIFO: u32 = 0o010_000;
const CHARACTER: u32 = 0o020_000;
const DIRECTORY: u32 = 0o040_000;
const BLOCK: u32 = 0o060_000;
const REGULAR: u32 = 0o100_000;
const SYMLINK: u32 = 0o120_000;
const SOCKET: u32 = 0o140_000;
