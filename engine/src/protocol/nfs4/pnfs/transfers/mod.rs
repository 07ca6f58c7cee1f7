//! A transfer's parts on the wire, and the one reply that its source gets for them.

mod replies;

use std::rc::Rc;

use nfsload_rpc::Codec;
use nfsload_rpc::fs::{Body, Reply, Request, Status};
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::nfs41::WRITE_TRAILER;
use nfsload_rpc::nfs41::pnfs::{DataFile, Step};
use nfsload_rpc::xdr::Encoder;
use nfsload_workload::Ticket;

use super::Pnfs;
use crate::protocol::nfs4::Nfs4;
use crate::protocol::nfs4::call::{Call, Kind, Outcome};
use crate::protocol::nfs4::layouts::Mapped;
use crate::protocol::nfs4::recovery::complete_bare;
use crate::protocol::{Encoded, Rpc};
use crate::stats::Cause;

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
        let open = file.access.stateid().latest();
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
