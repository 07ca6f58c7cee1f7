//! How an operation fails, and the errors that older versions lack.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Malformed;

pub(super) const DELAY: Status = Status(10_008);
pub(super) const DENIED: Status = Status(10_010);
pub(super) const EXPIRED: Status = Status(10_011);
pub(super) const GRACE: Status = Status(10_013);
pub(super) const RESOURCE: Status = Status(10_018);
pub(super) const NOFILEHANDLE: Status = Status(10_020);
pub(super) const MINOR_VERS_MISMATCH: Status = Status(10_021);
pub(super) const STALE_CLIENTID: Status = Status(10_022);
pub(super) const STALE_STATEID: Status = Status(10_023);
pub(super) const OLD_STATEID: Status = Status(10_024);
pub(super) const BAD_STATEID: Status = Status(10_025);
pub(super) const BAD_SEQID: Status = Status(10_026);
pub(super) const SYMLINK: Status = Status(10_029);
pub(super) const ATTRNOTSUPP: Status = Status(10_032);
pub(super) const NO_GRACE: Status = Status(10_033);
pub(super) const BADXDR: Status = Status(10_036);
pub(super) const LOCKS_HELD: Status = Status(10_037);
pub(super) const OPENMODE: Status = Status(10_038);
pub(super) const BADOWNER: Status = Status(10_039);
pub(super) const BADNAME: Status = Status(10_041);
pub(super) const OP_ILLEGAL: Status = Status(10_044);
pub(super) const ADMIN_REVOKED: Status = Status(10_047);
pub(super) const BADIOMODE: Status = Status(10_049);
pub(super) const BADLAYOUT: Status = Status(10_050);
pub(super) const BADSESSION: Status = Status(10_052);
pub(super) const BADSLOT: Status = Status(10_053);
pub(super) const COMPLETE_ALREADY: Status = Status(10_054);
pub(super) const NOMATCHING_LAYOUT: Status = Status(10_060);
pub(super) const RECALLCONFLICT: Status = Status(10_061);
pub(super) const UNKNOWN_LAYOUTTYPE: Status = Status(10_062);
pub(super) const SEQ_MISORDERED: Status = Status(10_063);
pub(super) const SEQUENCE_POS: Status = Status(10_064);
pub(super) const REQ_TOO_BIG: Status = Status(10_065);
pub(super) const REP_TOO_BIG: Status = Status(10_066);
pub(super) const REP_TOO_BIG_TO_CACHE: Status = Status(10_067);
pub(super) const RETRY_UNCACHED_REP: Status = Status(10_068);
pub(super) const TOO_MANY_OPS: Status = Status(10_070);
pub(super) const OP_NOT_IN_SESSION: Status = Status(10_071);
pub(super) const CLIENTID_BUSY: Status = Status(10_074);
pub(super) const PNFS_NO_LAYOUT: Status = Status(10_080);
pub(super) const NOT_ONLY_OP: Status = Status(10_081);
pub(super) const WRONG_TYPE: Status = Status(10_083);
pub(super) const UNION_NOTSUPP: Status = Status(10_090);
pub(super) const XATTR2BIG: Status = Status(10_096);

/// Why a COMPOUND ends early.
#[derive(Clone, Copy)]
pub(super) struct OpError(pub Status);

impl From<Status> for OpError {
    #[inline]
    fn from(status: Status) -> Self {
        OpError(status)
    }
}

impl From<Malformed> for OpError {
    #[inline]
    fn from(_: Malformed) -> Self {
        OpError(BADXDR)
    }
}

pub(super) type OpResult<T = ()> = Result<T, OpError>;
