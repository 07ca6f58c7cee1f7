use std::fmt;

/// A server's verdict on a call. The versions of NFS agree on the numbers that they share.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Status(pub u32);

macro_rules! statuses {
    ($($name:ident = $number:literal, $meaning:literal;)*) => {
        impl Status {
            $(pub const $name: Status = Status($number);)*

            fn name_and_meaning(self) -> Option<(&'static str, &'static str)> {
                match self.0 {
                    $($number => Some((stringify!($name), $meaning)),)*
                    _ => None,
                }
            }
        }
    };
}

statuses! {
    OK = 0, "success";
    PERM = 1, "not the owner";
    NOENT = 2, "no such file or directory";
    IO = 5, "I/O error";
    NXIO = 6, "no such device";
    ACCES = 13, "permission denied";
    EXIST = 17, "the name exists";
    XDEV = 18, "link across file systems";
    NODEV = 19, "no such device";
    NOTDIR = 20, "not a directory";
    ISDIR = 21, "is a directory";
    INVAL = 22, "invalid argument";
    FBIG = 27, "file too large";
    NOSPC = 28, "no space left";
    ROFS = 30, "read-only file system";
    MLINK = 31, "too many links";
    NAMETOOLONG = 63, "name too long";
    NOTEMPTY = 66, "directory not empty";
    DQUOT = 69, "quota exceeded";
    STALE = 70, "stale file handle";
    REMOTE = 71, "path is remote";
    BADHANDLE = 10001, "illegal file handle";
    NOT_SYNC = 10002, "the guard did not match";
    BAD_COOKIE = 10003, "stale directory cookie";
    NOTSUPP = 10004, "not supported";
    TOOSMALL = 10005, "buffer too small";
    SERVERFAULT = 10006, "server fault";
    BADTYPE = 10007, "file type not supported";
    JUKEBOX = 10008, "busy, try later";
    DENIED = 10010, "another lock conflicts";
    EXPIRED = 10011, "the lease has expired";
    LOCKED = 10012, "the file is locked";
    GRACE = 10013, "the server is in its grace period";
    FHEXPIRED = 10014, "the file handle has expired";
    SHARE_DENIED = 10015, "another open denies this one";
    WRONGSEC = 10016, "the security flavour is not accepted here";
    CLID_INUSE = 10017, "another client has this name";
    RESOURCE = 10018, "the server is short of resources";
    MOVED = 10019, "the file system is on another server";
    MINOR_VERS_MISMATCH = 10021, "this minor version is not served";
    STALE_CLIENTID = 10022, "the server has forgotten this client";
    STALE_STATEID = 10023, "the open is from before a restart";
    OLD_STATEID = 10024, "the open has changed since";
    BAD_STATEID = 10025, "the server knows no such open";
    BAD_SEQID = 10026, "an owner's sequence number is wrong";
    NOT_SAME = 10027, "the directory has changed";
    SYMLINK = 10029, "is a symbolic link";
    ATTRNOTSUPP = 10032, "attribute not supported";
    NO_GRACE = 10033, "the grace period is over";
    BADXDR = 10036, "the server could not decode the call";
    LOCKS_HELD = 10037, "locks are still held";
    OPENMODE = 10038, "the file is not open for that";
    BADNAME = 10041, "illegal name";
    OP_ILLEGAL = 10044, "no such operation";
    FILE_OPEN = 10046, "the file is open";
    ADMIN_REVOKED = 10047, "the open was revoked";
    BADIOMODE = 10049, "no layout for that kind of I/O";
    BADSESSION = 10052, "the server knows no such session";
    BADSLOT = 10053, "the session has no such slot";
    COMPLETE_ALREADY = 10054, "reclaiming has ended already";
    CONN_NOT_BOUND_TO_SESSION = 10055, "the connection does not belong to the session";
    LAYOUTTRYLATER = 10058, "no layout yet, try later";
    LAYOUTUNAVAILABLE = 10059, "the file has no layout";
    NOMATCHING_LAYOUT = 10060, "no such layout is held";
    RECALLCONFLICT = 10061, "the layout is being recalled";
    SEQ_MISORDERED = 10063, "a slot's sequence number is wrong";
    SEQUENCE_POS = 10064, "a SEQUENCE is out of place";
    REQ_TOO_BIG = 10065, "the call is too long for the session";
    REP_TOO_BIG = 10066, "the reply is too long for the session";
    REP_TOO_BIG_TO_CACHE = 10067, "the reply is too long for the session's cache";
    RETRY_UNCACHED_REP = 10068, "the reply to the first try was not kept";
    TOO_MANY_OPS = 10070, "the call has too many operations for the session";
    OP_NOT_IN_SESSION = 10071, "the call lacks a SEQUENCE";
    CLIENTID_BUSY = 10074, "the client still holds state";
    PNFS_IO_HOLE = 10075, "that range is on another data server";
    SEQ_FALSE_RETRY = 10076, "the call differs from the slot's last";
    DEADSESSION = 10078, "the session has ended";
    PNFS_NO_LAYOUT = 10080, "no layout covers that I/O";
    WRONG_TYPE = 10083, "wrong type of file";
    DELEG_REVOKED = 10087, "the delegation was revoked";
    UNION_NOTSUPP = 10090, "that kind of content is not supported";
    OFFLOAD_DENIED = 10091, "the copy is not allowed";
    OFFLOAD_NO_REQS = 10094, "the server can't copy synchronously";
    NOXATTR = 10095, "no such extended attribute";
    XATTR2BIG = 10096, "the extended attribute is too large";
}

impl Status {
    /// The RFC's name without its prefix, such as `NOENT`.
    pub fn name(self) -> Option<&'static str> {
        self.name_and_meaning().map(|(name, _)| name)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name_and_meaning() {
            Some((name, meaning)) => write!(f, "{meaning} ({name})"),
            None => write!(f, "NFS error {}", self.0),
        }
    }
}
