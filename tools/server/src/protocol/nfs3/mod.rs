//! NFS version 3 (RFC 1813).
//!
//! This shares no code with the client's codec, so that a mistake in one shows against the other.

mod arguments;
mod prebuilt;
mod procedures;
mod results;

pub(crate) use arguments::{Call, changes_files};
pub(crate) use prebuilt::Prebuilt;
pub(crate) use procedures::Procedures;

pub(crate) const VERSION: u32 = 3;
