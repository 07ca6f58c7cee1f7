//! A transfer's parts on the wire, and the one reply that its source gets for them.

use std::rc::Rc;

use nfsload_rpc::Codec;
use nfsload_rpc::fs::{Body, Reply, Request, Stability, Status};
use nfsload_rpc::message::Refusal;
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::nfs41::pnfs::{DataFile, IoError, LayoutType, Step};
use nfsload_rpc::nfs41::{Results, StateId, WRITE_TRAILER};
use nfsload_rpc::xdr::{Decoder, Encoder};
use nfsload_workload::Ticket;

use super::Pnfs;
use crate::protocol::nfs4::Nfs4;
use crate::protocol::nfs4::call::{Call, Kind, Outcome};
use crate::protocol::nfs4::layouts::Mapped;
use crate::protocol::nfs4::opens::Access;
use crate::protocol::nfs4::recovery::{MAX_REOPENS, complete_bare, is_lost_state};
use crate::protocol::{Encoded, Rpc};
use crate::stats::{Cause, Incident};

pub(super) struct Transfer {
    /// The source's.
    pub(super) call: Call,
    client: u32,
    file: u32,
    step: Step,
    offset: u64,
    /// Its length, and then how far its parts have got without a gap.
    moved: u32,
    parts_left: u32,
    /// When its first part was sent.
    sent_ns: u64,
    /// Decides its fresh data, which every mirror must get alike.
    key: u64,
    outcome: Outcome,
    is_stable: bool,
    needs_layoutcommit: bool,
    /// Whether it goes to the metadata server because a data server is down.
    pub(super) is_failover: bool,
    data: Vec<u8>,
}

pub(super) struct Part {
    pub(super) transfer: u32,
    server: u32,
    /// The index of its data file in its segment. There is none at the metadata server.
    target: Option<(Rc<Mapped>, usize)>,
    /// Where it starts in its transfer, and in its data file.
    skip: u32,
    pub(super) len: u32,
    offset: u64,
    /// If it is a LAYOUTCOMMIT: of which segment, and the start and the end of what it covers.
    commits: Option<(Rc<Mapped>, u64, u64)>,
    pub(super) ready_ns: u64,
}

impl Transfer {
    #[inline(always)]
    pub(super) fn new(
        call: Call,
        (client, file): (usize, u32),
        step: Step,
        (offset, moved): (u64, u32),
    ) -> Self {
        let (parts_left, key, needs_layoutcommit, data) = Default::default();
        let (client, sent_ns, outcome, is_stable) = (client as u32, u64::MAX, Outcome::Done, true);
        Self {
            call,
            client,
            file,
            step,
            offset,
            moved,
            parts_left,
            sent_ns,
            key,
            outcome,
            is_stable,
            needs_layoutcommit,
            is_failover: false,
            data,
        }
    }
}

impl Part {
    #[inline(always)]
    pub(super) fn new(
        server: u32,
        target: Option<(Rc<Mapped>, usize)>,
        [skip, len]: [u32; 2],
        offset: u64,
    ) -> Self {
        Self { transfer: 0, server, target, skip, len, offset, commits: None, ready_ns: 0 }
    }

    #[inline(always)]
    pub(super) fn ticket(&self, whole: &Call) -> Ticket {
        if self.len == 0 { whole.ticket } else { whole.ticket.part(self.skip, self.len) }
    }

    #[inline(always)]
    fn data_file(&self) -> Option<&DataFile> {
        self.target.as_ref().map(|(segment, file)| &segment.striping.files[*file])
    }
}

impl Pnfs {
    /// With the parts that are staged.
    #[inline(always)]
    pub(super) fn begin(&mut self, transfer: Transfer, now_ns: u64) -> &mut Transfer {
        self.next_key = self.next_key.wrapping_add(1);
        let key = self.transfers.insert(transfer) as u32;
        self.transfers[key as usize].key = self.next_key;
        if self.staged.is_empty() {
            self.empty.push(key);
            self.has_unsent = true;
        }
        self.queue_staged(key, now_ns);
        &mut self.transfers[key as usize]
    }

