//! Opening a file for the calls that need it, and the operations that open or lock one for themselves.

use nfsload_rpc::fs::{Attrs, Body, Name, Operation, Reply, Status};
use nfsload_rpc::nfs41::{self, ByteLock, Claim, Compound, Opened, Results, StateId};
use nfsload_rpc::xdr::{Encoder, Malformed};

use super::Nfs4;
use super::call::{Call, Kind};
use super::client::{Client, Transients};
use super::opens::{Access, Handle};
use super::owners::Owner;
use super::recovery::{complete_bare, is_lost_state};
use crate::protocol::{Encoded, Goal, Rpc};
use crate::stats::Incident;

/// How soon a call looks again whether its file has been closed.
const CLOSE_WAIT_NS: u64 = 100_000;

impl Nfs4 {
    /// The index and the stateid of a file that is open. Otherwise the call opens it, or waits.
    #[inline(always)]
    pub(super) fn open_file(
        &mut self,
        call: &mut Call,
        (handle, for_writing): (&[u8], bool),
        out: &mut Encoder<'_>,
        now_ns: u64,
    ) -> Result<(u32, StateId), Encoded> {
        let client = &mut self.clients[self.client_indices[call.connection()]];
        let index = client.opens.find(handle, |evicted| {
            client.releases.give_up(evicted);
            self.has_work = true;
        });
        let file = client.opens.file(index);
        match file.access {
            // Only NFSv4.0 has no number for whichever version is the latest.
            Access::Open(stateid) if file.is_writable || !for_writing => {
                Ok((index, if client.minor == 0 { stateid } else { stateid.latest() }))
            }
            _ => Err(self.begin_open(call, (index, for_writing), out, now_ns)),
        }
    }

    #[inline(never)]
    fn begin_open(
        &mut self,
        call: &mut Call,
        (index, for_writing): (u32, bool),
        out: &mut Encoder<'_>,
        now_ns: u64,
    ) -> Encoded {
        let is_set_up = self.goal == Goal::SetUp;
        let client = self.client_of(call.connection());
        let file = client.opens.file(index);
        if file.access == Access::Opening || file.is_locking {
            return client.await_file(index, call);
        }
        // An OPEN that overtook the file's CLOSE would make that fail, or be undone by it.
        if client.releases.is_closing(file.handle.bytes()) {
            return Encoded::Parked { wake_ns: now_ns + CLOSE_WAIT_NS };
        }
        (file.access, file.is_transient) = (Access::Opening, is_set_up);
        file.is_writable = for_writing || client.opens_for_writing && !is_set_up;
        file.users += 1;
        if is_set_up {
            client.transients = Transients::Open;
        }
        (call.state.kind, call.state.item) = (Kind::Open, index);
        self.encode_other(call, out)
    }

    /// For `Create` and `OpenOnce`, unless it is a replay.
    pub(super) fn prepare_close(&mut self, call: &mut Call, kind: Kind, handle: &[u8]) {
        if call.state.kind == Kind::Request {
            let client = self.client_of(call.connection());
            let (key, release) =
                client.releases.prepare(kind, Handle::new(handle), StateId::ANONYMOUS);
            release.owner = Some(client.owners.take());
            (call.state.kind, call.state.item) = (kind, key);
        }
    }

    /// Each lock has an owner and a byte of its own, so that none waits for another.
    pub(super) fn begin_lock(
        &mut self,
        call: &mut Call,
        handle: &[u8],
        out: &mut Encoder<'_>,
        now_ns: u64,
    ) -> Encoded {
        let for_writing = self.client_of(call.connection()).locks_exclusively();
        let (index, stateid) = match self.open_file(call, (handle, for_writing), out, now_ns) {
            Ok(open) => open,
            Err(instead) => return instead,
        };
        let client = self.client_of(call.connection());
        let file = client.opens.file(index);
        let known = file.lock_owners.pop();
        // In NFSv4.0, a new lock owner's LOCK counts in the sequence of the open's owner.
        if known.is_none() && std::mem::replace(&mut file.is_locking, client.minor == 0) {
            return client.await_file(index, call);
        }
        file.users += 1;
        let (owner, stateid) = known.unwrap_or_else(|| (client.owners.make(), stateid));
        let (key, release) = client.releases.prepare(Kind::Lock, file.handle, stateid);
        (release.owner, release.file) = (Some(owner), Some(index));
        (call.state.kind, call.state.item) = (Kind::Lock, key);
        self.encode_other(call, out)
    }

    /// For a file whose name the source does not know, and which NFSv4.0 therefore can't open.
    pub(super) fn do_without_name(&mut self, call: &Call) -> Encoded {
        let client = self.client_of(call.connection());
        client.unnamed.push(*call);
        self.has_work = true;
        Encoded::Held
    }

