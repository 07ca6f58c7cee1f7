//! ONC-RPC call and reply headers (RFC 5531).

use serde::{Deserialize, Serialize};

use crate::xdr::{Decoder, Encoder, Malformed, padded};

const CALL: u32 = 0;
const REPLY: u32 = 1;
const RPC_VERSION: u32 = 2;
/// The flavour of [`Credential::None`].
pub const AUTH_NONE: u32 = 0;
/// The flavour of [`Credential::Sys`].
pub const AUTH_SYS: u32 = 1;
const MAX_AUTH_BYTES: usize = 400;
const MAX_MACHINE_BYTES: usize = 255;
const PROCEDURE_AT: usize = 20;

/// How many further groups AUTH_SYS carries.
pub const MAX_GROUPS: usize = 16;

/// Who a call claims to be from.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Credential {
    None,
    /// AUTH_SYS. A name or a list of groups past the protocol's limit is cut.
    Sys {
        machine: String,
        uid: u32,
        gid: u32,
        groups: Vec<u32>,
    },
}

/// A call header, built once and patched for each call.
#[derive(Debug, Clone)]
pub struct CallHeader(Box<[u8]>);

impl CallHeader {
    pub fn new(program: u32, version: u32, credential: &Credential) -> Self {
        let mut bytes = [0; 40 + MAX_AUTH_BYTES];
        let mut out = Encoder::new(&mut bytes);
        out.u32(0).u32(CALL).u32(RPC_VERSION).u32(program).u32(version).u32(0);
        match credential {
            Credential::None => {
                out.u32(AUTH_NONE).u32(0);
            }
            Credential::Sys { machine, uid, gid, groups } => {
                let body_at = out.u32(AUTH_SYS).u32(0).position();
                let machine = &machine.as_bytes()[..machine.len().min(MAX_MACHINE_BYTES)];
                let groups = &groups[..groups.len().min(MAX_GROUPS)];
                out.u32(0).opaque(machine).u32(*uid).u32(*gid).u32(groups.len() as u32);
                for &group in groups {
                    out.u32(group);
                }
                out.patch(body_at - 4, (out.position() - body_at) as u32);
            }
        }
        let len = out.u32(AUTH_NONE).u32(0).position();
        Self(bytes[..len].into())
    }

    #[inline]
    pub fn encode(&self, xid: u32, procedure: u32, out: &mut Encoder<'_>) {
        let header = out.reserve(self.0.len());
        header.copy_from_slice(&self.0);
        header[..4].copy_from_slice(&xid.to_be_bytes());
        header[PROCEDURE_AT..PROCEDURE_AT + 4].copy_from_slice(&procedure.to_be_bytes());
    }

    /// The same as another user and group, if the credential is AUTH_SYS.
    #[doc(hidden)]
    #[inline]
    pub fn encode_as(&self, [uid, gid]: [u32; 2], xid: u32, procedure: u32, out: &mut Encoder<'_>) {
        const FLAVOR_AT: usize = 24;
        const MACHINE_AT: usize = 36;
        let start = out.position();
        self.encode(xid, procedure, out);
        let word = |at: usize| Decoder::new(&self.0[at..]).u32().unwrap_or(0);
        if word(FLAVOR_AT) == AUTH_SYS {
            let uid_at = start + MACHINE_AT + 4 + padded(word(MACHINE_AT) as usize);
            out.patch(uid_at, uid);
            out.patch(uid_at + 4, gid);
        }
    }
}

/// Why a reply holds no results.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("the reply is cut short or malformed")]
    Malformed,
    #[error("the server does not run this RPC program")]
    ProgramUnavailable,
    #[error("the server has only versions {low} to {high} of this RPC program")]
    VersionMismatch { low: u32, high: u32 },
    #[error("the server does not have this procedure")]
    ProcedureUnavailable,
    #[error("the server could not decode the call")]
    GarbageArguments,
    #[error("the server had an internal error")]
    SystemError,
    #[error("the server does not speak version 2 of RPC")]
    RpcMismatch,
    /// Holds the `auth_stat`, of which 5 is AUTH_TOOWEAK.
    #[error("the server rejected the credential (auth_stat {0})")]
    Auth(u32),
}

impl From<Malformed> for Refusal {
    fn from(_: Malformed) -> Self {
        Refusal::Malformed
    }
}

/// Reads a reply's header, from after its XID up to the procedure's results.
#[inline(always)]
pub fn accept_reply(input: &mut Decoder<'_>) -> Result<(), Refusal> {
    // Accepted, with an empty verifier, and successful: nearly every reply.
    const PLAIN_SUCCESS: [u8; 20] = *b"\0\0\0\x01\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0";
    if input.rest().first_chunk() == Some(&PLAIN_SUCCESS) {
        input.array::<20>()?;
        return Ok(());
    }
    // Through a copy, so that the caller's decoder can stay in registers.
    let mut copy = input.clone();
    let outcome = accept_unusual_reply(&mut copy);
    *input = copy;
    outcome
}

#[cold]
fn accept_unusual_reply(input: &mut Decoder<'_>) -> Result<(), Refusal> {
    if input.u32()? != REPLY {
        return Err(Refusal::Malformed);
    }
    let denied = input.bool()?;
    if denied {
        let for_auth = input.bool()?;
        return Err(if for_auth { Refusal::Auth(input.u32()?) } else { Refusal::RpcMismatch });
    }
    let _verifier = (input.u32()?, input.opaque(MAX_AUTH_BYTES)?);
    Err(match input.u32()? {
        0 => return Ok(()),
        1 => Refusal::ProgramUnavailable,
        2 => Refusal::VersionMismatch { low: input.u32()?, high: input.u32()? },
        3 => Refusal::ProcedureUnavailable,
        4 => Refusal::GarbageArguments,
        5 => Refusal::SystemError,
        _ => Refusal::Malformed,
    })
}