    /// Whether a LAYOUTCOMMIT is under way that would make this file longer than `size`.
    pub(super) fn is_committing_past(&self, (client, file): (usize, u32), size: u64) -> bool {
        self.parts.iter().any(|(_, part)| {
            let transfer = || &self.transfers[part.transfer as usize];
            part.commits.as_ref().is_some_and(|&(_, _, end)| end > size)
                && (transfer().client as usize, transfer().file) == (client, file)
        })
    }

    #[inline(always)]
    fn queue_staged(&mut self, transfer: u32, ready_ns: u64) {
        self.transfers[transfer as usize].parts_left = self.staged.len() as u32;
        self.staged.reverse();
        while let Some(part) = self.staged.pop() {
            self.will_serve(part.server);
            let unsent = &mut self.servers[part.server as usize].unsent;
            unsent.push_back(self.parts.insert(Part { transfer, ready_ns, ..part }) as u32);
        }
    }

    #[inline(always)]
    pub(in crate::protocol::nfs4) fn user_of(&self, part: u32) -> Option<[u32; 2]> {
        self.parts[part as usize].data_file()?.user
    }

    #[inline(always)]
    pub(in crate::protocol::nfs4) fn data_key_of(&self, part: u32) -> u64 {
        let part = &self.parts[part as usize];
        let key = self.transfers[part.transfer as usize].key.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (key ^ key >> 32 ^ u64::from(part.skip)).wrapping_mul(0xbf58_476d_1ce4_e5b9)
    }
}

impl Nfs4 {
    #[inline(never)]
    pub(in crate::protocol::nfs4) fn encode_part(
        &mut self,
        call: &mut Call,
        request: Request<'_>,
        out: &mut Encoder<'_>,
    ) -> Encoded {
        let part = &self.pnfs.parts[call.state.item as usize];
        let (data_file, mut request) = (part.data_file(), request);
        if let Request::Read { file, offset, .. }
        | Request::Write { file, offset, .. }
        | Request::Commit { file, offset, .. } = &mut request
        {
            (*file, *offset) =
                (data_file.and_then(|it| it.handle.as_deref()).unwrap_or(file), part.offset);
        }
        if call.state.kind == Kind::PartV3 {
            Nfs3::encode(&request, out);
            return Encoded::Request { trailer: &[] };
        }
        let transfer = &self.pnfs.transfers[part.transfer as usize];
        let mut compound =
            self.clients[self.client_indices[call.connection()]].sequenced(out, call);
        let owner = &mut self.clients[transfer.client as usize];
        let file = owner.opens.file(transfer.file);
        let open = if let Access::Open(stateid) = file.access {
            stateid.latest()
        } else {
            StateId::ANONYMOUS
        };
        let stateid = data_file.and_then(|it| it.state).unwrap_or(open);
        match (request, &part.commits) {
            (_, &Some((ref segment, start, end))) => {
                let layout = (owner.layouts.kind(), segment.state.get());
                compound.commit_layout(file.handle.bytes(), layout, &(start..end));
                return Encoded::Other(Kind::CommitLayout as usize);
            }
            (Request::Write { file, offset, len, stability }, _) if data_file.is_some() => {
                compound.write_alone(file, stateid, (offset, len), stability);
                return Encoded::Request { trailer: &[] };
            }
            (Request::Commit { .. }, _) if data_file.is_none() => {
                file.layout.is_unstable_at_mds = false
            }
            _ => {}
        }
        compound.request(&request, 0, stateid);
        Encoded::Request { trailer: &WRITE_TRAILER }
    }

    #[inline(never)]
    pub(in crate::protocol::nfs4) fn take_part_v3(
        &mut self,
        call: &Call,
        mut results: Decoder<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let reply =
            Nfs3::decode_stable_from(call.ticket.op, call.ticket.stable_from(), &mut results);
        self.take_part_reply(call, reply.as_ref().ok(), rpc, now_ns);
    }

    pub(in crate::protocol::nfs4) fn take_part(
        &mut self,
        call: &Call,
        mut results: Results<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let reply = match self.pnfs.parts[call.state.item as usize].commits {
            Some(_) => Ok(Reply { status: results.status(), attrs: None, body: Body::None }),
            None => results.reply_stable_from(call.ticket.op, call.ticket.stable_from()),
        };
        self.take_part_reply(call, reply.as_ref().ok(), rpc, now_ns);
    }

