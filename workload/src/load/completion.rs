//! From a reply to a verdict, and to what the lane knows of its files.

use nfsload_rpc::fs::{Body, Op, Reply, Stability, Status};

use super::{FOLLOW_UPS_KEPT, Load};
use crate::set::Object;
use crate::source::{Failure, Role, SetupFailure, Ticket, Verdict};

/// With the shard's back-off, this waits over a second for the directories above to be found.
const MAX_STALE_TRIES: u8 = 8;

impl Load {
    #[inline(always)]
    pub(super) fn judge(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        match (reply.status, ticket.role, ticket.op) {
            (Status::OK, Role::Plain, Op::Read | Op::Write) => self.judge_data(ticket, &reply.body),
            (_, Role::V4 | Role::Restock, _) => self.judge_v4(ticket, reply),
            (_, Role::Renewal, _) => self.judge_renewal(ticket, reply),
            (Status::OK, Role::Revalidate, _) => {
                let handle =
                    if let Body::Handle(handle) = reply.body { Some(handle) } else { None };
                self.revalidated(ticket, handle, reply.attrs)
            }
            (Status::OK | Status::BAD_COOKIE, _, Op::Readdir | Op::Readdirplus) => {
                self.listings.judge(ticket, reply)
            }
            (Status::OK, _, Op::Commit) => {
                if let Body::Committed { verifier } = reply.body {
                    self.commits.committed(ticket, verifier);
                }
                Verdict::Done
            }
            (Status::OK, ..) | (Status::NOENT, Role::Missing, _) => Verdict::Done,
            (status @ (Status::STALE | Status::BADHANDLE), ..) => self.judge_stale(ticket, status),
            (status, ..) => Verdict::Failed(Failure::Status(status)),
        }
    }

    #[cold]
    pub(super) fn judge_stale(&mut self, ticket: &Ticket, status: Status) -> Verdict {
        let subject = self.subject(ticket);
        let by_name = ticket.op == Op::Lookup || ticket.op.changes_names() && !ticket.is_v4_only();
        let stale = if by_name { self.set.parent(subject) } else { subject };
        if stale == Object::Export {
            self.give_up(ticket, Failure::Status(status));
        }
        if stale == Object::Export || ticket.stale_tries == MAX_STALE_TRIES {
            return Verdict::Failed(Failure::Status(status));
        }
        self.revalidations.queue(stale);
        if ticket.op == Op::Link {
            self.revalidations.queue(Object::LinkTarget(ticket.other));
        }
        Verdict::Stale(Ticket { stale_tries: ticket.stale_tries + 1, ..*ticket })
    }

    #[inline(always)]
    fn judge_data(&mut self, ticket: &Ticket, body: &Body<'_>) -> Verdict {
        let verdict = ticket.judge_transfer(body);
        match *body {
            Body::Read { len, data, .. } if self.settings.verify => {
                let is_right = match ticket.is_v4_only() {
                    true => self.are_segments_right(ticket, len, body),
                    false => {
                        data.len() == len as usize
                            && self.set.pattern.matches(
                                self.data_key(ticket.item),
                                ticket.offset,
                                data,
                            )
                    }
                };
                if !is_right {
                    return Verdict::Failed(Failure::WrongData);
                }
            }
            // RFC 1813 3.3.7. Counting it would credit the server with work that it skipped.
            Body::Written { stable: false, .. } if self.stability != Stability::Unstable => {
                return Verdict::Failed(Failure::NotStable);
            }
            Body::Written { len, stable, verifier } if len <= ticket.len => {
                self.commits.written(ticket, len, stable, verifier)
            }
            _ => {}
        }
        verdict
    }

