//! Every operation of a mix. [`Op`] was released with those of NFSv3, and can't grow.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Op;

macro_rules! operations {
    (v3: $($old:ident)*; v4: $($(#[$doc:meta])* $new:ident $name:literal like $like:ident,)*) => {
        /// A file operation of any version. Those of [`Op`] come first, with the same numbers.
        #[derive(
            Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
        )]
        #[serde(rename_all = "snake_case")]
        #[repr(u8)]
        #[non_exhaustive]
        pub enum Operation {
            $($old,)*
            $($(#[$doc])* $new,)*
        }

        impl Operation {
            /// It grows with the type.
            #[doc(hidden)]
            pub const COUNT: usize = [$(Self::$old,)* $(Self::$new,)*].len();

            /// Every operation, at the index of its number.
            #[doc(hidden)]
            pub const ALL: [Self; Self::COUNT] = [$(Self::$old,)* $(Self::$new,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$new => $name,)*
                    _ => self.nearest().name(),
                }
            }

            /// `None` if only NFSv4 has it.
            #[inline(always)]
            pub fn op(self) -> Option<Op> {
                match self {
                    $(Self::$old => Some(Op::$old),)*
                    _ => None,
                }
            }

            /// Itself, or else the procedure that is like it in what it changes and in whether it
            /// is safe to repeat. That stands in wherever a released type has room only for an `Op`.
            #[inline]
            pub fn nearest(self) -> Op {
                match self {
                    $(Self::$old => Op::$old,)*
                    $(Self::$new => Op::$like,)*
                }
            }
        }

        impl From<Op> for Operation {
            #[inline(always)]
            fn from(op: Op) -> Self {
                match op {
                    $(Op::$old => Self::$old,)*
                }
            }
        }
    };
}

operations! {
    v3: Null Getattr Setattr Lookup Access Readlink Read Write Create Mkdir Symlink Mknod Remove
        Rmdir Rename Link Readdir Readdirplus Fsstat Fsinfo Pathconf Commit;
    v4:
    /// OPEN, and then CLOSE.
    Open "open" like Access,
    /// LOCK, and then LOCKU.
    Lock "lock" like Access,
    ReadPlus "read_plus" like Read,
    Seek "seek" like Access,
    Allocate "allocate" like Setattr,
    Deallocate "deallocate" like Setattr,
    Copy "copy" like Setattr,
    Clone "clone" like Setattr,
    Getxattr "getxattr" like Access,
    Setxattr "setxattr" like Setattr,
    Listxattrs "listxattrs" like Access,
    Removexattr "removexattr" like Remove,
}

impl Operation {
    /// The operation with this name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|it| it.name().eq_ignore_ascii_case(name))
    }

    /// Why `name` has no place in a mix, if it is the second half of an operation.
    #[doc(hidden)]
    pub fn explain_half(name: &str) -> Option<String> {
        let (half, whole) = [("close", Self::Open), ("locku", Self::Lock)]
            .into_iter()
            .find(|(half, _)| half.eq_ignore_ascii_case(name))?;
        let [first, then] = [whole.name(), half].map(str::to_uppercase);
        Some(format!("{half} is part of {whole}, which sends {first} and then {then}; use {whole}"))
    }

    /// Whether it changes anything on the server.
    pub fn modifies(self) -> bool {
        self.nearest().modifies()
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