    #[inline(always)]
    fn take_part_reply(
        &mut self,
        call: &Call,
        reply: Option<&Reply<'_>>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let (key, pnfs) = (call.state.item, &mut self.pnfs);
        let part = &pnfs.parts[key as usize];
        let (transfer, server) =
            (&mut pnfs.transfers[part.transfer as usize], &mut pnfs.servers[part.server as usize]);
        transfer.sent_ns = transfer.sent_ns.min(call.sent_ns);
        let (read, written, verifier) = match reply.map(|reply| (reply.status, &reply.body)) {
            Some((Status::OK, &Body::Read { len, .. })) if len <= part.len => (len, 0, None),
            Some((Status::OK, &Body::Written { len, verifier, .. })) if len <= part.len => {
                (0, len, Some(verifier))
            }
            Some((Status::OK, &Body::Committed { verifier })) => (0, 0, Some(verifier)),
            Some((Status::OK, _)) if part.commits.is_some() => (0, 0, None),
            Some((Status::OK, _)) | None => {
                return self.end_part(
                    key,
                    Outcome::Lost(Cause::Refused(Refusal::Malformed)),
                    rpc,
                    now_ns,
                );
            }
            Some((status, _)) => {
                let outcome = self.judge_refusal(key, status);
                return self.end_part(key, outcome, rpc, now_ns);
            }
        };
        match &mut server.load {
            Some(load) => {
                (load.calls, load.service_ns) =
                    (load.calls + 1, load.service_ns + now_ns.saturating_sub(part.ready_ns));
                (load.read_bytes, load.write_bytes) =
                    (load.read_bytes + u64::from(read), load.write_bytes + u64::from(written));
            }
            None if transfer.step != Step::Commit && part.commits.is_none() => {
                pnfs.fallback_calls += 1;
                pnfs.failover_calls += u64::from(transfer.is_failover);
            }
            None => {}
        }
        if verifier.is_some_and(|new| server.verifier.replace(new).is_some_and(|old| old != new)) {
            pnfs.epoch = pnfs.epoch.wrapping_add(1);
        }
        match reply.map(|reply| &reply.body) {
            Some(&Body::Read { len, eof, data }) => {
                return self.take_read(call, (len, eof, data), rpc, now_ns);
            }
            Some(&Body::Written { len, stable, .. }) => self.take_written(key, len, stable),
            _ => transfer.needs_layoutcommit = part.commits.is_none(),
        }
        self.end_part(key, Outcome::Done, rpc, now_ns);
    }

    #[inline(always)]
    fn take_read(
        &mut self,
        call: &Call,
        (mut len, eof, data): (u32, bool, &[u8]),
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let (key, pnfs) = (call.state.item as usize, &mut self.pnfs);
        let part = &pnfs.parts[key];
        let transfer = &mut pnfs.transfers[part.transfer as usize];
        if (part.len, len) == (transfer.moved, transfer.moved)
            && part.skip == 0
            && transfer.data.is_empty()
            && transfer.parts_left == 1
        {
            let whole = pnfs.parts.remove(key).transfer;
            return self.end_transfer(whole, data, rpc, now_ns);
        }
        if eof && part.target.is_some() {
            // A data file ends early if the rest of it is a hole.
            let size = self.clients[transfer.client as usize].opens.file(transfer.file).size;
            let left = size.saturating_sub(transfer.offset + u64::from(part.skip));
            len = len.max(left.min(part.len.into()) as u32);
        }
        if len < part.len {
            transfer.moved = transfer.moved.min(part.skip + len);
        }
        if rpc.checks_data(call.connection()) {
            if transfer.data.is_empty() {
                transfer.data = pnfs.spare_buffers.pop().unwrap_or_default();
                transfer.data.resize(transfer.call.ticket.data_bytes() as usize, 0);
            }
            transfer.data[part.skip as usize..][..data.len()].copy_from_slice(data);
        }
        self.end_part(key as u32, Outcome::Done, rpc, now_ns);
    }