    /// Frees whatever the call had reserved.
    #[inline(always)]
    pub(super) fn finish(&mut self, ticket: &Ticket, failure: Option<Failure>) {
        self.in_flight -= 1;
        if let Some(failure) = failure {
            self.note_failure(ticket, failure);
        }
        let succeeded = failure.is_none();
        match (ticket.role, ticket.op) {
            (Role::Plain, Op::Getattr | Op::Lookup | Op::Access | Op::Setattr) => {
                self.queue_follow_up(ticket)
            }
            (Role::Plain, Op::Read | Op::Write) => self.finish_transfer(ticket, succeeded),
            (Role::V4 | Role::Restock, _) => self.finish_v4(ticket, failure),
            (_, Op::Readdir | Op::Readdirplus) => self.listings.end_call(ticket),
            (_, Op::Commit) => self.commits.end_commit(ticket, failure),
            _ => self.finish_rarer(ticket, succeeded),
        }
    }

    #[inline]
    fn finish_transfer(&mut self, ticket: &Ticket, succeeded: bool) {
        let transfers = self.transfers(ticket.operation());
        let Some(transfer) = transfers.end_call(ticket, succeeded) else { return };
        if ticket.op == Op::Write {
            self.note_end_of_write(&transfer);
        }
        let was_reserved = transfer.appends || !self.shared;
        if was_reserved && self.files.end_transfer(transfer.rank, transfer.appends, transfer.failed)
        {
            self.revalidations.queue(Object::Working(transfer.rank));
        }
        self.queue_follow_up(ticket);
    }

    fn finish_rarer(&mut self, ticket: &Ticket, succeeded: bool) {
        let Ticket { item, other, .. } = *ticket;
        match (ticket.role, ticket.op) {
            (Role::Revalidate, _) => _ = self.revalidations.in_flight.remove(item as usize),
            (Role::Truncation, _) => {
                self.files.end_truncation(item, succeeded);
                if !succeeded {
                    self.revalidations.queue(Object::Working(item));
                }
            }
            (Role::Renewal, _) => self.links.end_renewal(item, succeeded),
            (_, Op::Create | Op::Symlink | Op::Mknod) => self.temp_files.made(item, succeeded),
            (_, Op::Link) => {
                self.links.end_link(other);
                self.temp_files.made(item, succeeded)
            }
            (_, Op::Remove) => self.temp_files.removed(item, succeeded),
            (_, Op::Rename) => self.temp_files.made(other, succeeded),
            (_, Op::Mkdir) => self.temp_directories.made(item, succeeded),
            (_, Op::Rmdir) => self.temp_directories.removed(item, succeeded),
            _ => {}
        }
    }

    #[inline(always)]
    fn queue_follow_up(&mut self, ticket: &Ticket) {
        for index in 0..self.set.workload.sequences.len() {
            let sequence = self.set.workload.sequences[index];
            if sequence.first == ticket.op && self.happens(sequence.percent / 100.0) {
                let waiting = &mut self.follow_ups[sequence.then as usize];
                if waiting.len() == FOLLOW_UPS_KEPT {
                    waiting.pop_front();
                }
                waiting.push_back(ticket.item);
            }
        }
    }

    pub(super) fn give_up(&mut self, ticket: &Ticket, failure: Failure) {
        if self.failure.is_none() {
            let name = self.set.path(self.subject(ticket));
            self.failure = Some(SetupFailure { op: ticket.op, name, failure });
        }
    }

    #[cold]
    fn note_failure(&mut self, ticket: &Ticket, failure: Failure) {
        match (failure, ticket.role) {
            (Failure::Status(Status::NOSPC | Status::DQUOT) | Failure::WrongKind, _) => {
                self.give_up(ticket, failure)
            }
            // It would be tried again without end.
            (Failure::Status(_), Role::Renewal) => self.give_up(ticket, failure),
            // Its file would stay unused for ever, unless the server says that there is none.
            (_, Role::Revalidate) if !matches!(failure, Failure::Status(_)) => {
                self.revalidations.queue(self.subject(ticket))
            }
            _ => {}
        }
    }
}
