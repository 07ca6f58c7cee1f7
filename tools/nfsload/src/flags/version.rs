//! A version of NFS as a user names it.

use std::fmt;

use nfsload_rpc::Version;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AskedVersion {
    Exactly(Version),
    /// The highest of NFSv4 that the server has.
    AnyMinor,
}

impl AskedVersion {
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        let all = [Version::V2, Version::V3, Version::V40, Version::V41, Version::V42];
        let exact = all.into_iter().find(|version| version.to_string() == text).map(Self::Exactly);
        exact.or((text == "4").then_some(Self::AnyMinor)).ok_or("choose 2, 3, 4, 4.0, 4.1 or 4.2")
    }

    pub(super) fn highest(self) -> Version {
        if let Self::Exactly(version) = self { version } else { Version::V42 }
    }
}

impl From<Version> for AskedVersion {
    fn from(version: Version) -> Self {
        Self::Exactly(version)
    }
}

impl fmt::Display for AskedVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Exactly(version) = self { version.fmt(f) } else { f.pad("4") }
    }
}
