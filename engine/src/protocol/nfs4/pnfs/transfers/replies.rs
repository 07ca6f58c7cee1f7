//! What a server's reply to one part means for its transfer, its file and its layout.

use std::rc::Rc;

use nfsload_rpc::Codec;
use nfsload_rpc::fs::{Body, Reply, Stability, Status};
use nfsload_rpc::message::Refusal;
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::nfs41::Results;
use nfsload_rpc::nfs41::pnfs::{IoError, LayoutType, Step};
use nfsload_rpc::xdr::Decoder;

use crate::protocol::Rpc;
use crate::protocol::nfs4::Nfs4;
use crate::protocol::nfs4::call::{Call, Outcome};
use crate::protocol::nfs4::recovery::{MAX_REOPENS, is_lost_state};
use crate::stats::{Cause, Incident};

impl Nfs4 {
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
}