    fn take_written(&mut self, key: u32, len: u32, is_stable: bool) {
        let part = &self.pnfs.parts[key as usize];
        let transfer = &mut self.pnfs.transfers[part.transfer as usize];
        let client = &mut self.clients[transfer.client as usize];
        let (file, start) =
            (client.opens.file(transfer.file), transfer.offset + u64::from(part.skip));
        let (end, size) = (start + u64::from(len), file.size);
        if len < part.len {
            transfer.moved = transfer.moved.min(part.skip + len);
        }
        transfer.is_stable &= is_stable;
        file.size = if len > 0 { size.max(end) } else { size };
        let Some((segment, index)) = &part.target else {
            file.layout.is_unstable_at_mds |= !is_stable;
            return;
        };
        segment.unstable.set(segment.unstable.get() | u64::from(!is_stable) << index);
        self.pnfs.servers[part.server as usize].has_taken_unstable |= !is_stable;
        // As in Linux, the files layout needs none for what its metadata server has seen to.
        let is_seen_to = client.layouts.kind() == LayoutType::Files
            && end <= size
            && (segment.striping.commits_through_mds
                || is_stable && transfer.call.ticket.stable_from() == Stability::FileSync);
        if segment.striping.needs_layoutcommit && !is_seen_to && len > 0 {
            segment.note_written(start, end);
            transfer.needs_layoutcommit |= is_stable;
        }
    }

    #[cold]
    fn judge_refusal(&mut self, key: u32, status: Status) -> Outcome {
        use Status as S;
        let part = &self.pnfs.parts[key as usize];
        let transfer = &self.pnfs.transfers[part.transfer as usize];
        let (client, index) = (&mut self.clients[transfer.client as usize], transfer.file);
        self.has_work = true;
        let segment =
            part.target.as_ref().map(|it| &it.0).or(part.commits.as_ref().map(|it| &it.0));
        match (status, segment) {
            (S::JUKEBOX, _) => Outcome::Retry(Incident::Jukebox),
            (S::GRACE, _) => Outcome::Retry(Incident::Grace),
            (S::NOSPC | S::DQUOT | S::FBIG | S::ROFS, _) => Outcome::Failed(status),
            _ if transfer.call.retries >= MAX_REOPENS => Outcome::Failed(status),
            (_, None) if client.lose_open(index, status) => Outcome::Retry(Incident::OpenLost),
            (_, None) => Outcome::Failed(status),
            // It may be fenced, or its layout out of date. The metadata server knows which.
            (_, Some(segment)) => {
                let start = transfer.offset + u64::from(part.skip);
                let range =
                    start..if part.len == 0 { u64::MAX } else { start + u64::from(part.len) };
                let error = part.data_file().map(|it| IoError {
                    range,
                    device: it.device,
                    status,
                    step: transfer.step,
                });
                let held = client.opens.file(index).layout.held.as_ref();
                if held.is_some_and(|held| held.segments.iter().any(|it| Rc::ptr_eq(it, segment))) {
                    client.return_layout(index, error);
                    if is_lost_state(status)
                        && part.data_file().is_some_and(|it| it.state.is_none())
                    {
                        client.lose_open(index, status);
                    }
                }
                Outcome::Retry(Incident::LayoutError)
            }
        }
    }

    pub(in crate::protocol::nfs4) fn end_part(
        &mut self,
        key: u32,
        outcome: Outcome,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let part = self.pnfs.parts.remove(key as usize);
        let transfer = &mut self.pnfs.transfers[part.transfer as usize];
        if !matches!(outcome, Outcome::Done) {
            // What it was to commit has yet to be.
            match (&part.commits, &part.target, transfer.step) {
                (&Some((ref segment, start, end)), ..) => segment.note_written(start, end),
                (_, Some((segment, file)), Step::Commit) => {
                    segment.unstable.set(segment.unstable.get() | 1 << file)
                }
                (.., Step::Commit) => {
                    self.clients[transfer.client as usize]
                        .opens
                        .file(transfer.file)
                        .layout
                        .is_unstable_at_mds = true;
                }
                _ => {}
            }
        }
        if outcome.rank() > transfer.outcome.rank() {
            transfer.outcome = outcome;
        }
        transfer.parts_left -= 1;
        if transfer.parts_left == 0 && !self.commit_layout(part.transfer, now_ns) {
            let mut data = std::mem::take(&mut self.pnfs.transfers[part.transfer as usize].data);
            self.end_transfer(part.transfer, &data, rpc, now_ns);
            data.clear();
            self.pnfs.spare_buffers.extend(Some(data).filter(|it| it.capacity() > 0));
        }
    }

