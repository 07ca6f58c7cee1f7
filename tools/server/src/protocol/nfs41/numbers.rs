//! The numbers of operations, and of the errors that older versions lack.

pub(super) mod operation {
    pub(crate) const ACCESS: u32 = 3;
    pub(crate) const CLOSE: u32 = 4;
    pub(crate) const COMMIT: u32 = 5;
    pub(crate) const CREATE: u32 = 6;
    pub(crate) const DELEGRETURN: u32 = 8;
    pub(crate) const GETATTR: u32 = 9;
    pub(crate) const GETFH: u32 = 10;
    pub(crate) const LINK: u32 = 11;
    pub(crate) const LOOKUP: u32 = 15;
    pub(crate) const LOOKUPP: u32 = 16;
    pub(crate) const OPEN: u32 = 18;
    pub(crate) const PUTFH: u32 = 22;
    pub(crate) const PUTROOTFH: u32 = 24;
    pub(crate) const READ: u32 = 25;
    pub(crate) const READDIR: u32 = 26;
    pub(crate) const READLINK: u32 = 27;
    pub(crate) const REMOVE: u32 = 28;
    pub(crate) const RENAME: u32 = 29;
    pub(crate) const RESTOREFH: u32 = 31;
    pub(crate) const SAVEFH: u32 = 32;
    pub(crate) const SETATTR: u32 = 34;
    pub(crate) const WRITE: u32 = 38;
    pub(crate) const BIND_CONN_TO_SESSION: u32 = 41;
    pub(crate) const EXCHANGE_ID: u32 = 42;
    pub(crate) const CREATE_SESSION: u32 = 43;
    pub(crate) const DESTROY_SESSION: u32 = 44;
    pub(crate) const SEQUENCE: u32 = 53;
    pub(crate) const DESTROY_CLIENTID: u32 = 57;
    pub(crate) const RECLAIM_COMPLETE: u32 = 58;
    pub(crate) const ILLEGAL: u32 = 10_044;
}

pub(super) mod error {
    use nfsload_rpc::fs::Status;

    pub(crate) const DELAY: Status = Status(10_008);
    pub(crate) const GRACE: Status = Status(10_013);
    pub(crate) const NOFILEHANDLE: Status = Status(10_020);
    pub(crate) const MINOR_VERS_MISMATCH: Status = Status(10_021);
    pub(crate) const STALE_CLIENTID: Status = Status(10_022);
    pub(crate) const OLD_STATEID: Status = Status(10_024);
    pub(crate) const BAD_STATEID: Status = Status(10_025);
    pub(crate) const SYMLINK: Status = Status(10_029);
    pub(crate) const ATTRNOTSUPP: Status = Status(10_032);
    pub(crate) const NO_GRACE: Status = Status(10_033);
    pub(crate) const BADXDR: Status = Status(10_036);
    pub(crate) const OPENMODE: Status = Status(10_038);
    pub(crate) const BADOWNER: Status = Status(10_039);
    pub(crate) const BADNAME: Status = Status(10_041);
    pub(crate) const OP_ILLEGAL: Status = Status(10_044);
    pub(crate) const BADSESSION: Status = Status(10_052);
    pub(crate) const BADSLOT: Status = Status(10_053);
    pub(crate) const COMPLETE_ALREADY: Status = Status(10_054);
    pub(crate) const SEQ_MISORDERED: Status = Status(10_063);
    pub(crate) const SEQUENCE_POS: Status = Status(10_064);
    pub(crate) const REQ_TOO_BIG: Status = Status(10_065);
    pub(crate) const REP_TOO_BIG: Status = Status(10_066);
    pub(crate) const REP_TOO_BIG_TO_CACHE: Status = Status(10_067);
    pub(crate) const RETRY_UNCACHED_REP: Status = Status(10_068);
    pub(crate) const TOO_MANY_OPS: Status = Status(10_070);
    pub(crate) const OP_NOT_IN_SESSION: Status = Status(10_071);
    pub(crate) const CLIENTID_BUSY: Status = Status(10_074);
    pub(crate) const NOT_ONLY_OP: Status = Status(10_081);
    pub(crate) const WRONG_TYPE: Status = Status(10_083);
}
