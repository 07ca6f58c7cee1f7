//! The back channel (RFC 8881, section 20): a server's calls, and our answers to them.

use super::attributes::handle;
use super::pnfs::DeviceId;
use super::sessions::{CALLBACK_OPERATIONS, CALLBACK_PROGRAM};
use super::{Sequence, SessionId, StateId};
use crate::fs::Status;
use crate::xdr::{Decoder, Encoder, Malformed};

/// Holds any answer, since a long tag is left out of it.
pub const MAX_ANSWER_BYTES: usize = 256;
const MAX_TAG_BYTES: usize = 128;
const MAX_AUTH_BYTES: usize = 400;
const PROG_UNAVAIL: u32 = 1;
const PROC_UNAVAIL: u32 = 3;
const GARBAGE_ARGS: u32 = 4;

const CB_GETATTR: u32 = 3;
const CB_RECALL: u32 = 4;
const CB_LAYOUTRECALL: u32 = 5;
const CB_RECALL_ANY: u32 = 8;
const CB_RECALL_SLOT: u32 = 10;
const CB_SEQUENCE: u32 = 11;
const CB_NOTIFY_DEVICEID: u32 = 14;
const CB_OFFLOAD: u32 = 15;
const CB_ILLEGAL: u32 = 10_044;
/// In CB_RECALL_ANY's mask: the files layout, and flexible files for reading and for writing.
const LAYOUT_BITS: u32 = 1 << 3 | 0b11 << 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Callback<'a> {
    Sequence(Sequence),
    RecallLayout {
        file: &'a [u8],
        state: StateId,
    },
    /// Those of the file system, or all.
    RecallLayouts,
    /// It would like no more than this many kept.
    RecallAnyLayouts {
        keep: u32,
    },
    /// It has changed, or is gone.
    RecallDevice(DeviceId),
    RecallSlots {
        target_highest: u32,
    },
}

/// Writes the answer to an RPC call, having shown `act` each thing that it asks. Fails if the
/// message is too short to be answered.
pub fn answer<'a>(
    mut call: Decoder<'a>,
    out: &mut Encoder<'_>,
    mut act: impl FnMut(Callback<'a>) -> Status,
) -> Result<(), Malformed> {
    let (xid, _kind_and_rpc_version) = (call.u32()?, call.u64()?);
    let (program, _version, procedure) = (call.u32()?, call.u32()?, call.u32()?);
    for _credential_and_verifier in 0..2 {
        let _flavor_and_body = (call.u32()?, call.opaque(MAX_AUTH_BYTES)?);
    }
    let (reply, accepted, no_verifier) = (1, 0, 0);
    out.u32(xid).u32(reply).u32(accepted).u64(no_verifier);
    let head = call.opaque(usize::MAX).and_then(|tag| Ok((tag, call.u64()?, call.u32()?)));
    match (program, procedure, head) {
        (CALLBACK_PROGRAM, 0, _) => _ = out.u32(0),
        (CALLBACK_PROGRAM, 1, Ok((tag, _minor_version_and_ident, count))) => {
            let status_at = out.u32(0).position();
            let tag = if tag.len() <= MAX_TAG_BYTES { tag } else { b"" };
            let count_at = out.u32(0).opaque(tag).position();
            out.u32(0);
            let mut status =
                if count > CALLBACK_OPERATIONS { Status::TOO_MANY_OPS } else { Status::OK };
            for index in (0..count).take(if status == Status::OK { usize::MAX } else { 0 }) {
                status = operation(index == 0, &mut call, out, &mut act);
                out.patch(count_at, index + 1);
                if status != Status::OK {
                    break;
                }
            }
            out.patch(status_at, status.0);
        }
        (CALLBACK_PROGRAM, 1, Err(_)) => _ = out.u32(GARBAGE_ARGS),
        (CALLBACK_PROGRAM, ..) => _ = out.u32(PROC_UNAVAIL),
        _ => _ = out.u32(PROG_UNAVAIL),
    }
    Ok(())
}

fn operation<'a>(
    is_first: bool,
    call: &mut Decoder<'a>,
    out: &mut Encoder<'_>,
    act: &mut impl FnMut(Callback<'a>) -> Status,
) -> Status {
    let number = call.u32().ok().filter(|it| (CB_GETATTR..=CB_OFFLOAD).contains(it));
    let status_at = out.u32(number.unwrap_or(CB_ILLEGAL)).position();
    out.u32(0);
    let status = match (number, is_first) {
        (None, _) => Ok(Status::OP_ILLEGAL),
        (Some(CB_SEQUENCE), true) => sequence(call).map(|sequence| {
            let status = act(Callback::Sequence(sequence));
            if status == Status::OK {
                let (highest_slot, target_highest_slot) = (0, 0);
                out.fixed(&sequence.session.bytes()).u32(sequence.number).u32(sequence.slot);
                out.u32(highest_slot).u32(target_highest_slot);
            }
            status
        }),
        (Some(CB_SEQUENCE), false) => Ok(Status::SEQUENCE_POS),
        (_, true) => Ok(Status::OP_NOT_IN_SESSION),
        (Some(number), false) => request(number, call, act),
    };
    let status = status.unwrap_or(Status::BADXDR);
    out.patch(status_at, status.0);
    status
}

fn sequence(call: &mut Decoder<'_>) -> Result<Sequence, Malformed> {
    let (session, number, slot) = (SessionId::decode(call)?, call.u32()?, call.u32()?);
    let _highest_slot_and_caching = call.u64()?;
    // A recall that overtakes its layout is put off by other means, so the referring calls go unread.
    for _ in 0..call.u32()? {
        SessionId::decode(call)?;
        (0..call.u32()?).try_for_each(|_| call.u64().map(drop))?;
    }
    Ok(Sequence { session, number, slot })
}

fn request<'a>(
    number: u32,
    call: &mut Decoder<'a>,
    act: &mut impl FnMut(Callback<'a>) -> Status,
) -> Result<Status, Malformed> {
    const OF_ONE_FILE: u32 = 1;
    Ok(match number {
        CB_LAYOUTRECALL => {
            let _type_mode_and_change = call.array::<12>()?;
            if call.u32()? != OF_ONE_FILE {
                return Ok(act(Callback::RecallLayouts));
            }
            let (file, _range) = (handle(call)?, call.array::<16>()?);
            act(Callback::RecallLayout { file, state: StateId(*call.array()?) })
        }
        CB_RECALL_ANY => {
            let (keep, mask) = (call.u32()?, if call.u32()? > 0 { call.u32()? } else { 0 });
            if mask & LAYOUT_BITS == 0 {
                Status::OK
            } else {
                act(Callback::RecallAnyLayouts { keep })
            }
        }
        CB_RECALL_SLOT => act(Callback::RecallSlots { target_highest: call.u32()? }),
        CB_NOTIFY_DEVICEID => {
            for _ in 0..call.u32()? {
                (0..call.u32()?).try_for_each(|_| call.u32().map(drop))?;
                let mut change = Decoder::new(call.opaque(usize::MAX)?);
                let (_layout_type, device) = (change.u32()?, DeviceId(*change.array()?));
                act(Callback::RecallDevice(device));
            }
            Status::OK
        }
        // Each delegation is returned as soon as it comes.
        CB_RECALL => Status::OK,
        CB_GETATTR => Status::BADHANDLE,
        _ => Status::NOTSUPP,
    })
}
