//! AUTH_SYS and AUTH_NONE, whose header is the same for every call.

use nfsload_rpc::message::{CallHeader, Credential, Refusal, accept_reply};
use nfsload_rpc::xdr::{Decoder, Encoder};

use super::Auth;

pub struct Sys(CallHeader);

impl Auth for Sys {
    fn new(program: u32, version: u32, credential: &Credential) -> Self {
        Self(CallHeader::new(program, version, credential))
    }

    #[inline(always)]
    fn sign(&mut self, xid: u32, procedure: u32, out: &mut Encoder<'_>) {
        self.0.encode(xid, procedure, out);
    }

    #[inline(always)]
    fn sign_as(&mut self, user: [u32; 2], xid: u32, procedure: u32, out: &mut Encoder<'_>) {
        self.0.encode_as(user, xid, procedure, out);
    }

    #[inline(always)]
    fn verify(&mut self, _: u32, reply: &mut Decoder<'_>, _: &mut Vec<u8>) -> Result<(), Refusal> {
        accept_reply(reply)
    }
}
