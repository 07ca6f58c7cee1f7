//! The operations that make, use and end clients and sessions.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::back_channel::BackChannel;
use super::channel::{Channel, MIN_MESSAGE_BYTES, SessionId};
use super::clients::Realm;
use super::compound::Compound;
use super::error::{BADSESSION, OpError, OpResult, STALE_CLIENTID};
use super::slot::ActiveSlot;
use super::state::MAX_OWNER_BYTES;
use crate::backend::FileSystem;

const USE_NON_PNFS: u32 = 0x1_0000;
const USE_PNFS_MDS: u32 = 0x2_0000;
const USE_PNFS_DS: u32 = 0x4_0000;
const CONFIRMED: u32 = 0x8000_0000;
const ADMIN_STATE_REVOKED: u32 = 0x20;
const CB_PATH_DOWN_SESSION: u32 = 0x200;
const CONN_BACK_CHAN: u32 = 2;
const NO_PROTECTION: u32 = 0;
const FORE_CHANNEL: u32 = 1;
const BACK_CHANNEL: u32 = 2;
const BOTH_CHANNELS: u32 = 3;
const FORE_CHANNEL_OR_BOTH: u32 = 3;
const BACK_CHANNEL_OR_BOTH: u32 = 7;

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
        result[..24].copy_from_slice(ids);
        result[24..28].copy_from_slice(&ids[12..16]);
        result[28..32].copy_from_slice(&ids[12..16]);
        if F::KEEPS_DATA {
            self.check_session_is_here(Decoder::new(ids).array()?)?;
        }
        if let Some(clients) = &mut self.clients {
            *active = ActiveSlot::acquire(clients, ids, is_cached, operations, self.call_bytes)?;
            let has_revoked = clients.states(active.client)?.revoked() > 0;
            let session = clients.session(&active.place.session)?;
            let flags = if has_revoked { ADMIN_STATE_REVOKED } else { 0 }
                | if session.back.is_down() { CB_PATH_DOWN_SESSION } else { 0 };
            result[28..32].copy_from_slice(&session.target_highest_slot.to_be_bytes());
            result[32..].copy_from_slice(&flags.to_be_bytes());
        }
        self.out.bytes(&result);
        Ok(())
    }

    fn realm(&self) -> Realm {
        self.origin.data_server.map_or(Realm::Sessions, Realm::DataServer)
    }

    /// One table has the clients of the metadata server and of every data server.
    fn check_client_is_here(&mut self, client: u64) -> OpResult {
        let here = self.realm();
        self.with_clients(|clients| {
            if clients.client(client)?.realm == here { Ok(()) } else { Err(STALE_CLIENTID) }
        })
    }

    fn check_session_is_here(&mut self, session: &SessionId) -> OpResult {
        let Some(clients) = &mut self.clients else { return Ok(()) };
        let client = clients.session(session)?.client;
        self.check_client_is_here(client).map_err(|_| OpError(BADSESSION))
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
        let realm = self.realm();
        let (id, sequence, is_confirmed) = match &mut self.clients {
            Some(clients) => clients.exchange_id(realm, owner, verifier)?,
            None => (rand::random(), 1, false),
        };
        let (role, number) = match (self.params.pnfs, self.origin.data_server) {
            (None, _) => (USE_NON_PNFS, 0),
            (Some(_), None) => (USE_PNFS_MDS, 0),
            (Some(_), Some(index)) => (USE_PNFS_DS, index as u64 + 1),
        };
        let flags = role | if is_confirmed { CONFIRMED } else { 0 };
        let (scope, name) = (self.params.identity, self.params.identity.wrapping_add(number));
        let (minor_name, implementations) = (0, 0);
        self.out.u64(id).u32(sequence).u32(flags).u32(NO_PROTECTION);
        self.out.u64(minor_name).opaque(&name.to_be_bytes()).opaque(&scope.to_be_bytes());
        self.out.u32(implementations);
        Ok(())
    }

    pub(super) fn create_session(&mut self, input: &mut Decoder<'_>, minor: u32) -> OpResult {
        let (client, sequence, flags) = (input.u64()?, input.u32()?, input.u32()?);
        let (asked, back) = (Channel::read(input, self.params.slots)?, Channel::read(input, 1)?);
        let mut callbacks = BackChannel::read(input)?;
        let bound =
            self.origin.connection.filter(|_| flags & CONN_BACK_CHAN != 0 && back.slots > 0);
        bound.into_iter().for_each(|connection| callbacks.bind(connection));
        self.check_client_is_here(client)?;
        if asked.slots == 0 || asked.call_bytes.min(asked.reply_bytes) < MIN_MESSAGE_BYTES {
            return Err(OpError(Status::TOOSMALL));
        }
        let (session, fore) = match &mut self.clients {
            Some(clients) => {
                clients.create_session((client, sequence), (asked, callbacks), minor)?
            }
            None => (asked.session_id(rand::random()), asked),
        };
        let flags = if bound.is_some() { CONN_BACK_CHAN } else { 0 };
        fore.write(self.out.bytes(&session).u32(sequence).u32(flags));
        back.write(self.out);
        Ok(())
    }

    /// Without state protection, any connection may serve any session.
    pub(super) fn bind_connection(&mut self, input: &mut Decoder<'_>) -> OpResult {
        let (session, direction, _uses_rdma) = (input.array()?, input.u32()?, input.bool()?);
        self.check_session_is_here(session)?;
        let granted = match (direction, self.origin.connection) {
            (FORE_CHANNEL, _) | (FORE_CHANNEL_OR_BOTH, None) => FORE_CHANNEL,
            (BACK_CHANNEL, Some(_)) => BACK_CHANNEL,
            (FORE_CHANNEL_OR_BOTH | BACK_CHANNEL_OR_BOTH, Some(_)) => BOTH_CHANNELS,
            _ => return Err(OpError(Status::INVAL)),
        };
        if let Some(connection) = self.origin.connection.filter(|_| granted != FORE_CHANNEL) {
            self.with_clients(|clients| {
                clients.session(session).map(|it| it.back.bind(connection))
            })?;
        }
        self.out.bytes(session).u32(granted).bool(false);
        Ok(())
    }

    pub(super) fn destroy_session(&mut self, input: &mut Decoder<'_>) -> OpResult {
        let session = input.array()?;
        self.check_session_is_here(session)?;
        self.with_clients(|clients| clients.destroy_session(session))
    }

    pub(super) fn destroy_client(&mut self, input: &mut Decoder<'_>) -> OpResult {
        let client = input.u64()?;
        self.check_client_is_here(client)?;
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
