//! A session's back channel, which has one slot.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::error::{BADXDR, OpError, OpResult};
use crate::backend::Handle;
use crate::protocol::rpc::{AUTH_NONE, AUTH_SYS, MAX_AUTH_BYTES};

/// Beyond these, the connection that was bound first is forgotten.
const MAX_CONNECTIONS: usize = 16;

/// What a callback's reply bears on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    Layout(Handle),
    AllLayouts,
    Other,
}

/// A callback that has no reply yet.
pub(super) struct Pending {
    pub xid: u32,
    pub operation: u32,
    pub subject: Subject,
    /// None once the connection has closed, and the call is to be sent again.
    pub connection: Option<u64>,
    pub message: Vec<u8>,
}

#[derive(Default)]
pub(super) struct BackChannel {
    pub program: u32,
    /// The flavour and body of the callbacks' credential.
    pub credential: (u32, Vec<u8>),
    /// That of the last call that the client took.
    pub sequence: u32,
    pub pending: Option<Pending>,
    connections: Vec<u64>,
    was_bound: bool,
}

impl BackChannel {
    /// Reads `csa_cb_program` and `csa_sec_parms`, of which it keeps the first.
    pub(super) fn read(input: &mut Decoder<'_>) -> OpResult<Self> {
        let mut channel = Self { program: input.u32()?, ..Self::default() };
        for index in 0..input.u32()? {
            let (flavor, start) = (input.u32()?, input.rest());
            match flavor {
                AUTH_NONE => {}
                AUTH_SYS => {
                    let _stamp_and_machine = (input.u32()?, input.opaque(usize::MAX)?);
                    let (_user_and_group, groups) = (input.u64()?, input.u32()?);
                    input.fixed(4 * groups as usize)?;
                }
                _ => return Err(OpError(Status::NOTSUPP)),
            }
            let body = &start[..start.len() - input.rest().len()];
            if body.len() > MAX_AUTH_BYTES {
                return Err(OpError(BADXDR));
            } else if index == 0 {
                channel.credential = (flavor, body.into());
            }
        }
        Ok(channel)
    }

    pub(super) fn bind(&mut self, connection: u64) {
        self.connections.retain(|&other| other != connection);
        if self.connections.len() == MAX_CONNECTIONS {
            self.unbind(self.connections[0]);
        }
        self.connections.push(connection);
        self.was_bound = true;
    }

    pub(super) fn unbind(&mut self, connection: u64) {
        self.connections.retain(|&other| other != connection);
        if let Some(pending) = &mut self.pending {
            pending.connection.take_if(|own| *own == connection);
        }
    }

    /// The one that was bound last.
    pub(super) fn connection(&self) -> Option<u64> {
        self.connections.last().copied()
    }

    /// A client that never wanted a back channel is not told that it has none.
    pub(super) fn is_down(&self) -> bool {
        self.was_bound && self.connections.is_empty()
    }
}
