//! Attributes: which are asked for, and how they are set and read.

use crate::fs::{Attrs, Change, FileKind, MAX_HANDLE_BYTES, PERMISSION_BITS};
use crate::xdr::{Decoder, Encoder, Malformed, u32_at};

const TYPE: u64 = 1 << 1;
const CHANGE: u64 = 1 << 3;
const SIZE: u64 = 1 << 4;
const FSID: u64 = 1 << 8;
const LEASE_TIME: u64 = 1 << 10;
const RDATTR_ERROR: u64 = 1 << 11;
const FILEHANDLE: u64 = 1 << 19;
const FILEID: u64 = 1 << 20;
const FILES_AVAIL: u64 = 1 << 21;
const FILES_FREE: u64 = 1 << 22;
const FILES_TOTAL: u64 = 1 << 23;
const MAXFILESIZE: u64 = 1 << 27;
const MAXLINK: u64 = 1 << 28;
const MAXNAME: u64 = 1 << 29;
const MAXREAD: u64 = 1 << 30;
const MAXWRITE: u64 = 1 << 31;
const MODE: u64 = 1 << 33;
const NUMLINKS: u64 = 1 << 35;
const OWNER: u64 = 1 << 36;
const OWNER_GROUP: u64 = 1 << 37;
const RAWDEV: u64 = 1 << 41;
const SPACE_AVAIL: u64 = 1 << 42;
const SPACE_FREE: u64 = 1 << 43;
const SPACE_TOTAL: u64 = 1 << 44;
const SPACE_USED: u64 = 1 << 45;
const TIME_ACCESS: u64 = 1 << 47;
const TIME_METADATA: u64 = 1 << 52;
const TIME_MODIFY: u64 = 1 << 53;
const TIME_MODIFY_SET: u64 = 1 << 54;
const MOUNTED_ON_FILEID: u64 = 1 << 55;
pub(super) const FS_LAYOUT_TYPES: u64 = 1 << 62;

/// What keeps a client's cache of a file's data right.
pub(super) const CHANGES: u64 = CHANGE | SIZE | SPACE_USED | TIME_METADATA | TIME_MODIFY;
/// What `stat` needs.
#[rustfmt::skip]
pub(super) const STAT: u64 = CHANGES | TYPE | FSID | FILEID | MODE | NUMLINKS | OWNER | OWNER_GROUP
    | RAWDEV | TIME_ACCESS | MOUNTED_ON_FILEID;
pub(super) const ENTRY: u64 = RDATTR_ERROR | MOUNTED_ON_FILEID;
pub(super) const ENTRY_PLUS: u64 = ENTRY | STAT | FILEHANDLE;
pub(super) const SPACE: u64 =
    FILES_AVAIL | FILES_FREE | FILES_TOTAL | SPACE_AVAIL | SPACE_FREE | SPACE_TOTAL;
pub(super) const LIMITS: u64 = LEASE_TIME | MAXFILESIZE | MAXREAD | MAXWRITE;
pub(super) const PATH_LIMITS: u64 = MAXLINK | MAXNAME;

const MAX_OWNER_BYTES: usize = 1024;
const SET_TO_SERVER_TIME: u32 = 0;

#[inline]
pub(super) fn encode_bitmap(bits: u64, out: &mut Encoder<'_>) {
    out.u32(2).u32(bits as u32).u32((bits >> 32) as u32);
}

#[inline]
pub(super) fn encode_change(change: Change, out: &mut Encoder<'_>) {
    let Change { mode, size, touch } = change;
    let bit_if = |wanted: bool, bit| if wanted { bit } else { 0 };
    let bits = bit_if(size.is_some(), SIZE) | bit_if(mode.is_some(), MODE);
    encode_bitmap(bits | bit_if(touch, TIME_MODIFY_SET), out);
    let start = out.u32(0).position();
    size.map(|size| out.u64(size));
    mode.map(|mode| out.u32(mode));
    touch.then(|| out.u32(SET_TO_SERVER_TIME));
    out.patch(start - 4, (out.position() - start) as u32);
}

/// Its first 64 bits, and whether any later one is set.
#[inline(always)]
pub(super) fn bitmap(input: &mut Decoder<'_>) -> Result<(u64, bool), Malformed> {
    let (mut bits, mut has_more) = (0, false);
    for index in 0..input.u32()? {
        match (index, input.u32()?) {
            (0 | 1, word) => bits |= u64::from(word) << (32 * index),
            (_, word) => has_more |= word != 0,
        }
    }
    Ok((bits, has_more))
}

/// The values that a server sent, to be taken in the order of their numbers. It may leave any out.
pub(super) struct Values<'a> {
    bits: u64,
    input: Decoder<'a>,
}

impl<'a> Values<'a> {
    /// Fails on an attribute outside `asked`, whose length is not known.
    #[inline(always)]
    pub(super) fn new(input: &mut Decoder<'a>, asked: u64) -> Result<Self, Malformed> {
        match bitmap(input)? {
            (bits, false) if bits & !asked == 0 => {
                Ok(Self { bits, input: Decoder::new(input.opaque(usize::MAX)?) })
            }
            _ => Err(Malformed),
        }
    }

