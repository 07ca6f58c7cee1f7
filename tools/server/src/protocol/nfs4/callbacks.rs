//! Making callbacks, and acting on their replies.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::{Decoder, Malformed};

use super::Params;
use super::back_channel::{Pending, Subject};
use super::channel::{SessionId, SlotPlace};
use super::clients::{Client, Clients, Realm, Session};
use super::devices::{self, NOTIFY_CHANGE, NOTIFY_DELETE};
use super::error::{DELAY, NOMATCHING_LAYOUT, RETRY_UNCACHED_REP};
use super::opcode::{
    CB_LAYOUTRECALL, CB_NOTIFY_DEVICEID, CB_RECALL_ANY, CB_RECALL_SLOT, CB_SEQUENCE,
};

use super::state::ANY_IOMODE;
use crate::options::Pnfs;
use crate::output::Output;
use crate::protocol::rpc;

const CALLBACK_VERSION: u32 = 1;
const CB_COMPOUND: u32 = 1;
const LAYOUTRECALL4_FILE: u32 = 1;
const LAYOUTRECALL4_ALL: u32 = 3;
const RCA4_TYPE_MASK_FILE_LAYOUT: u32 = 1 << 3;
/// For reading, and for reading and writing.
const RCA4_TYPE_MASK_FF_LAYOUTS: u32 = 3 << 16;

#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Callback {
    /// CB_LAYOUTRECALL of one file, for a client that holds a layout.
    RecallFile,
    /// CB_LAYOUTRECALL of all, for a client that holds a layout.
    RecallAll,
    /// CB_RECALL_ANY, for a client that holds a layout.
    RecallAny { keep: u32 },
    /// CB_RECALL_SLOT. SEQUENCE names the same target from then on.
    RecallSlot { target_highest_slot: u32 },
    /// CB_NOTIFY_DEVICEID of every device, for a client that asked to hear of changes.
    DevicesChanged,
    /// The same of one device, counted from 0. Linux 6.12 can't decode a second change.
    DeviceChanged { device: usize },
    /// CB_NOTIFY_DEVICEID of every device, for a client that asked to hear of deletions and holds
    /// no layout. Its later layouts name other device IDs.
    DevicesDeleted,
}

/// A callback's second operation.
struct Operation {
    number: u32,
    subject: Subject,
    /// The LAYOUTGET whose reply the callback may overtake.
    referring: Option<SlotPlace>,
    arguments: Vec<u8>,
}

impl Clients {
    /// The connection and the message, for the next session in turn that `kind` applies to. A
    /// callback that was lost with its connection goes first, whatever its kind.
    pub(crate) fn call_back(&mut self, kind: Callback, params: &Params) -> Option<(u64, Vec<u8>)> {
        for back in self.sessions.values_mut().map(|session| &mut session.back) {
            if let Some(connection) = back.connection()
                && let Some(lost) = back.pending.as_mut().filter(|it| it.connection.is_none())
            {
                lost.connection = Some(connection);
                return Some((connection, lost.message.clone()));
            }
        }
        let is_free = |it: &Session| it.back.pending.is_none() && it.back.connection().is_some();
        let free = self.sessions.iter().filter(|(_, session)| is_free(session));
        let mut ids: Vec<_> = free.map(|(id, _)| *id).collect();
        ids.sort_by_key(|id| *id <= self.last_called);
        ids.into_iter().find_map(|id| {
            let session = self.sessions.get_mut(&id)?;
            let client = self.clients.get_mut(&session.client)?;
            let operation = operation(kind, (client, session), params)?;
            (self.last_called, self.last_xid) = (id, self.last_xid.wrapping_add(1));
            let (xid, connection) = (self.last_xid, session.back.connection());
            let message = message(xid, (&id, session), &operation);
            let Operation { number, subject, .. } = operation;
            session.back.pending = Some(Pending {
                xid,
                operation: number,
                subject,
                connection,
                message: message.clone(),
            });
            connection.map(|connection| (connection, message))
        })
    }

    pub(crate) fn close_connection(&mut self, connection: u64) {
        self.sessions.values_mut().for_each(|session| session.back.unbind(connection));
    }

    /// Ignores a message that answers no pending callback of `connection`.
    pub(crate) fn take_reply(&mut self, connection: u64, message: &[u8]) {
        let input = &mut Decoder::new(message);
        let Some(xid) = rpc::reply_xid(input) else { return };
        let is_answered = |it: &mut Pending| (it.xid, it.connection) == (xid, Some(connection));
        let Some((pending, id, session)) = (self.sessions.iter_mut()).find_map(|(id, session)| {
            Some((session.back.pending.take_if(is_answered)?, id, session))
        }) else {
            return;
        };
        let next = session.back.sequence.wrapping_add(1);
        let status = results(input, (id, next), pending.operation).map(|(was_taken, status)| {
            session.back.sequence = if was_taken { next } else { session.back.sequence };
            status
        });
        let is_recall = pending.subject != Subject::Other;
        match status {
            Ok(Status::OK | DELAY | NOMATCHING_LAYOUT | RETRY_UNCACHED_REP) => {
                self.counts.callbacks_answered += 1;
                self.counts.recalls_answered += u64::from(is_recall);
            }
            _ => self.counts.callbacks_failed += 1,
        }
        let (client, file) = match pending.subject {
            Subject::Layout(file) => (session.client, Some(file)),
            Subject::AllLayouts => (session.client, None),
            Subject::Other => return,
        };
        // The client is there, since its session is.
        let _ = self.change_states(client, |states| {
            states.settle_recall(file.as_ref(), status.unwrap_or(Status::SERVERFAULT));
            Ok(())
        });
    }
}

