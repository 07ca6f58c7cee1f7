//! The server's side of ONC-RPC (RFC 5531).

use nfsload_rpc::xdr::{Decoder, Malformed};

use crate::backend::{MAX_TRANSFER_BYTES, Owner};
use crate::output::Output;

pub(crate) const AUTH_NONE: u32 = 0;
pub(crate) const AUTH_SYS: u32 = 1;
/// Room for the longest RPC header and arguments, apart from WRITE's data.
pub(crate) const MAX_HEAD_BYTES: usize = 8 << 10;
pub(crate) const MAX_CALL_BYTES: usize = MAX_HEAD_BYTES + MAX_TRANSFER_BYTES as usize;
/// What [`call_xid`] reads.
pub(crate) const XID_AND_TYPE_BYTES: usize = 8;
const RPC_VERSION: u32 = 2;
const CALL: u32 = 0;
const REPLY: u32 = 1;
const MSG_ACCEPTED: u32 = 0;
const MSG_DENIED: u32 = 1;
pub(crate) const MAX_AUTH_BYTES: usize = 400;
const MAX_MACHINE_BYTES: usize = 255;
const MAX_GROUPS: u32 = 16;
const NOBODY: Owner = Owner { uid: 65534, gid: 65534 };

pub(crate) struct Header<'a> {
    pub program: u32,
    pub version: u32,
    pub procedure: u32,
    pub machine: &'a [u8],
    pub caller: Owner,
}

/// Why a call was not run.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Refusal {
    RpcVersion,
    Credential,
    Program,
    Version { low: u32, high: u32 },
    Procedure,
    Arguments,
}

impl From<Malformed> for Refusal {
    fn from(_: Malformed) -> Self {
        Refusal::Arguments
    }
}

/// Reads the XID, if the message is a call.
#[inline(always)]
pub(crate) fn call_xid(input: &mut Decoder<'_>) -> Option<u32> {
    let xid = input.u32().ok()?;
    (input.u32() == Ok(CALL)).then_some(xid)
}

/// Reads from after [`call_xid`] up to the arguments.
#[inline(always)]
pub(crate) fn header<'a>(input: &mut Decoder<'a>) -> Result<Header<'a>, Refusal> {
    if input.u32()? != RPC_VERSION {
        return Err(Refusal::RpcVersion);
    }
    let (program, version, procedure) = (input.u32()?, input.u32()?, input.u32()?);
    let (machine, caller) = caller(input).map_err(|_| Refusal::Credential)?;
    Ok(Header { program, version, procedure, machine, caller })
}

#[inline(always)]
fn caller<'a>(input: &mut Decoder<'a>) -> Result<(&'a [u8], Owner), Malformed> {
    let (flavor, mut body) = (input.u32()?, Decoder::new(input.opaque(MAX_AUTH_BYTES)?));
    let _verifier = (input.u32()?, input.opaque(MAX_AUTH_BYTES)?);
    match flavor {
        AUTH_NONE => Ok((b"anonymous", NOBODY)),
        AUTH_SYS => {
            let (_stamp, machine) = (body.u32()?, body.opaque(MAX_MACHINE_BYTES)?);
            let owner = Owner { uid: body.u32()?, gid: body.u32()? };
            match body.u32()? {
                groups @ 0..=MAX_GROUPS => body.fixed(groups as usize * 4)?,
                _ => return Err(Malformed),
            };
            Ok((machine, owner))
        }
        _ => Err(Malformed),
    }
}

/// Writes the header of a successful reply, which the results follow.
#[inline(always)]
pub(crate) fn accept(xid: u32, out: &mut Output<'_>) {
    // After the XID and REPLY: MSG_ACCEPTED, an empty AUTH_NONE verifier and SUCCESS, all zero.
    let mut header = [0; 24];
    header[..4].copy_from_slice(&xid.to_be_bytes());
    header[4..8].copy_from_slice(&REPLY.to_be_bytes());
    out.bytes(&header);
}

#[cold]
pub(crate) fn refuse(xid: u32, refusal: Refusal, out: &mut Output<'_>) {
    const RPC_MISMATCH: u32 = 0;
    const AUTH_ERROR: u32 = 1;
    const AUTH_BADCRED: u32 = 1;
    const PROG_UNAVAIL: u32 = 1;
    const PROG_MISMATCH: u32 = 2;
    const PROC_UNAVAIL: u32 = 3;
    const GARBAGE_ARGS: u32 = 4;
    let words: &[u32] = match refusal {
        Refusal::RpcVersion => &[MSG_DENIED, RPC_MISMATCH, RPC_VERSION, RPC_VERSION],
        Refusal::Credential => &[MSG_DENIED, AUTH_ERROR, AUTH_BADCRED],
        Refusal::Program => &[MSG_ACCEPTED, AUTH_NONE, 0, PROG_UNAVAIL],
        Refusal::Version { low, high } => &[MSG_ACCEPTED, AUTH_NONE, 0, PROG_MISMATCH, low, high],
        Refusal::Procedure => &[MSG_ACCEPTED, AUTH_NONE, 0, PROC_UNAVAIL],
        Refusal::Arguments => &[MSG_ACCEPTED, AUTH_NONE, 0, GARBAGE_ARGS],
    };
    out.u32(xid).u32(REPLY);
    for &word in words {
        out.u32(word);
    }
}

/// Writes the header of a callback to a program, version and procedure.
pub(crate) fn call(xid: u32, to: [u32; 3], credential: &(u32, Vec<u8>), out: &mut Output<'_>) {
    out.u32(xid).u32(CALL).u32(RPC_VERSION).u32(to[0]).u32(to[1]).u32(to[2]);
    out.u32(credential.0).opaque(&credential.1).u32(AUTH_NONE).opaque(&[]);
}

/// Reads the XID, if the message is a reply.
pub(crate) fn reply_xid(input: &mut Decoder<'_>) -> Option<u32> {
    let xid = input.u32().ok()?;
    (input.u32() == Ok(REPLY)).then_some(xid)
}

/// Reads from after [`reply_xid`] up to the results, and fails if there are none.
pub(crate) fn accepted(input: &mut Decoder<'_>) -> Result<(), Malformed> {
    const SUCCESS: u32 = 0;
    let (status, _flavor, _verifier) = (input.u32()?, input.u32()?, input.opaque(MAX_AUTH_BYTES)?);
    if (status, input.u32()?) == (MSG_ACCEPTED, SUCCESS) { Ok(()) } else { Err(Malformed) }
}
