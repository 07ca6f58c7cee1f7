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
