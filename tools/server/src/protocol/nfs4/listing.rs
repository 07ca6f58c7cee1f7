//! READDIR: as many entries as fit.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::attributes::{self, bitmap};
use super::compound::{Compound, Context};
use super::error::{OpError, OpResult};
use crate::backend::{FileSystem, MAX_TRANSFER_BYTES};
use crate::output::Output;
use crate::protocol::common::{COOKIE_VERIFIER, TAIL_BYTES, write_entries};

/// This version lists neither `.` nor `..`, whose cookies are 1 and 2.
const AFTER_DOTS: u64 = 2;

impl<F: FileSystem> Compound<'_, '_, F> {
    pub(super) fn list(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (cookie, _verifier, _names_bytes) = (input.u64()?, input.u64()?, input.u32()?);
        let (total_bytes, asked) =
            (input.u32()?.min(MAX_TRANSFER_BYTES), (bitmap(input)?.0, context.minor_version));
        let (directory, fs) = (context.current()?, &*self.fs);
        if (1..=AFTER_DOTS).contains(&cookie) {
            return Err(OpError(Status::BAD_COOKIE));
        }
        let list = |out: &mut Output<'_>| {
            let limit = out.position() + total_bytes as usize;
            let first = out.u64(COOKIE_VERIFIER).position();
            write_entries(fs, (directory, cookie.max(AFTER_DOTS)), limit, out, |entry, out| {
                out.bool(true).u64(entry.cookie).opaque(entry.name);
                attributes::write(asked, &entry.object, (fs, self.params), out);
                true
            })?;
            if first + TAIL_BYTES > limit { Err(OpError(Status::TOOSMALL)) } else { Ok(()) }
        };
        if F::KEEPS_DATA {
            list(self.out)
        } else {
            self.cache.write((asked, Some(total_bytes)), self.out, list)
        }
    }
}