    pub(super) fn take_unnamed(&mut self, index: usize, rpc: &mut impl Rpc<Self>, now_ns: u64) {
        let client = &mut self.clients[index];
        while let Some(call) = client.unnamed.pop() {
            if call.state.kind == Kind::Open {
                client.end_open(call.state.item, Some(StateId::ANONYMOUS), rpc, now_ns);
                rpc.park(call, now_ns);
            } else {
                client.end_release(call.state.item, rpc, now_ns);
                complete_bare(call, Status::NOTSUPP, rpc, now_ns);
            }
        }
    }

    /// For `Open`.
    pub(super) fn take_open(
        &mut self,
        call: &Call,
        results: &mut Results<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        let (outcome, index) = (results.opened_file()?, call.state.item);
        self.has_work = true;
        let client = self.client_of(call.connection());
        match outcome {
            Ok((opened, attrs)) => {
                client.opens.file(index).size = attrs.map_or(0, |attrs| attrs.size);
                client.waiters.push((index, *call));
                client.take_opened(index, opened, results.must_confirm(), rpc, now_ns);
            }
            Err(status) => {
                client.end_open(index, None, rpc, now_ns);
                self.take_refusal(*call, status, rpc, now_ns);
            }
        }
        Ok(())
    }

    /// For `Create` and `OpenOnce`.
    pub(super) fn take_brief_open(
        &mut self,
        call: &Call,
        results: &mut Results<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        let bare = |(opened, attrs): (_, Option<Attrs>)| {
            (opened, Reply { status: Status::OK, attrs, body: Body::None })
        };
        let (key, is_create) = (call.state.item, call.state.kind == Kind::Create);
        let outcome = if is_create { results.created()? } else { results.opened_file()?.map(bare) };
        self.has_work = true;
        let client = self.client_of(call.connection());
        let (opened, reply) = match outcome {
            Ok(opened) => opened,
            Err(status) => {
                let owner = client.end_release(key, rpc, now_ns).owner.filter(|_| client.minor > 0);
                owner.inspect(|&owner| client.owners.give_back(owner));
                self.take_refusal(*call, status, rpc, now_ns);
                return Ok(());
            }
        };
        match reply.body {
            Body::Handle(handle) => {
                client.releases.all[key as usize].handle = Handle::new(handle);
                reply.attrs.inspect(|attrs| client.note_size(handle, attrs.size));
            }
            // With no handle it can't be closed, and stays open until the client ends.
            _ if is_create => {
                client.end_release(key, rpc, now_ns);
                rpc.complete(call, &reply, now_ns);
                return Ok(());
            }
            _ => {}
        }
        let kind = if results.must_confirm() { Kind::ConfirmOpen } else { Kind::Close };
        let release = client.releases.go_on(key, kind, opened.state);
        (release.call, release.attrs) = (Some(*call), reply.attrs);
        release.owner.as_mut().map(Owner::advance);
        let handle = release.handle;
        client.note_opened(handle, opened);
        Ok(())
    }

    pub(super) fn take_lock(
        &mut self,
        call: &Call,
        results: &mut Results<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        let (outcome, key) = (results.stateid()?, call.state.item);
        self.has_work = true;
        let client = self.client_of(call.connection());
        let release = &client.releases.all[key as usize];
        let (owner, index) = release.owner.zip(release.file).expect("a lock has both");
        let file = client.opens.file(index);
        file.owner.as_mut().filter(|_| owner.is_new()).map(Owner::advance);
        match outcome {
            Ok(stateid) => {
                file.is_locking &= !owner.is_new();
                let release = client.releases.go_on(key, Kind::Unlock, stateid);
                release.call = Some(*call);
                release.owner.as_mut().map(Owner::advance);
                client.wake(index, rpc, now_ns);
            }
            // A new owner will find out whether the open is lost too.
            Err(status) if !owner.is_new() && is_lost_state(status) => {
                file.lock_owners.clear();
                client.end_release(key, rpc, now_ns);
                rpc.retry_later(*call, Incident::OpenLost, now_ns);
            }
            Err(status) => {
                client.end_release(key, rpc, now_ns);
                let mut call = *call;
                (call.state.kind, call.state.item) = (Kind::Io, index);
                self.take_refusal(call, status, rpc, now_ns);
            }
        }
        Ok(())
    }
}

