//! NFSv2 and NFSv3: one call for each operation, and nothing held on the server.

use std::marker::PhantomData;

use nfsload_rpc::Codec;
use nfsload_rpc::fs::{Body, Request, Status};
use nfsload_rpc::xdr::{Decoder, Encoder, Malformed};

use super::{Call, Encoded, Protocol, Rpc};
use crate::stats::Incident;

pub struct Stateless<C>(PhantomData<C>);

impl<C> Default for Stateless<C> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<C: Codec + 'static> Protocol for Stateless<C> {
    type State = ();

    const VERSION: u32 = C::VERSION;

    #[inline(always)]
    fn procedure(call: &Call) -> u32 {
        C::procedure(call.ticket.op)
    }

    #[inline(always)]
    fn encode(
        &mut self,
        _: &mut Call,
        request: Request<'_>,
        out: &mut Encoder<'_>,
        _: u64,
    ) -> Encoded {
        C::encode(&request, out);
        Encoded::Request { trailer: &[] }
    }

    #[inline(always)]
    fn decode(
        &mut self,
        call: &Call,
        mut results: Decoder<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        let ticket = &call.ticket;
        // By reference, since moving the reply would stall the processor on its own stores.
        let Ok(reply) = &mut C::decode_stable_from(ticket.op, ticket.stable_from(), &mut results)
        else {
            return Err(Malformed);
        };
        if let (true, Body::Written { len, .. }) = (C::WRITES_WHOLE, &mut reply.body) {
            *len = ticket.data_bytes();
        }
        match reply.status {
            Status::JUKEBOX => rpc.retry_later(*call, Incident::Jukebox, now_ns),
            _ => rpc.complete(call, reply, now_ns),
        }
        Ok(())
    }
}
