//! File operations and their results, in terms that no protocol version owns.

mod op;
mod reply;
mod request;
mod status;

pub use op::Op;
pub use reply::{Attrs, Body, DirEntry, FileKind, Listed, Listing, Reply, Space, TransferLimits};
pub use request::{Change, Name, Page, Request, Stability};
pub use status::Status;

/// The longest file handle of any version.
pub const MAX_HANDLE_BYTES: usize = 128;
/// The longest name in a directory.
pub const MAX_NAME_BYTES: usize = 255;
