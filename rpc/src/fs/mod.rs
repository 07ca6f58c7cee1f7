//! File operations and their results, in terms that no protocol version owns.

mod op;
mod operation;
mod reply;
mod request;
mod status;
#[doc(hidden)]
pub mod two_maps;
mod v4_request;

pub use op::Op;
pub use operation::Operation;
pub use reply::{Attrs, Body, DirEntry, FileKind, Listed, Listing, Reply, Space, TransferLimits};
pub use request::{Change, Name, Page, Request, Stability};
pub use status::Status;
#[doc(hidden)]
pub use v4_request::{Extent, V4Request};

/// The longest file handle of any version.
pub const MAX_HANDLE_BYTES: usize = 128;
/// The longest name in a directory.
pub const MAX_NAME_BYTES: usize = 255;
/// Some file systems allow longer names, and their servers list them.
pub(crate) const MAX_LISTED_NAME_BYTES: usize = u16::MAX as usize;
pub(crate) const PERMISSION_BITS: u32 = 0o7777;
