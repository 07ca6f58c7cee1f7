//! What NFSv4.0 has in the place of sessions (RFC 7530): client IDs, and owners that number
//! their calls.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::clients::Realm;
use super::compound::{Compound, Context};
use super::error::*;
use super::opcode::{OPEN, OPEN_CONFIRM};
use super::state::{MAX_OWNER_BYTES, Reply, StateId, StateOwner};
use crate::backend::FileSystem;

/// These don't use up an owner's sequence number (section 9.1.7).
const UNCOUNTED: [Status; 6] =
    [STALE_CLIENTID, STALE_STATEID, BAD_STATEID, BAD_SEQID, BADXDR, NOFILEHANDLE];

/// How an operation names its owner.
#[derive(Clone, Copy)]
pub(super) enum Whose<'a> {
    /// A client ID and an open owner.
    Named(u64, &'a [u8]),
    Of(StateId),
}

/// An operation that takes its owner's next number.
pub(super) struct Numbered<'a> {
    pub operation: u32,
    pub whose: Whose<'a>,
    pub sequence: u32,
    pub arguments: &'a [u8],
}

/// What `input` has read since it stood at `start`.
pub(super) fn since<'a>(start: &'a [u8], input: &Decoder<'_>) -> &'a [u8] {
    &start[..start.len() - input.rest().len()]
}

/// `setclientid_confirm`. A client ID is never used twice, so it can be made from that.
fn confirmation(client: u64) -> u64 {
    !client.rotate_left(32)
}

impl<F: FileSystem> Compound<'_, '_, F> {
    /// The callback's address goes unused, since no delegation is ever recalled.
    pub(super) fn setclientid(&mut self, input: &mut Decoder<'_>) -> OpResult {
        let (verifier, owner) = (input.u64()?, input.opaque(MAX_OWNER_BYTES)?);
        let _callback = (input.u32()?, input.opaque(usize::MAX)?, input.opaque(usize::MAX)?);
        let _ident = input.u32()?;
        let client = match &mut self.clients {
            Some(clients) => clients.exchange_id(Realm::Sessionless, owner, verifier)?.0,
            None => rand::random(),
        };
        self.out.u64(client).u64(confirmation(client));
        Ok(())
    }

    pub(super) fn setclientid_confirm(&mut self, input: &mut Decoder<'_>) -> OpResult {
        let (client, verifier) = (input.u64()?, input.u64()?);
        self.with_clients(|clients| match clients.client(client)?.realm {
            Realm::Sessionless if verifier == confirmation(client) => clients.confirm(client),
            _ => Err(STALE_CLIENTID),
        })
    }

    pub(super) fn renew(&mut self, input: &mut Decoder<'_>) -> OpResult {
        let client = input.u64()?;
        self.with_clients(|clients| clients.renew_sessionless(client))
    }

    /// The session's client, or in NFSv4.0 the one that is `named`, whose lease this renews.
    pub(super) fn client_named(&mut self, named: u64, context: &Context) -> OpResult<u64> {
        if context.minor_version > 0 {
            return Ok(context.slot.client);
        }
        self.with_clients(|clients| clients.renew_sessionless(named)).map(|()| named)
    }

    /// The session's client, or in NFSv4.0 the one that was given `state`, whose lease this renews.
    #[inline(always)]
    pub(super) fn client_of(&mut self, state: &StateId, context: &Context) -> OpResult<u64> {
        match &mut self.clients {
            Some(clients) if context.minor_version == 0 => Ok(clients.renew_by_stateid(state)?),
            _ => Ok(context.slot.client),
        }
    }

    /// Gives `run` the client. In NFSv4.0 it checks the number first, and answers a retry itself.
    pub(super) fn in_sequence(
        &mut self,
        call: Numbered<'_>,
        context: &mut Context,
        run: impl FnOnce(&mut Self, &mut Context, u64) -> OpResult,
    ) -> OpResult {
        let client = match call.whose {
            Whose::Named(client, _) => self.client_named(client, context)?,
            Whose::Of(state) => self.client_of(&state, context)?,
        };
        let Some(clients) = self.clients.as_mut().filter(|_| context.minor_version == 0) else {
            return run(self, context, client);
        };
        let (owner, named) = match call.whose {
            Whose::Named(_, owner) => {
                clients.require_room()?;
                (StateOwner::Open(clients.digest(owner)), None)
            }
            Whose::Of(state) => (clients.states(client)?.owner_of(&state)?, Some(state.name)),
        };
        let digest = clients.digest((call.operation, context.current, call.arguments));
        let (number, is_open) = ((owner, call.sequence), call.operation == OPEN);
        if let Some(reply) =
            self.with_states(client, |it| it.begin_call(number, digest, is_open))?
        {
            context.current = reply.current;
            if reply.status != Status::OK {
                self.error_body = reply.body;
                return Err(OpError(reply.status));
            }
            self.out.bytes(&reply.body);
            return Ok(());
        }
        let start = self.out.position();
        let result = run(self, context, client);
        let (status, body) = match result {
            Ok(()) => (Status::OK, self.out.since(start).to_vec()),
            Err(OpError(status)) if UNCOUNTED.contains(&status) => return result,
            Err(OpError(status)) => (status, self.error_body.clone()),
        };
        let state = named.or(context.current_state.filter(|_| result.is_ok()).map(|it| it.name));
        self.with_states(client, |states| {
            states.end_call(
                number,
                state,
                Some(Reply { digest, status, body, current: context.current }),
            );
            Ok(())
        })?;
        result
    }

    pub(super) fn open_confirm(
        &mut self,
        input: &mut Decoder<'_>,
        context: &mut Context,
    ) -> OpResult {
        let start = input.rest();
        let (state, sequence, file) = (StateId::read(input)?, input.u32()?, *context.current()?);
        let (whose, arguments) = (Whose::Of(state), since(start, input));
        let call = Numbered { operation: OPEN_CONFIRM, whose, sequence, arguments };
        self.in_sequence(call, context, |this, context, client| {
            this.return_state(client, state, context, |states| states.confirm_open(&state, &file))
        })
    }
}
