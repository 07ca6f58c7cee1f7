//! Opens and locks under an owner of the caller's choosing, and the client IDs of NFSv4.0 (RFC 7530).

use super::operation::*;
use super::results::{Error, outcome};
use super::{Compound, Opened, Owner, Results, StateId};
use crate::fs::{Attrs, Body, Reply, Status};
use crate::xdr::{Decoder, Malformed};

const READ_LOCK: u32 = 1;
const WRITE_LOCK: u32 = 2;

/// One byte of a file.
#[derive(Debug, Clone, Copy)]
pub struct ByteLock {
    pub offset: u64,
    pub is_exclusive: bool,
}

impl ByteLock {
    fn kind(self) -> u32 {
        if self.is_exclusive { WRITE_LOCK } else { READ_LOCK }
    }
}

#[doc(hidden)]
impl Compound<'_, '_> {
    /// It names no address for callbacks, so the server gives no delegation.
    pub fn set_client_id(&mut self, owner: &[u8], verifier: u64) {
        let (program, netid, address, ident) = (0x4000_0000, b"tcp", b"0.0.0.0.0.0", 1);
        let out = self.operation(SETCLIENTID).u64(verifier).opaque(owner);
        out.u32(program).opaque(netid).opaque(address).u32(ident);
    }

    pub fn confirm_client_id(&mut self, client: u64, confirmation: u64) {
        self.operation(SETCLIENTID_CONFIRM).u64(client).u64(confirmation);
    }

    pub fn renew(&mut self, client: u64) {
        self.operation(RENEW).u64(client);
    }

    pub fn confirm_open(&mut self, file: &[u8], state: StateId, sequence: u32) {
        self.on(file).operation(OPEN_CONFIRM).fixed(&state.0).u32(sequence);
    }

    pub fn close_in_sequence(&mut self, file: &[u8], state: StateId, sequence: u32) {
        self.on(file).operation(CLOSE).u32(sequence).fixed(&state.0);
    }

    /// The first lock of a new `owner`, under an open and its owner's sequence number.
    pub fn lock(&mut self, file: &[u8], lock: ByteLock, open: (StateId, u32), owner: Owner<'_>) {
        let (is_reclaim, len, is_new_owner) = (false, 1, true);
        let out = self.on(file).operation(LOCK).u32(lock.kind()).bool(is_reclaim);
        out.u64(lock.offset).u64(len).bool(is_new_owner).u32(open.1).fixed(&open.0.0);
        out.u32(owner.sequence).u64(owner.client).opaque(owner.name);
    }

    /// For an owner that the server knows, by the stateid of its last LOCK or LOCKU.
    pub fn lock_again(&mut self, file: &[u8], lock: ByteLock, state: StateId, sequence: u32) {
        let (is_reclaim, len, is_new_owner) = (false, 1, false);
        let out = self.on(file).operation(LOCK).u32(lock.kind()).bool(is_reclaim);
        out.u64(lock.offset).u64(len).bool(is_new_owner).fixed(&state.0).u32(sequence);
    }

    pub fn unlock(&mut self, file: &[u8], lock: ByteLock, state: StateId, sequence: u32) {
        let (out, len) = (self.on(file).operation(LOCKU).u32(lock.kind()).u32(sequence), 1);
        out.fixed(&state.0).u64(lock.offset).u64(len);
    }
}

#[doc(hidden)]
impl Results<'_> {
    /// Of a SETCLIENTID: the client ID, and what confirms it.
    pub fn unconfirmed_client_id(&mut self) -> Result<Result<(u64, u64), Status>, Malformed> {
        let read = |input: &mut Decoder<'_>| Ok((input.u64()?, input.u64()?));
        outcome(self.expect(SETCLIENTID).and_then(read))
    }

    /// Of a [`Compound::open_as`], with the attributes if the server gave them.
    pub fn opened_file(&mut self) -> Result<Result<(Opened, Option<Attrs>), Status>, Malformed> {
        let opened = match self.opened()? {
            Ok(opened) => opened,
            Err(status) => return Ok(Err(status)),
        };
        let mut reply = Reply { status: Status::OK, attrs: None, body: Body::None };
        let has_handle = self.input.rest().starts_with(&GETFH.to_be_bytes());
        let first =
            if self.is_done() { &[][..] } else { &[GETFH, ACCESS][usize::from(!has_handle)..] };
        if !first.is_empty() {
            outcome(self.describe(first, &mut reply))?.ok();
        }
        Ok(Ok((opened, reply.attrs)))
    }

    /// Of an OPEN_CONFIRM, a LOCK or a LOCKU.
    pub fn stateid(&mut self) -> Result<Result<StateId, Status>, Malformed> {
        let mut read = || {
            self.expect(PUTFH)?;
            match self.next()? {
                OPEN_CONFIRM | LOCK | LOCKU => Ok(StateId(*self.input.array()?)),
                _ => Err(Error::Malformed),
            }
        };
        outcome(read())
    }
}
