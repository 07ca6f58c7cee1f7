//! What a metadata server asks on the back channel.

use nfsload_rpc::fs::Status;
use nfsload_rpc::nfs41::StateId;
use nfsload_rpc::nfs41::callback::{self, Callback, MAX_ANSWER_BYTES};
use nfsload_rpc::xdr::{Decoder, Encoder};

use crate::protocol::Rpc;
use crate::protocol::nfs4::Nfs4;
use crate::protocol::nfs4::client::Client;
use crate::protocol::nfs4::layouts::{BulkReturn, HeldLayout};
use crate::stats::Incident;
use crate::transport::ConnectionId;

/// A server has one callback at a time on a session, so more than this wait only in a flood.
const MAX_UNANSWERED: usize = 64;

impl Nfs4 {
    #[cold]
    pub(in crate::protocol::nfs4) fn answer_callback(
        &mut self,
        id: ConnectionId,
        call: Decoder<'_>,
        rpc: &mut impl Rpc<Self>,
    ) {
        let (mut answer, mut session) = ([0; MAX_ANSWER_BYTES], None);
        let (client, mut out) =
            (&mut self.clients[self.client_indices[id]], Encoder::new(&mut answer));
        let is_pnfs = client.layouts.is_on();
        let act = |callback| match callback {
            Callback::Sequence(sequence) => {
                session = Some(sequence.session);
                client.sessions.take_callback(sequence)
            }
            Callback::RecallSlots { target_highest } => {
                session.inspect(|&session| client.sessions.lower(session, target_highest));
                Status::OK
            }
            _ => {
                rpc.note(Incident::LayoutRecalled);
                client.recall(callback)
            }
        };
        if !is_pnfs || callback::answer(call, &mut out, act).is_err() {
            return rpc.note(Incident::StrayReply);
        }
        let len = out.position();
        if !rpc.answer(id, &answer[..len]) && self.pnfs.answers.len() < MAX_UNANSWERED {
            self.pnfs.answers.push((id, answer[..len].into()));
        }
        (self.has_work, self.fewest_slots) = (true, self.fewest_slots.min(self.usable_slots()));
    }
}

impl Client {
    fn recall(&mut self, callback: Callback<'_>) -> Status {
        match callback {
            Callback::RecallLayout { file, state } => return self.recall_layout(file, state),
            Callback::RecallLayouts => {
                self.return_layouts(|_| true);
                if self.layouts.bulk_return == BulkReturn::None {
                    self.layouts.bulk_return = BulkReturn::Files;
                }
            }
            Callback::RecallAnyLayouts { mut keep } => {
                self.return_layouts(|_| keep.checked_sub(1).inspect(|&left| keep = left).is_none());
            }
            Callback::RecallDevice(device) => {
                self.layouts.devices.remove(&device);
                self.return_layouts(|held| held.uses(device));
            }
            _ => {}
        }
        Status::OK
    }

    fn recall_layout(&mut self, handle: &[u8], state: StateId) -> Status {
        let mut releases = self.releases.all.iter_mut().map(|(_, release)| release);
        let returning = releases.find(|it| it.layout.is_some() && it.handle.bytes() == handle);
        if let Some(held) = returning.and_then(|release| release.layout.as_mut()) {
            held.set_state(state);
            return Status::OK;
        }
        let Some(index) = self.opens.index_of(handle) else { return Status::NOMATCHING_LAYOUT };
        let layout = &mut self.opens.file(index).layout;
        // The recall may be of a layout whose reply has yet to come.
        if layout.asked.is_some() {
            return Status::JUKEBOX;
        }
        layout.held.iter_mut().for_each(|held| held.set_state(state));
        if self.return_layout(index, None) { Status::OK } else { Status::NOMATCHING_LAYOUT }
    }

    fn return_layouts(&mut self, mut is_recalled: impl FnMut(&HeldLayout) -> bool) {
        for index in 0..self.opens.len() {
            let layout = &self.opens.file(index).layout;
            if layout.held.as_deref().is_some_and(&mut is_recalled) {
                self.return_layout(index, None);
            }
        }
    }
}
