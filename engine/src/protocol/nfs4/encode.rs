//! From a call to its COMPOUND.

use nfsload_rpc::fs::{Name, Request, V4Request};
use nfsload_rpc::nfs41::{Compound, Role, StateId, WRITE_TRAILER};
use nfsload_rpc::xdr::Encoder;

use super::Nfs4;
use super::call::{Call, Kind, is_cached};
use super::client::Client;
use super::opens::Access;
use crate::protocol::{Encoded, Goal};

/// What a listing's reply holds besides its entries, at most.
const LISTING_HEAD_BYTES: u32 = 1024;

impl Client {
    /// Starts a COMPOUND on the call's own slot, or else on a free one, of which there must be one.
    /// As in Linux, NFSv4.0 has slots too, which the server never sees.
    #[inline(always)]
    pub(super) fn sequenced<'e, 'b>(
        &mut self,
        out: &'e mut Encoder<'b>,
        call: &mut Call,
    ) -> Compound<'e, 'b> {
        let sessions = &mut self.sessions;
        if !call.state.keeps_slot {
            call.state.slot = sessions.take();
        }
        let (slot, mut compound) = (call.state.slot, Compound::of_minor_version(self.minor, out));
        if self.minor > 0 {
            compound.sequence(&sessions.sequence(slot), sessions.highest(slot), is_cached(call));
        }
        compound
    }
}

impl Nfs4 {
    #[inline(always)]
    pub(super) fn encode_request(
        &mut self,
        call: &mut Call,
        mut request: Request<'_>,
        out: &mut Encoder<'_>,
        now_ns: u64,
    ) -> Encoded {
        let (index, mut stateid) = (self.client_indices[call.connection()], StateId::ANONYMOUS);
        let (client, is_write) =
            (&mut self.clients[index], matches!(request, Request::Write { .. }));
        match &mut request {
            Request::Null => {
                call.state.kind = Kind::Null;
                return Encoded::Request { trailer: &[] };
            }
            Request::Read { .. } | Request::Write { .. } | Request::Commit { .. }
                if client.layouts.is_on() =>
            {
                return self.begin_transfer(call, request, out, now_ns);
            }
            Request::Read { file, .. } | Request::Write { file, .. }
                if self.goal != Goal::SetUp && client.opens_for_io =>
            {
                (call.state.item, stateid) =
                    match self.open_file(call, (file, is_write), out, now_ns) {
                        Ok(open) => open,
                        Err(instead) => return instead,
                    };
                self.clients[index].opens.file(call.state.item).users += 1;
                call.state.kind = Kind::Io;
            }
            &mut Request::Create { at, guarded } => {
                return self.encode_create(call, at, guarded, out);
            }
            Request::Setattr { file, change } if client.layouts.is_on() => {
                let wait = |size| self.await_layoutcommits(call, (file, size), now_ns);
                if let Some(instead) = change.size.and_then(wait) {
                    return instead;
                }
            }
            Request::Readdir(page) | Request::Readdirplus(page) => {
                let room_bytes = client.channel.max_reply_bytes.saturating_sub(LISTING_HEAD_BYTES);
                page.max_bytes = page.max_bytes.min(room_bytes);
            }
            _ => {}
        }
        let client = &mut self.clients[index];
        client.sequenced(out, call).request(&request, client.number(), stateid);
        Encoded::Request { trailer: &WRITE_TRAILER }
    }

    #[inline(never)]
    fn encode_create(
        &mut self,
        call: &mut Call,
        at: Name<'_>,
        guarded: bool,
        out: &mut Encoder<'_>,
    ) -> Encoded {
        self.prepare_close(call, Kind::Create, &[]);
        let client = self.client_of(call.connection());
        let owner = client.releases.all[call.state.item as usize].owner.expect("it was given one");
        client.sequenced(out, call).create_as(owner.of(client.number()), at, guarded);
        Encoded::Request { trailer: &[] }
    }

