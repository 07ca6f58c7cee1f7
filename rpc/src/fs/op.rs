use std::fmt;

use serde::{Deserialize, Serialize};

/// A file operation, named and numbered as NFSv3's procedures are. [`super::Operation`] has
/// those of NFSv4 too.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
#[repr(u8)]
pub enum Op {
    #[default]
    Null,
    Getattr,
    Setattr,
    Lookup,
    Access,
    Readlink,
    Read,
    Write,
    Create,
    Mkdir,
    Symlink,
    Mknod,
    Remove,
    Rmdir,
    Rename,
    Link,
    Readdir,
    Readdirplus,
    Fsstat,
    Fsinfo,
    Pathconf,
    Commit,
}

impl Op {
    pub const COUNT: usize = 22;

    /// Every operation, at the index of its number.
    #[rustfmt::skip]
    pub const ALL: [Op; Op::COUNT] = [
        Op::Null, Op::Getattr, Op::Setattr, Op::Lookup, Op::Access, Op::Readlink,
        Op::Read, Op::Write, Op::Create, Op::Mkdir, Op::Symlink, Op::Mknod,
        Op::Remove, Op::Rmdir, Op::Rename, Op::Link, Op::Readdir, Op::Readdirplus,
        Op::Fsstat, Op::Fsinfo, Op::Pathconf, Op::Commit,
    ];

    pub fn name(self) -> &'static str {
        #[rustfmt::skip]
        const NAMES: [&str; Op::COUNT] = [
            "null", "getattr", "setattr", "lookup", "access", "readlink", "read", "write",
            "create", "mkdir", "symlink", "mknod", "remove", "rmdir", "rename", "link",
            "readdir", "readdirplus", "fsstat", "fsinfo", "pathconf", "commit",
        ];
        NAMES[self as usize]
    }

    /// The operation with this name, in any letter case.
    pub fn from_name(name: &str) -> Option<Op> {
        Op::ALL.into_iter().find(|op| op.name().eq_ignore_ascii_case(name))
    }

    /// Whether it adds, removes or moves a name, so that running it twice differs from once.
    pub fn changes_names(self) -> bool {
        (Op::Create..=Op::Link).contains(&self)
    }

    /// Whether it changes anything on the server.
    pub fn modifies(self) -> bool {
        self.changes_names() || matches!(self, Op::Setattr | Op::Write | Op::Commit)
    }
}

impl fmt::Display for Op {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
