//! Reads the structures that arguments are made of.

use nfsload_rpc::xdr::Decoder;

use super::{BLOCK, CHARACTER, FIFO, SOCKET, TYPE_BITS};
use crate::backend::{DirOp, HANDLE_BYTES, Kind, New, Sattr, SetTime, Time};
use crate::protocol::common::{Decoded, UNLIMITED};

/// A field of `sattr` that is to be left alone.
const UNSET: u32 = u32::MAX;
/// By custom, this impossible count of microseconds asks for the server's time.
const SERVER_TIME: u32 = 1_000_000;

#[inline]
pub(super) fn handle<'a>(input: &mut Decoder<'a>) -> Decoded<&'a [u8]> {
    input.fixed(HANDLE_BYTES)
}

#[inline]
pub(super) fn dirop<'a>(input: &mut Decoder<'a>) -> Decoded<DirOp<'a>> {
    Ok(DirOp { directory: handle(input)?, name: input.opaque(UNLIMITED)? })
}

fn setting(input: &mut Decoder<'_>) -> Decoded<Option<u32>> {
    input.u32().map(|value| (value != UNSET).then_some(value))
}

fn set_time(input: &mut Decoder<'_>) -> Decoded<SetTime> {
    Ok(match (setting(input)?, setting(input)?) {
        (Some(_), Some(SERVER_TIME)) => SetTime::Now,
        (Some(seconds), Some(microseconds)) => {
            SetTime::To(Time { seconds, nanoseconds: microseconds.saturating_mul(1000) })
        }
        _ => SetTime::Keep,
    })
}

/// `sattr`
pub(super) fn sattr(input: &mut Decoder<'_>) -> Decoded<Sattr> {
    Ok(Sattr {
        mode: setting(input)?,
        uid: setting(input)?,
        gid: setting(input)?,
        size: setting(input)?.map(u64::from),
        accessed: set_time(input)?,
        modified: set_time(input)?,
    })
}

/// There is no MKNOD: by custom the mode gives the type, and the size a device's numbers.
pub(super) fn to_create(sattr: &Sattr) -> New<'static> {
    let device = sattr.size.map(|numbers| [numbers as u32 >> 8, numbers as u32 & 0xff]);
    match (sattr.mode.unwrap_or(0) & TYPE_BITS, device) {
        (CHARACTER, Some(device)) => New::Special(Kind::Character, device),
        (BLOCK, Some(device)) => New::Special(Kind::Block, device),
        (CHARACTER | FIFO, _) => New::Special(Kind::Fifo, [0; 2]),
        (SOCKET, _) => New::Special(Kind::Socket, [0; 2]),
        _ => New::File,
    }
}