/// Notes on the client or the session what is asked, unless `kind` doesn't apply to them.
fn operation(
    kind: Callback,
    (client, session): (&mut Client, &mut Session),
    params: &Params,
) -> Option<Operation> {
    let (mut arguments, mut subject, mut referring) = (Vec::new(), Subject::Other, None);
    let out = &mut Output::new(&mut arguments);
    let holds_layouts = client.states.layouts() > 0;
    let recall = |pnfs: Pnfs, scope, out: &mut Output<'_>| {
        let has_changed = false;
        out.u32(pnfs.layout_type as u32).u32(ANY_IOMODE).bool(has_changed).u32(scope);
        CB_LAYOUTRECALL
    };
    let number = match (kind, params.pnfs) {
        (Callback::RecallSlot { target_highest_slot }, _) if client.realm == Realm::Sessions => {
            session.target_highest_slot = target_highest_slot.min(session.channel.slots - 1);
            out.u32(session.target_highest_slot);
            CB_RECALL_SLOT
        }
        (Callback::RecallFile, Some(pnfs)) => {
            let (file, state, granted_at) = client.states.recall_oldest_layout()?;
            (subject, referring) = (Subject::Layout(file), Some(granted_at));
            let number = recall(pnfs, LAYOUTRECALL4_FILE, out);
            state.write(out.opaque(&file).u64(0).u64(u64::MAX));
            number
        }
        (Callback::RecallAll, Some(pnfs)) => {
            (subject, referring) = (Subject::AllLayouts, Some(client.states.recall_all_layouts()?));
            recall(pnfs, LAYOUTRECALL4_ALL, out)
        }
        (Callback::RecallAny { keep }, Some(pnfs)) if holds_layouts => {
            let mask = if pnfs.is_files() {
                RCA4_TYPE_MASK_FILE_LAYOUT
            } else {
                RCA4_TYPE_MASK_FF_LAYOUTS
            };
            out.u32(keep).u32(1).u32(mask);
            CB_RECALL_ANY
        }
        (Callback::DevicesChanged | Callback::DeviceChanged { .. }, Some(pnfs))
            if client.notifications & NOTIFY_CHANGE != 0 =>
        {
            let mut all = 0..devices::count(&pnfs);
            let changed = match kind {
                Callback::DeviceChanged { device } => all.nth(device).map(|it| it..it + 1)?,
                _ => all,
            };
            devices::write_notices(&pnfs, (client.device_generation, changed), NOTIFY_CHANGE, out);
            CB_NOTIFY_DEVICEID
        }
        (Callback::DevicesDeleted, Some(pnfs))
            if client.notifications & NOTIFY_DELETE != 0 && !holds_layouts =>
        {
            let all = 0..devices::count(&pnfs);
            devices::write_notices(&pnfs, (client.device_generation, all), NOTIFY_DELETE, out);
            client.device_generation = client.device_generation.wrapping_add(1);
            CB_NOTIFY_DEVICEID
        }
        _ => return None,
    };
    Some(Operation { number, subject, referring, arguments })
}

fn message(xid: u32, (id, session): (&SessionId, &Session), operation: &Operation) -> Vec<u8> {
    let (mut message, back) = (Vec::new(), &session.back);
    let out = &mut Output::new(&mut message);
    rpc::call(xid, [back.program, CALLBACK_VERSION, CB_COMPOUND], &back.credential, out);
    let (tag, ident, operations) = (b"", 0, 2);
    out.opaque(tag).u32(session.minor_version).u32(ident).u32(operations);
    let (slot, highest_slot, is_cached) = (0, 0, false);
    out.u32(CB_SEQUENCE).bytes(id).u32(back.sequence.wrapping_add(1));
    out.u32(slot).u32(highest_slot).bool(is_cached);
    match operation.referring {
        Some(place) => out.u32(1).bytes(&place.session).u32(1).u32(place.sequence).u32(place.slot),
        None => out.u32(0),
    };
    out.u32(operation.number).bytes(&operation.arguments);
    message
}

/// Whether the client's slot has taken the sequence number, and the status of the whole.
fn results(
    input: &mut Decoder<'_>,
    (session, sequence): (&SessionId, u32),
    operation: u32,
) -> Result<(bool, Status), Malformed> {
    let require = |holds: bool| if holds { Ok(()) } else { Err(Malformed) };
    rpc::accepted(input)?;
    let (status, _tag, count) = (Status(input.u32()?), input.opaque(usize::MAX)?, input.u32()?);
    require(count > 0 && input.u32()? == CB_SEQUENCE)?;
    let first = Status(input.u32()?);
    if first != Status::OK {
        return require(first == status).map(|()| (first == RETRY_UNCACHED_REP, status));
    }
    require((input.array()?, input.u32()?, input.u32()?) == (session, sequence, 0))?;
    let _highest_slots = input.u64()?;
    require((count, input.u32()?, input.u32()?) == (2, operation, status.0))?;
    Ok((true, status))
}
