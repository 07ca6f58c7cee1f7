//! Extended attributes (RFC 8276).

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::{Decoder, padded};

use super::compound::{Compound, Context};
use super::error::{BADXDR, OpError, OpResult, XATTR2BIG};
use crate::backend::{FileSystem, MAX_NAME_BYTES, MAX_TRANSFER_BYTES, SetXattr};

/// As in Linux.
const MAX_VALUE_BYTES: usize = 64 << 10;
/// A listing's cookie, its count of keys and `eof`.
const LISTING_BYTES: usize = 16;

fn key<'a>(input: &mut Decoder<'a>) -> OpResult<&'a [u8]> {
    match input.opaque(usize::MAX)? {
        b"" => Err(OpError(Status::INVAL)),
        key if key.len() > MAX_NAME_BYTES => Err(OpError(Status::NAMETOOLONG)),
        key => Ok(key),
    }
}

impl<F: FileSystem> Compound<'_, '_, F> {
    pub(super) fn getxattr(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        self.out.opaque(self.fs.xattr(context.current()?, key(input)?)?);
        Ok(())
    }

    pub(super) fn setxattr(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let options = [SetXattr::Either, SetXattr::Create, SetXattr::Replace];
        let (how, key) = (*options.get(input.u32()? as usize).ok_or(BADXDR)?, key(input)?);
        let ((len, value), object) = (Self::payload(input)?, context.current()?);
        if len as usize > MAX_VALUE_BYTES {
            return Err(OpError(XATTR2BIG));
        }
        let before = self.change_of(object)?;
        self.fs.set_xattr(object, how, key, value)?;
        self.write_change(object, before)
    }

    /// A cookie counts the keys that have been listed.
    pub(super) fn listxattrs(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (cookie, max_bytes) = (input.u64()?, input.u32()?.min(MAX_TRANSFER_BYTES) as usize);
        let keys = self.fs.xattr_keys(context.current()?)?;
        let (left, mut bytes) = (keys.get(cookie as usize..).unwrap_or_default(), LISTING_BYTES);
        let fitting = left.iter().take_while(|key| {
            bytes += 4 + padded(key.len());
            bytes <= max_bytes
        });
        let count = fitting.count();
        if max_bytes < LISTING_BYTES || count == 0 && !left.is_empty() {
            return Err(OpError(Status::TOOSMALL));
        }
        self.out.u64(cookie + count as u64).u32(count as u32);
        left[..count].iter().for_each(|key| _ = self.out.opaque(key));
        self.out.bool(count == left.len());
        Ok(())
    }

    pub(super) fn removexattr(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (key, object) = (key(input)?, context.current()?);
        let before = self.change_of(object)?;
        self.fs.remove_xattr(object, key)?;
        self.write_change(object, before)
    }
}