impl Client {
    /// For `Open`, `Reclaim` and `OpenOnce`. `name` is that of its file, in NFSv4.0.
    pub(super) fn encode_open(
        &mut self,
        call: &Call,
        name: Option<Name<'_>>,
        compound: &mut Compound<'_, '_>,
    ) {
        let (kind, item, client) = (call.state.kind, call.state.item, self.number());
        let (handle, owner, for_writing) = if kind == Kind::OpenOnce {
            let release = &self.releases.all[item as usize];
            (&release.handle, release.owner, false)
        } else {
            let file = self.opens.file(item);
            file.owner = file.owner.or_else(|| (self.minor == 0).then(|| self.owners.take()));
            (&file.handle, file.owner, file.is_writable)
        };
        let claim = match (kind, name) {
            (Kind::Reclaim, _) => Claim::Previous(handle.bytes()),
            (_, Some(name)) => Claim::Name(name),
            _ => Claim::Handle(handle.bytes()),
        };
        let shared = nfs41::Owner { client, name: b"io", sequence: 0 };
        compound.open_as(owner.as_ref().map_or(shared, |it| it.of(client)), claim, for_writing);
    }

    /// A load that writes nothing may not be allowed to open for writing.
    fn locks_exclusively(&self) -> bool {
        self.opens_for_writing
    }

    pub(super) fn lock_of(&self, owner: Owner) -> ByteLock {
        let offset = u64::from(self.lock_salt >> 2) << 32 | u64::from(owner.number());
        ByteLock { offset, is_exclusive: self.locks_exclusively() }
    }

    pub(super) fn encode_lock(&mut self, key: u32, compound: &mut Compound<'_, '_>) {
        let release = &self.releases.all[key as usize];
        let (owner, index) = release.owner.zip(release.file).expect("a lock has both");
        if !owner.is_new() {
            let (file, lock) = (release.handle.bytes(), self.lock_of(owner));
            return compound.lock_again(file, lock, release.stateid, owner.sequence);
        }
        let open = (release.stateid, self.opens.file(index).owner.map_or(0, |it| it.sequence));
        compound.lock(release.handle.bytes(), self.lock_of(owner), open, owner.of(self.number()));
    }

    pub(super) fn note_opened(&mut self, handle: Handle, opened: Opened) {
        self.grace_since_ns = None;
        if let Some(stateid) = opened.delegation {
            self.releases.add(Kind::ReturnDelegation, handle, stateid);
        }
    }

    /// For an OPEN or a reclaim of a file in the table, which counts among its users.
    pub(super) fn take_opened(
        &mut self,
        index: u32,
        opened: Opened,
        must_confirm: bool,
        rpc: &mut impl Rpc<Nfs4>,
        now_ns: u64,
    ) {
        let file = self.opens.file(index);
        file.owner.as_mut().map(Owner::advance);
        let handle = file.handle;
        if must_confirm {
            file.access = Access::Opening;
            let release = self.releases.add(Kind::ConfirmOpen, handle, opened.state);
            (release.owner, release.file) = (file.owner.take(), Some(index));
        } else {
            self.end_open(index, Some(opened.state), rpc, now_ns);
        }
        self.note_opened(handle, opened);
    }

    /// Lets the calls that waited go on. If the file is not open, the first of them opens it.
    pub(super) fn end_open(
        &mut self,
        index: u32,
        stateid: Option<StateId>,
        rpc: &mut impl Rpc<Nfs4>,
        now_ns: u64,
    ) {
        let file = self.opens.file(index);
        file.users -= 1;
        file.access = stateid.map_or(Access::Closed, Access::Open);
        file.owner = file.owner.filter(|_| stateid.is_some());
        file.lock_owners.clear();
        self.wake(index, rpc, now_ns);
    }

    /// Lets go of the files that an `Io` used. Returns its source, if it had one.
    pub(super) fn end_io(&mut self, call: &Call) -> Option<u32> {
        let index = call.state.item;
        self.opens.file(index).users -= 1;
        let is_copy = matches!(call.ticket.operation(), Operation::Copy | Operation::Clone);
        let at = self.copies.iter().position(|it| is_copy && it.0 == index)?;
        let (_, source) = self.copies.swap_remove(at);
        self.opens.file(source).users -= 1;
        Some(source)
    }

    /// Holds a call until the next [`Self::wake`] with this key.
    pub(super) fn await_file(&mut self, key: u32, call: &Call) -> Encoded {
        self.waiters.push((key, *call));
        Encoded::Held
    }

    pub(super) fn wake(&mut self, key: u32, rpc: &mut impl Rpc<Nfs4>, now_ns: u64) {
        for (_, call) in self.waiters.extract_if(.., |it| it.0 == key) {
            // Their wait was the server's doing, and no lateness of the client's.
            rpc.park(Call { was_sent: true, ..call }, now_ns);
        }
    }

    /// Closes the files that set-up has opened.
    pub(super) fn close_transients(&mut self) {
        if self.transients == Transients::Open {
            self.transients = Transients::Closing;
            for file in self.opens.iter_mut().filter(|file| file.is_transient) {
                file.is_transient = file.users > 0;
                match file.is_transient {
                    true => self.transients = Transients::Open,
                    false => self.releases.give_up(file),
                }
            }
        }
        if self.transients == Transients::Closing && self.releases.all.is_empty() {
            self.transients = Transients::None;
        }
    }
}
