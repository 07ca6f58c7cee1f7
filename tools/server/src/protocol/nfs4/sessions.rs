//! The operations that make, use and end clients and sessions.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::channel::{Channel, MIN_MESSAGE_BYTES};
use super::compound::Compound;
use super::error::{OpError, OpResult};
use super::slot::ActiveSlot;
use crate::backend::FileSystem;
use crate::protocol::rpc::{AUTH_NONE, AUTH_SYS};

const MAX_OWNER_BYTES: usize = 1024;
const USE_NON_PNFS: u32 = 0x1_0000;
const CONFIRMED: u32 = 0x8000_0000;
const ADMIN_STATE_REVOKED: u32 = 0x20;
const NO_PROTECTION: u32 = 0;
const FORE_CHANNEL: u32 = 1;
const FORE_CHANNEL_OR_BOTH: u32 = 3;

impl<F: FileSystem> Compound<'_, '_, F> {
    #[inline(always)]
    pub(super) fn sequence(
        &mut self,
        operations: u32,
        input: &mut Decoder<'_>,
        active: &mut ActiveSlot,
    ) -> OpResult {
        let (ids, _highest_slot, is_cached) = (input.array::<24>()?, input.u32()?, input.bool()?);
        // The session, sequence and slot; the highest slot, twice; and the status flags.
        let mut result = [0; 36];
        if let Some(clients) = &mut self.clients {
            *active = ActiveSlot::acquire(clients, ids, is_cached, operations, self.call_bytes)?;
            if clients.states(active.client)?.revoked() > 0 {
                result[32..].copy_from_slice(&ADMIN_STATE_REVOKED.to_be_bytes());
            }
        }
        result[..24].copy_from_slice(ids);
        result[24..28].copy_from_slice(&ids[12..16]);
        result[28..32].copy_from_slice(&ids[12..16]);
        self.out.bytes(&result);
        Ok(())
    }

    pub(super) fn exchange_id(&mut self, input: &mut Decoder<'_>) -> OpResult {
        let (verifier, owner, _flags) =
            (input.u64()?, input.opaque(MAX_OWNER_BYTES)?, input.u32()?);
        if input.u32()? != NO_PROTECTION {
            return Err(OpError(Status::INVAL));
        }
        let names_its_implementation = input.bool()?;
        if names_its_implementation {
            let _domain_and_name = (input.opaque(usize::MAX)?, input.opaque(usize::MAX)?);
            let _date = input.array::<12>()?;
        }
        let (id, sequence, is_confirmed) = match &mut self.clients {
            Some(clients) => clients.exchange_id(owner, verifier)?,
            None => (rand::random(), 1, false),
        };
        let flags = USE_NON_PNFS | if is_confirmed { CONFIRMED } else { 0 };
        let (name, minor_name, implementations) = (self.params.identity.to_be_bytes(), 0, 0);
        self.out.u64(id).u32(sequence).u32(flags).u32(NO_PROTECTION);
        // The server's name serves as its scope too.
        self.out.u64(minor_name).opaque(&name).opaque(&name).u32(implementations);
        Ok(())
    }

    pub(super) fn create_session(&mut self, input: &mut Decoder<'_>) -> OpResult {
        let (client, sequence, _flags) = (input.u64()?, input.u32()?, input.u32()?);
        let (asked, back) = (Channel::read(input, self.params.slots)?, Channel::read(input, 1)?);
        skip_callback(input)?;
        if asked.slots == 0 || asked.call_bytes.min(asked.reply_bytes) < MIN_MESSAGE_BYTES {
            return Err(OpError(Status::TOOSMALL));
        }
        let (session, fore) = match &mut self.clients {
            Some(clients) => clients.create_session((client, sequence), asked)?,
            None => (asked.session_id(rand::random()), asked),
        };
        let flags = 0;
        fore.write(self.out.bytes(&session).u32(sequence).u32(flags));
        back.write(self.out);
        Ok(())
    }

    /// Without state protection, any connection may serve any session.
    pub(super) fn bind_connection(&mut self, input: &mut Decoder<'_>) -> OpResult {
        let (session, direction, _uses_rdma) = (input.array()?, input.u32()?, input.bool()?);
        self.with_clients(|clients| clients.session(session).map(drop))?;
        if !matches!(direction, FORE_CHANNEL | FORE_CHANNEL_OR_BOTH) {
            return Err(OpError(Status::INVAL));
        }
        self.out.bytes(session).u32(FORE_CHANNEL).bool(false);
        Ok(())
    }

    pub(super) fn destroy_session(&mut self, input: &mut Decoder<'_>) -> OpResult {
        let session = input.array()?;
        self.with_clients(|clients| clients.destroy_session(session))
    }

    pub(super) fn destroy_client(&mut self, input: &mut Decoder<'_>) -> OpResult {
        let client = input.u64()?;
        self.with_clients(|clients| clients.destroy_client(client))
    }

    pub(super) fn reclaim_complete(&mut self, input: &mut Decoder<'_>, client: u64) -> OpResult {
        let is_for_one_file_system = input.bool()?;
        if is_for_one_file_system {
            return Ok(());
        }
        self.with_clients(|clients| clients.reclaim_complete(client))
    }
}

/// The program and the credentials for calls that this server never makes.
fn skip_callback(input: &mut Decoder<'_>) -> OpResult {
    let _program = input.u32()?;
    for _ in 0..input.u32()? {
        match input.u32()? {
            AUTH_NONE => {}
            AUTH_SYS => {
                let _stamp_and_machine = (input.u32()?, input.opaque(usize::MAX)?);
                let (_user_and_group, groups) = (input.u64()?, input.u32()?);
                input.fixed(4 * groups as usize)?;
            }
            _ => return Err(OpError(Status::NOTSUPP)),
        }
    }
    Ok(())
}
