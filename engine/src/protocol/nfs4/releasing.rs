//! Giving back opens, locks, delegations and layouts, each in as many steps as it takes.

use nfsload_rpc::fs::{Body, Op, Reply, Status};
use nfsload_rpc::nfs41::{Compound, Results, StateId};
use nfsload_rpc::xdr::Malformed;

use super::Nfs4;
use super::call::{Call, CallState, Kind, control_call};
use super::client::{Client, MAX_TRIES, wait_ns};
use super::owners::Owner;
use super::recovery::{is_lost_state, is_revoked};
use super::releases::{Release, Releases};
use crate::protocol::Rpc;
use crate::stats::Incident;

/// How soon a layout's return looks again whether its I/O has ended.
const IO_WAIT_NS: u64 = 500_000;

impl Client {
    pub(super) fn encode_release(&self, key: u32, compound: &mut Compound<'_, '_>) -> Kind {
        let Release { kind, ref handle, stateid, owner, ref layout, .. } =
            self.releases.all[key as usize];
        let (file, sequence) = (handle.bytes(), owner.map_or(0, |owner| owner.sequence));
        match (kind, owner, layout) {
            (Kind::ConfirmOpen, ..) => compound.confirm_open(file, stateid, sequence),
            (Kind::Close, ..) => compound.close_in_sequence(file, stateid, sequence),
            (Kind::ReturnDelegation, ..) => compound.return_delegation(file, stateid),
            (Kind::Unlock, Some(owner), _) => {
                compound.unlock(file, self.lock_of(owner), stateid, sequence)
            }
            (Kind::ReturnLayout, _, layout) => {
                self.encode_return(file, layout.as_deref(), compound)
            }
            _ => compound.free_stateid(stateid.latest()),
        }
        kind
    }

    /// Removes it, and lets go of its file. If that was to be opened by it, it is not.
    pub(super) fn end_release(
        &mut self,
        key: u32,
        rpc: &mut impl Rpc<Nfs4>,
        now_ns: u64,
    ) -> Release {
        let release = self.releases.all.remove(key as usize);
        match (release.kind, release.file) {
            (Kind::ConfirmOpen, Some(index)) => self.end_open(index, None, rpc, now_ns),
            (kind, Some(index)) => {
                let file = self.opens.file(index);
                file.users -= 1;
                file.is_locking &= kind != Kind::Lock || !release.owner.is_some_and(Owner::is_new);
                file.layout.is_returning &= kind != Kind::ReturnLayout;
                self.wake(index, rpc, now_ns);
            }
            (Kind::ReturnLayout, None) if release.layout.is_none() => {
                self.layouts.end_bulk_return()
            }
            _ => {}
        }
        release
    }
}