    #[inline(never)]
    pub(super) fn encode_v4_request(
        &mut self,
        call: &mut Call,
        request: V4Request<'_>,
        out: &mut Encoder<'_>,
        now_ns: u64,
    ) -> Encoded {
        match request {
            V4Request::Open { file } => {
                self.prepare_close(call, Kind::OpenOnce, file);
                return self.encode_other(call, out);
            }
            V4Request::Lock { file } => return self.begin_lock(call, file, out, now_ns),
            _ => {}
        }
        let (mut stateids, mut files) = ([StateId::ANONYMOUS; 2], [None; 2]);
        for (at, needed) in request.needed_stateids().into_iter().enumerate().rev() {
            let Some(needed) = needed else { continue };
            let open = self.open_file(call, (needed.file, needed.for_writing), out, now_ns);
            let opens = &mut self.client_of(call.connection()).opens;
            match open {
                Ok((index, stateid)) => {
                    (files[at], stateids[at]) = (Some(index), stateid);
                    opens.file(index).users += 1;
                }
                Err(instead) => {
                    files.into_iter().flatten().for_each(|index| opens.file(index).users -= 1);
                    return instead;
                }
            }
        }
        let client = self.client_of(call.connection());
        if let [Some(index), source] = files {
            client.copies.extend(source.map(|source| (index, source)));
            (call.state.kind, call.state.item) = (Kind::Io, index);
        }
        client.sequenced(out, call).v4_request(&request, stateids);
        Encoded::Long { other: None, reply_bytes: request.long_reply_bytes().unwrap_or(0) }
    }

    /// A call that the client has chosen to send.
    #[inline(never)]
    pub(super) fn encode_other(&mut self, call: &mut Call, out: &mut Encoder<'_>) -> Encoded {
        let minor = self.client_of(call.connection()).minor;
        match call.state.kind {
            Kind::Open | Kind::OpenOnce if minor == 0 => Encoded::NeedsName,
            _ => self.encode_with_name(call, None, out),
        }
    }

    pub(super) fn encode_with_name(
        &mut self,
        call: &mut Call,
        name: Option<Name<'_>>,
        out: &mut Encoder<'_>,
    ) -> Encoded {
        let (mut kind, item) = (call.state.kind, call.state.item);
        let client = self.client_of(call.connection());
        let mut compound = match kind.has_slot() {
            true => client.sequenced(out, call),
            false => Compound::of_minor_version(client.minor, out),
        };
        match kind {
            Kind::Open | Kind::Reclaim | Kind::OpenOnce => {
                client.encode_open(call, name, &mut compound)
            }
            Kind::Lock => client.encode_lock(item, &mut compound),
            Kind::GetLayout | Kind::GetDevice => return client.encode_get(call, &mut compound),
            Kind::TestStateid => {
                if let Access::Open(stateid) = client.opens.file(item).access {
                    compound.test_stateid(stateid.latest());
                }
            }
            _ if kind.is_release() => kind = client.encode_release(item, &mut compound),
            _ if client.minor == 0 => kind = client.encode_lease(kind, &mut compound),
            _ => client.encode_negotiation(kind, &mut compound),
        }
        match kind {
            // The names that a server gives itself may be this long.
            Kind::ExchangeId => Encoded::Long { other: Some(kind as usize), reply_bytes: 3072 },
            _ if kind.is_request() => Encoded::Request { trailer: &[] },
            _ => Encoded::Other(kind as usize),
        }
    }
}

impl Client {
    fn encode_negotiation(&self, kind: Kind, compound: &mut Compound<'_, '_>) {
        let has_back_channel = self.role == Role::MetadataServer;
        match (kind, self.id, self.ended_sessions.front(), self.unbound) {
            (Kind::ExchangeId, ..) => {
                compound.exchange_id_with(self.role, &self.owner, self.verifier)
            }
            (Kind::CreateSession, Some(id), ..) => {
                compound.create_session_with(has_back_channel, id, self.channel)
            }
            (Kind::ReclaimComplete, ..) => compound.reclaim_complete(),
            (Kind::BindBackChannel, .., Some(session)) => compound.bind_back_channel(session),
            (Kind::BindConnection, _, Some(ended), _) => compound.bind_connection(ended.session),
            (Kind::DestroySession, _, Some(ended), _) => compound.destroy_session(ended.session),
            (Kind::DestroyClient, ..) => compound.destroy_client(self.number()),
            _ => {}
        }
    }

    /// What stands for those in NFSv4.0.
    fn encode_lease(&self, kind: Kind, compound: &mut Compound<'_, '_>) -> Kind {
        match kind {
            Kind::ExchangeId => compound.set_client_id(&self.owner, self.verifier),
            Kind::CreateSession => compound.confirm_client_id(self.number(), self.confirmation),
            _ => compound.renew(self.number()),
        }
        match kind {
            Kind::ExchangeId => Kind::SetClientId,
            Kind::CreateSession => Kind::ConfirmClientId,
            _ => Kind::RenewClientId,
        }
    }
}
