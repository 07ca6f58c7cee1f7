//! NFS version 4.1 (RFC 8881), and its neighbours 4.0 and 4.2: each file operation as the COMPOUND
//! that a Linux client sends.
//!
//! Sessions and open files are the caller's state. This module only encodes them.

mod arguments;
mod attributes;
#[doc(hidden)]
pub mod callback;
mod owners;
#[doc(hidden)]
pub mod pnfs;
mod results;
mod sessions;
#[doc(hidden)]
pub mod v42;

pub use self::arguments::{Compound, WRITE_TRAILER};
pub use self::results::{Opened, Results};
#[doc(hidden)]
pub use self::sessions::Role;
pub use self::sessions::{Channel, ClientId, Granted, Sequence, SessionId, SlotHints};
#[doc(hidden)]
pub use self::{arguments::Claim, arguments::Owner, owners::ByteLock};

/// The procedure that carries everything but NULL.
pub const COMPOUND: u32 = 1;

/// Names what a client holds on a file: an open, or a delegation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct StateId([u8; 16]);

impl StateId {
    /// For I/O on a file that is not open.
    pub const ANONYMOUS: Self = Self([0; 16]);

    /// The same state, whichever is its latest version.
    pub fn latest(mut self) -> Self {
        self.0[..4].fill(0);
        self
    }
}

/// Those of SEQUENCE's status flags that are acted on.
#[doc(hidden)]
pub mod status_flags {
    /// For an expired lease, all or some; by an administrator; or a delegation.
    pub const STATE_REVOKED: u32 = 0x8 | 0x10 | 0x20 | 0x40;
    /// For the client, or for this session.
    pub const BACK_CHANNEL_DOWN: u32 = 0x1 | 0x200;
    pub const RESTART_RECLAIM_NEEDED: u32 = 0x100;
}

/// The numbers of the operations.
mod operation {
    pub(super) const ACCESS: u32 = 3;
    pub(super) const CLOSE: u32 = 4;
    pub(super) const COMMIT: u32 = 5;
    pub(super) const CREATE: u32 = 6;
    pub(super) const DELEGRETURN: u32 = 8;
    pub(super) const GETATTR: u32 = 9;
    pub(super) const GETFH: u32 = 10;
    pub(super) const LINK: u32 = 11;
    pub(super) const LOCK: u32 = 12;
    pub(super) const LOCKU: u32 = 14;
    pub(super) const LOOKUP: u32 = 15;
    pub(super) const LOOKUPP: u32 = 16;
    pub(super) const OPEN: u32 = 18;
    pub(super) const OPEN_CONFIRM: u32 = 20;
    pub(super) const PUTFH: u32 = 22;
    pub(super) const PUTROOTFH: u32 = 24;
    pub(super) const READ: u32 = 25;
    pub(super) const READDIR: u32 = 26;
    pub(super) const READLINK: u32 = 27;
    pub(super) const REMOVE: u32 = 28;
    pub(super) const RENAME: u32 = 29;
    pub(super) const RENEW: u32 = 30;
    pub(super) const RESTOREFH: u32 = 31;
    pub(super) const SAVEFH: u32 = 32;
    pub(super) const SETATTR: u32 = 34;
    pub(super) const SETCLIENTID: u32 = 35;
    pub(super) const SETCLIENTID_CONFIRM: u32 = 36;
    pub(super) const WRITE: u32 = 38;
    pub(super) const BIND_CONN_TO_SESSION: u32 = 41;
    pub(super) const EXCHANGE_ID: u32 = 42;
    pub(super) const CREATE_SESSION: u32 = 43;
    pub(super) const DESTROY_SESSION: u32 = 44;
    pub(super) const FREE_STATEID: u32 = 45;
    pub(super) const GETDEVICEINFO: u32 = 47;
    pub(super) const LAYOUTCOMMIT: u32 = 49;
    pub(super) const LAYOUTGET: u32 = 50;
    pub(super) const LAYOUTRETURN: u32 = 51;
    pub(super) const SEQUENCE: u32 = 53;
    pub(super) const TEST_STATEID: u32 = 55;
    pub(super) const DESTROY_CLIENTID: u32 = 57;
    pub(super) const RECLAIM_COMPLETE: u32 = 58;
}