    #[inline(always)]
    fn take<T>(
        &mut self,
        bit: u64,
        read: impl FnOnce(&mut Decoder<'a>) -> Result<T, Malformed>,
    ) -> Result<Option<T>, Malformed> {
        if self.bits & bit == 0 { Ok(None) } else { read(&mut self.input).map(Some) }
    }

    /// The attributes, if they include type and size, and the handle.
    #[inline(always)]
    pub(super) fn file(mut self) -> Result<(Option<Attrs>, Option<&'a [u8]>), Malformed> {
        let kind = self.take(TYPE, Decoder::u32)?;
        self.take(CHANGE, Decoder::array::<8>)?;
        let size = self.take(SIZE, Decoder::u64)?;
        let file_system = self.take(FSID, Decoder::array::<16>)?.map(|id| u128::from_be_bytes(*id));
        self.take(RDATTR_ERROR, Decoder::array::<4>)?;
        let handle = self.take(FILEHANDLE, handle)?;
        let file_id = self.take(FILEID, Decoder::u64)?;
        let mode = self.take(MODE, Decoder::u32)?;
        let links = self.take(NUMLINKS, Decoder::u32)?;
        self.take(OWNER, owner)?;
        self.take(OWNER_GROUP, owner)?;
        self.take(RAWDEV, Decoder::array::<8>)?;
        self.take(SPACE_USED, Decoder::array::<8>)?;
        self.take(TIME_ACCESS, Decoder::array::<12>)?;
        self.take(TIME_METADATA, Decoder::array::<12>)?;
        let modified = self.take(TIME_MODIFY, seconds)?;
        let attrs = kind.zip(size).map(|(kind, size)| Attrs {
            kind: FileKind::from_number(kind),
            mode: mode.unwrap_or(0) & PERMISSION_BITS,
            links: links.unwrap_or(1),
            size,
            file_system: file_system
                .map_or(0, |id| (id >> 64) as u64 ^ (id as u64).rotate_left(32)),
            file_id: file_id.unwrap_or(0),
            modified_seconds: modified.unwrap_or(0),
        });
        Ok((attrs, handle))
    }

    /// Files available, free and in all; then the same of bytes.
    pub(super) fn space(mut self) -> Result<[Option<u64>; 6], Malformed> {
        let bits = [FILES_AVAIL, FILES_FREE, FILES_TOTAL, SPACE_AVAIL, SPACE_FREE, SPACE_TOTAL];
        let mut values = [None; 6];
        for (value, bit) in values.iter_mut().zip(bits) {
            *value = self.take(bit, Decoder::u64)?;
        }
        Ok(values)
    }

    /// The lease in seconds, and the longest READ and WRITE. 0 stands for what was left out.
    pub(super) fn limits(mut self) -> Result<[u32; 3], Malformed> {
        let capped = |input: &mut Decoder<'a>| Ok(input.u64()?.try_into().unwrap_or(u32::MAX));
        let lease = self.take(LEASE_TIME, Decoder::u32)?;
        self.take(MAXFILESIZE, Decoder::array::<8>)?;
        let (read, write) = (self.take(MAXREAD, capped)?, self.take(MAXWRITE, capped)?);
        Ok([lease, read, write].map(Option::unwrap_or_default))
    }

    /// The most links, and the longest name.
    pub(super) fn path_limits(mut self) -> Result<[u32; 2], Malformed> {
        let (links, name) = (self.take(MAXLINK, Decoder::u32)?, self.take(MAXNAME, Decoder::u32)?);
        Ok([links, name].map(Option::unwrap_or_default))
    }
}

/// The values of exactly [`STAT`], taken in runs of a fixed length.
#[inline(always)]
pub(super) fn stat(mut input: Decoder<'_>) -> Option<Attrs> {
    let head: &[u8; 52] = input.array().ok()?;
    owner(&mut input).ok()?;
    owner(&mut input).ok()?;
    let tail: &[u8; 52] = input.array().ok()?;
    let long = |bytes, at| u64::from(u32_at(bytes, at)) << 32 | u64::from(u32_at(bytes, at + 4));
    Some(Attrs {
        kind: FileKind::from_number(u32_at(head, 0)),
        mode: u32_at(head, 44) & PERMISSION_BITS,
        links: u32_at(head, 48),
        size: long(head, 12),
        file_system: long(head, 20) ^ long(head, 28).rotate_left(32),
        file_id: long(head, 36),
        modified_seconds: long(tail, 40),
    })
}

#[inline(always)]
fn owner<'a>(input: &mut Decoder<'a>) -> Result<&'a [u8], Malformed> {
    input.opaque(MAX_OWNER_BYTES)
}

#[inline(always)]
fn seconds(input: &mut Decoder<'_>) -> Result<u64, Malformed> {
    let (seconds, _nanoseconds) = (input.u64()?, input.u32()?);
    Ok(seconds)
}

#[inline]
pub(super) fn handle<'a>(input: &mut Decoder<'a>) -> Result<&'a [u8], Malformed> {
    Some(input.opaque(MAX_HANDLE_BYTES)?).filter(|handle| !handle.is_empty()).ok_or(Malformed)
}
