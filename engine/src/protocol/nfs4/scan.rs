//! Going through a client's open files: to reclaim them after a restart (RFC 8881, 8.4.2.1), or to
//! find those that the server has revoked (8.5).

use nfsload_rpc::fs::Status;
use nfsload_rpc::nfs41::{Results, SessionId, status_flags};
use nfsload_rpc::xdr::Malformed;

use super::Nfs4;
use super::call::{Call, Kind, control_call};
use super::client::{MAX_TRIES, Scan};
use super::opens::Access;
use crate::protocol::Rpc;
use crate::stats::Incident;
use crate::transport::ConnectionId;

impl Nfs4 {
    /// Only a flag that is new is acted on, since one may stay set for state that is out of reach.
    #[cold]
    pub(super) fn take_status_flags(&mut self, id: ConnectionId, session: SessionId, flags: u32) {
        let client = self.client_of(id);
        let new = flags & !std::mem::replace(&mut client.status_flags, flags);
        if client.layouts.is_on() && new & status_flags::BACK_CHANNEL_DOWN != 0 {
            client.unbound = Some(session);
        }
        if client.is_ready && new & status_flags::RESTART_RECLAIM_NEEDED != 0 {
            client.begin_reclaim();
        } else if client.is_ready && new & status_flags::STATE_REVOKED != 0 {
            client.begin_scan(Kind::TestStateid);
        }
        self.has_work = true;
    }

    /// `None` if there was no room for all.
    pub(super) fn send_scan(
        &mut self,
        index: usize,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Option<()> {
        let is_closing = self.is_closing();
        loop {
            let client = &mut self.clients[index];
            let Some(scan) = client.scan.take().filter(|_| !is_closing) else { return Some(()) };
            let is_wanted = |access| match access {
                Access::Lost => scan.kind == Kind::Reclaim,
                Access::Open(_) => scan.kind == Kind::TestStateid,
                _ => false,
            };
            client.scan = Some(scan);
            let Some(item) = client.opens.next_from(scan.next_file, is_wanted) else {
                if client.scans_in_flight == 0 {
                    let (next_file, has_gaps, rounds) = (0, false, scan.rounds + 1);
                    let again = Scan { next_file, has_gaps, rounds, ..scan };
                    client.scan = (scan.has_gaps && rounds < MAX_TRIES).then_some(again);
                    if client.scan.is_some() {
                        client.back_off(now_ns);
                    }
                }
                return Some(());
            };
            client.scan = Some(Scan { next_file: item, ..scan });
            // A test is in no hurry, and must leave the load its room.
            let is_busy = scan.kind == Kind::TestStateid && client.scans_in_flight > 0;
            if is_busy || client.resume_ns > now_ns {
                return Some(());
            }
            let id = client.pick_with_slot(|id| rpc.has_room(id))?;
            client.scan = Some(Scan { next_file: item + 1, ..scan });
            client.scans_in_flight += 1;
            client.opens.file(item).users += 1;
            rpc.send(self, control_call(id, scan.kind, item, now_ns), now_ns);
        }
    }

    pub(super) fn read_scan(
        &mut self,
        call: &Call,
        results: &mut Results<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        let (id, kind) = (call.connection(), call.state.kind);
        let outcome = match kind {
            Kind::Reclaim => results.opened()?.map(Some),
            _ => results.stateid_status()?.map(|()| None),
        };
        self.end_scan(call, matches!(outcome, Err(Status::JUKEBOX | Status::GRACE)));
        let client = self.client_of(id);
        let file = client.opens.file(call.state.item);
        file.owner = file.owner.filter(|_| outcome.is_ok());
        match (outcome, file.access) {
            (Ok(Some(opened)), Access::Lost) => {
                file.users += 1;
                client.take_opened(call.state.item, opened, results.must_confirm(), rpc, now_ns);
            }
            (Err(Status::NO_GRACE), _) => client.scan = None,
            (Err(status), Access::Open(_))
                if kind == Kind::TestStateid && client.lose_open(call.state.item, status) =>
            {
                rpc.note(Incident::OpenLost);
            }
            // A file that is not reclaimed is opened anew at its next I/O.
            _ => {}
        }
        Ok(())
    }

    pub(super) fn end_scan(&mut self, call: &Call, needs_another_try: bool) {
        let client = self.client_of(call.connection());
        client.scans_in_flight -= 1;
        client.opens.file(call.state.item).users -= 1;
        if let Some(scan) = &mut client.scan {
            scan.has_gaps |= needs_another_try;
        }
        self.has_work = true;
    }
}