impl Nfs4 {
    /// `None` if there was no room for all.
    pub(super) fn send_releases(
        &mut self,
        index: usize,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Option<()> {
        let (is_closing, releases) = (self.is_closing(), &mut self.clients[index].releases);
        let due = releases.delayed.extract_if(.., |(wake_ns, _)| *wake_ns <= now_ns);
        releases.unsent.extend(due.map(|(_, key)| key));
        loop {
            let client = &mut self.clients[index];
            let Client { releases, opens, window, .. } = client;
            let may_shed = |it: &Releases| {
                it.unsent.is_empty()
                    && it.delayed.len() < *window
                    && it.all.iter().all(|it| it.1.file.is_none())
            };
            while is_closing
                && may_shed(releases)
                && let Some(mut file) = opens.shed()
            {
                releases.give_up(&mut file);
            }
            let Some(&item) = client.releases.unsent.front().filter(|_| client.is_ready) else {
                return Some(());
            };
            if client.releases.all[item as usize].layout.as_ref().is_some_and(|it| it.is_in_use()) {
                client.releases.unsent.pop_front();
                client.releases.delayed.push((now_ns + IO_WAIT_NS, item));
                continue;
            }
            let id = client.pick_with_slot(|id| rpc.has_room(id))?;
            client.releases.unsent.pop_front();
            let release = &mut client.releases.all[item as usize];
            let call = match release.call.take() {
                Some(call) => {
                    let state = CallState { kind: Kind::Finish, item, ..Default::default() };
                    Call { connection: id as u32, state, ..call }
                }
                None => control_call(id, release.kind, item, now_ns),
            };
            rpc.send(self, call, now_ns);
        }
    }

    pub(super) fn take_release(
        &mut self,
        call: &Call,
        results: &mut Results<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        let (key, status) = (call.state.item, results.status());
        // Closing may have waited for room among those that are put off.
        self.has_work = true;
        let client = self.client_of(call.connection());
        let release = &mut client.releases.all[key as usize];
        let (kind, mut stateid) = (release.kind, release.stateid);
        if matches!(kind, Kind::ConfirmOpen | Kind::Unlock) {
            stateid = results.stateid()?.unwrap_or(stateid);
        }
        release.owner.as_mut().filter(|_| kind != Kind::ReturnLayout).map(Owner::advance);
        // A recall has moved the layout's stateid on meanwhile.
        let was_overtaken = (kind, status) == (Kind::ReturnLayout, Status::OLD_STATEID);
        if matches!(status, Status::JUKEBOX | Status::GRACE) || was_overtaken {
            rpc.note(if status == Status::GRACE { Incident::Grace } else { Incident::Jukebox });
            let call = Call { retries: call.retries.saturating_add(1), ..*call };
            let wake_ns = now_ns + wait_ns((release.tries + 1).max(call.retries.into()));
            self.repeat_release(&call, true, wake_ns, rpc);
            return Ok(());
        }
        let waiting = (call.state.kind == Kind::Finish).then_some(*call);
        match (kind, status, release.file) {
            (Kind::ConfirmOpen, Status::OK, Some(index)) => {
                client.opens.file(index).owner = client.releases.all.remove(key as usize).owner;
                client.end_open(index, Some(stateid), rpc, now_ns);
                return Ok(());
            }
            (Kind::ConfirmOpen, Status::OK, None) => {
                client.releases.go_on(key, Kind::Close, stateid).call = waiting;
                return Ok(());
            }
            _ => {}
        }
        let release = client.end_release(key, rpc, now_ns);
        let mut then =
            |kind| client.releases.add(kind, release.handle, stateid).owner = release.owner;
        match (kind, status) {
            (Kind::ReturnLayout, _) if stateid != StateId::ANONYMOUS => then(Kind::Close),
            (Kind::ReturnLayout | Kind::FreeStateid, _) => {}
            (Kind::Unlock, Status::OK) if client.minor == 0 => {
                if let Some((owner, index)) = release.owner.zip(release.file) {
                    client.opens.file(index).lock_owners.push((owner, stateid));
                }
            }
            (Kind::Unlock, Status::OK) => then(Kind::FreeStateid),
            (Kind::Close, Status::OK) => {
                release.owner.into_iter().for_each(|it| client.owners.give_back(it))
            }
            _ if is_revoked(status) && client.minor > 0 => then(Kind::FreeStateid),
            _ => {}
        }
        if let Some(call) = waiting {
            // What the server has forgotten is given back as well as any, and the work was done.
            let is_gone = is_lost_state(status) || status == Status::STALE;
            let (status, attrs) = (if is_gone { Status::OK } else { status }, release.attrs);
            let is_create = call.ticket.op == Op::Create;
            let body = if is_create { Body::Handle(release.handle.bytes()) } else { Body::None };
            rpc.complete(&call, &Reply { status, attrs, body }, now_ns);
        }
        Ok(())
    }

    /// Sends a release again at `wake_ns`, with the source's call if that is to wait for it.
    pub(super) fn repeat_release(
        &mut self,
        call: &Call,
        keeps_call: bool,
        wake_ns: u64,
        rpc: &mut impl Rpc<Self>,
    ) {
        let CallState { kind, item: key, .. } = call.state;
        let client = self.client_of(call.connection());
        let release = &mut client.releases.all[key as usize];
        release.call = Some(*call).filter(|_| keeps_call && kind == Kind::Finish);
        release.tries += u32::from(release.call.is_none());
        if release.tries > MAX_TRIES {
            client.end_release(key, rpc, wake_ns);
        } else {
            client.releases.delayed.push((wake_ns, key));
        }
        self.has_work = true;
    }
}
