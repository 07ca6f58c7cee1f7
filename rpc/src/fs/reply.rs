use super::{Stability, Status};
use crate::xdr::{Decoder, Malformed};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileKind {
    Regular,
    Directory,
    Symlink,
    Fifo,
    Other,
}

impl FileKind {
    /// As versions 3 and 4 number them.
    #[inline(always)]
    pub(crate) fn from_number(number: u32) -> Self {
        match number {
            1 => FileKind::Regular,
            2 => FileKind::Directory,
            5 => FileKind::Symlink,
            7 => FileKind::Fifo,
            _ => FileKind::Other,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Attrs {
    pub kind: FileKind,
    /// The permission bits alone.
    pub mode: u32,
    pub links: u32,
    pub size: u64,
    pub file_system: u64,
    pub file_id: u64,
    pub modified_seconds: u64,
}

/// What is free for the caller. A server that counts no inodes gives `None`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Space {
    /// 0 if the server does not say how much is free.
    pub total_bytes: u64,
    pub free_bytes: u64,
    pub free_files: Option<u64>,
}

/// The most data that one call may carry.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TransferLimits {
    pub read_bytes: u32,
    pub write_bytes: u32,
}

/// A call's results.
#[derive(Debug, Clone)]
pub struct Reply<'a> {
    pub status: Status,
    /// Those of the file that the call named, found or made, if the server sent them.
    pub attrs: Option<Attrs>,
    pub body: Body<'a>,
}

/// The results that are particular to an operation. A failed call has none.
#[derive(Debug, Clone)]
#[rustfmt::skip]
pub enum Body<'a> {
    None,
    /// From LOOKUP, and from a call that made a file, if the server chose to send it.
    Handle(&'a [u8]),
    Access { granted: u32 },
    Target(&'a [u8]),
    /// `data` is as much of the `len` bytes as the receiver kept.
    Read { len: u32, eof: bool, data: &'a [u8] },
    /// `stable` means FILE_SYNC. DATA_SYNC leaves the file's metadata to a COMMIT.
    Written { len: u32, stable: bool, verifier: u64 },
    Committed { verifier: u64 },
    Listing(Listing<'a>),
    Space(Space),
    Limits(TransferLimits),
    PathLimits { name_max: u32, link_max: u32 },
}

impl Body<'_> {
    /// As versions 3 and 4 encode it. It is stable from the level `enough` on.
    #[inline]
    pub(crate) fn written(input: &mut Decoder<'_>, enough: Stability) -> Result<Self, Malformed> {
        let (len, committed) = (input.u32()?, input.u32()?);
        if committed > Stability::FileSync as u32 {
            return Err(Malformed);
        }
        let stable = committed >= enough as u32;
        Ok(Body::Written { len, stable, verifier: input.u64()? })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DirEntry<'a> {
    pub name: &'a [u8],
    pub cookie: u64,
    pub attrs: Option<Attrs>,
    pub handle: Option<&'a [u8]>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Listed<'a> {
    Entry(DirEntry<'a>),
    /// The page ends here, and the directory too if `eof`.
    End {
        eof: bool,
    },
}

/// One page of a directory, decoded only as far as it is read.
#[derive(Debug, Clone)]
pub struct Listing<'a> {
    pub verifier: u64,
    pub(crate) entries: Decoder<'a>,
    pub(crate) decode_entry: fn(&mut Decoder<'a>) -> Result<DirEntry<'a>, Malformed>,
}

impl<'a> Listing<'a> {
    /// The page whose entries start at `input`.
    #[inline]
    pub(crate) fn at(
        verifier: u64,
        input: &Decoder<'a>,
        decode_entry: fn(&mut Decoder<'a>) -> Result<DirEntry<'a>, Malformed>,
    ) -> Result<Body<'a>, Malformed> {
        // Even an empty page says that it has no entry, and whether it is the last.
        input.clone().array::<8>()?;
        Ok(Body::Listing(Listing { verifier, entries: input.clone(), decode_entry }))
    }

    pub fn read(&mut self) -> Result<Listed<'a>, Malformed> {
        if self.entries.bool()? {
            (self.decode_entry)(&mut self.entries).map(Listed::Entry)
        } else {
            self.entries.bool().map(|eof| Listed::End { eof })
        }
    }

    /// The cookie at which the next page starts, and how many entries lie before it in this one.
    /// `None` at the directory's end, and after a page with no entry, as on Linux.
    #[doc(hidden)]
    #[inline]
    pub fn continuation(&self) -> Result<Option<(u64, u32)>, Malformed> {
        const NO_ENTRY_AND_EOF: [u8; 8] = [0, 0, 0, 0, 0, 0, 0, 1];
        // A listing ends its reply, so the usual last page need not be walked.
        let is_whole = self.entries.is_whole();
        if is_whole && self.entries.rest().ends_with(&NO_ENTRY_AND_EOF) {
            return Ok(None);
        }
        let (mut page, mut next) = (self.clone(), None);
        for entries in 1.. {
            match page.read() {
                Ok(Listed::Entry(entry)) => next = Some((entry.cookie, entries)),
                Ok(Listed::End { eof }) => return Ok(next.filter(|_| !eof)),
                // The server sent more than was asked for, and the rest was not kept.
                Err(_) if !is_whole && next.is_some() => break,
                Err(malformed) => return Err(malformed),
            }
        }
        Ok(next)
    }
}