    /// Data that has become stable is done only once the metadata server knows of it. Returns whether
    /// the transfer goes on with that. A layout that is being returned sees to it by itself.
    fn commit_layout(&mut self, key: u32, now_ns: u64) -> bool {
        let transfer = &mut self.pnfs.transfers[key as usize];
        if !std::mem::take(&mut transfer.needs_layoutcommit)
            || !matches!(transfer.outcome, Outcome::Done)
        {
            return false;
        }
        let held = &self.clients[transfer.client as usize].opens.file(transfer.file).layout.held;
        self.pnfs.staged.clear();
        for segment in held.iter().flat_map(|held| &held.segments) {
            let commits = segment.written.take().map(|(start, end)| (segment.clone(), start, end));
            let part = commits.map(|it| Part {
                commits: Some(it),
                ..Part::new(transfer.client, None, [0, 0], 0)
            });
            self.pnfs.staged.extend(part);
        }
        let goes_on = !self.pnfs.staged.is_empty();
        self.pnfs.queue_staged(key, now_ns);
        goes_on
    }

    /// `data` is what was kept of a READ's.
    #[inline(always)]
    pub(super) fn end_transfer(
        &mut self,
        key: u32,
        data: &[u8],
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let transfer = self.pnfs.transfers.remove(key as usize);
        let Transfer { mut call, moved: len, is_stable: stable, .. } = transfer;
        let file = self.clients[transfer.client as usize].opens.file(transfer.file);
        file.users -= 1;
        if !std::mem::replace(&mut call.was_sent, true) {
            call.sent_ns =
                if transfer.sent_ns == u64::MAX { call.sent_ns } else { transfer.sent_ns };
        }
        let verifier = self.pnfs.epoch;
        let body = match (transfer.outcome, transfer.step) {
            (Outcome::Done, Step::Read) => {
                let (eof, data) = (
                    transfer.offset + u64::from(len) >= file.size,
                    &data[..data.len().min(len as usize)],
                );
                Body::Read { len, eof, data }
            }
            (Outcome::Done, Step::Write) => Body::Written { len, stable, verifier },
            (Outcome::Done, _) => Body::Committed { verifier },
            (Outcome::Retry(why), _) => return rpc.retry_later(call, why, now_ns),
            (Outcome::Failed(status), _) => return complete_bare(call, status, rpc, now_ns),
            (Outcome::Lost(cause), _) => return rpc.abandon(&call, cause),
        };
        rpc.complete(&call, &Reply { status: Status::OK, attrs: None, body }, now_ns);
    }

    /// Gives up the unsent parts whose deadline is by `cutoff_ns`, and returns the next deadline.
    pub(in crate::protocol::nfs4) fn expire_parts(
        &mut self,
        rpc: &mut impl Rpc<Self>,
        cutoff_ns: u64,
        now_ns: u64,
    ) -> u64 {
        let (mut late, mut next_ns) = (Vec::new(), u64::MAX);
        let Pnfs { servers, parts, transfers, empty, .. } = &mut self.pnfs;
        for server in servers {
            server.unsent.retain(|&part| {
                let deadline_ns =
                    rpc.deadline_ns(&transfers[parts[part as usize].transfer as usize].call);
                match deadline_ns > cutoff_ns {
                    true => next_ns = next_ns.min(deadline_ns),
                    false => late.push(part),
                }
                deadline_ns > cutoff_ns
            });
        }
        for transfer in std::mem::take(empty) {
            self.end_transfer(transfer, &[], rpc, now_ns);
        }
        late.into_iter()
            .for_each(|part| self.end_part(part, Outcome::Lost(Cause::TimedOut), rpc, now_ns));
        next_ns
    }
}
