//! The numbers of the operations.
//!
//! The client has its own list. That is on purpose, as with all the wire code of this module: two
//! ends that shared a wrong number would agree with each other, and no test would show it.

pub(super) const ACCESS: u32 = 3;
pub(super) const CLOSE: u32 = 4;
pub(super) const COMMIT: u32 = 5;
pub(super) const CREATE: u32 = 6;
pub(super) const DELEGRETURN: u32 = 8;
pub(super) const GETATTR: u32 = 9;
pub(super) const GETFH: u32 = 10;
pub(super) const LINK: u32 = 11;
pub(super) const LOOKUP: u32 = 15;
pub(super) const LOOKUPP: u32 = 16;
pub(super) const OPEN: u32 = 18;
pub(super) const OPEN_DOWNGRADE: u32 = 21;
pub(super) const PUTFH: u32 = 22;
pub(super) const PUTROOTFH: u32 = 24;
pub(super) const READ: u32 = 25;
pub(super) const READDIR: u32 = 26;
pub(super) const READLINK: u32 = 27;
pub(super) const REMOVE: u32 = 28;
pub(super) const RENAME: u32 = 29;
pub(super) const RESTOREFH: u32 = 31;
pub(super) const SAVEFH: u32 = 32;
pub(super) const SETATTR: u32 = 34;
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
pub(super) const SECINFO_NO_NAME: u32 = 52;
pub(super) const SEQUENCE: u32 = 53;
pub(super) const TEST_STATEID: u32 = 55;
pub(super) const DESTROY_CLIENTID: u32 = 57;
pub(super) const RECLAIM_COMPLETE: u32 = 58;
pub(super) const ILLEGAL: u32 = 10_044;

pub(super) const CB_LAYOUTRECALL: u32 = 5;
pub(super) const CB_RECALL_ANY: u32 = 8;
pub(super) const CB_RECALL_SLOT: u32 = 10;
pub(super) const CB_SEQUENCE: u32 = 11;
pub(super) const CB_NOTIFY_DEVICEID: u32 = 14;
