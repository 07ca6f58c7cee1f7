//! From a ticket to a request.

use nfsload_rpc::fs::{Change, Op, Page, Request, Stability};

use super::Load;
use crate::populate::SYMLINK_TARGET;
use crate::set::Object;
use crate::source::{Role, Ticket};

impl Load {
    /// The size of a listing's pages: the most that NFSv2 allows.
    const PAGE_BYTES: u32 = 8192;

    /// How much of a reply's data the load needs to see, apart from that of READs.
    #[doc(hidden)]
    pub fn listing_bytes(&self) -> usize {
        let lists = self.set.workload.fraction_of(&[Op::Readdir, Op::Readdirplus]) > 0.0;
        if lists { Self::PAGE_BYTES as usize } else { 0 }
    }

    /// What the call is about.
    #[inline(always)]
    pub(super) fn subject(&self, ticket: &Ticket) -> Object {
        let (lane, item) = (self.settings.lane, ticket.item);
        match (ticket.role, ticket.op) {
            (Role::Revalidate, _) => self.revalidations.object(item),
            (Role::Missing, _) => Object::Missing(item),
            (Role::Renewal, _) => Object::LinkTarget(item),
            (Role::V4 | Role::Restock, _) if self.is_on_spare(ticket) => Object::Spare(item),
            (Role::Truncation | Role::V4, _) => Object::Working(item),
            (_, Op::Readlink) => Object::Symlink(item),
            (_, Op::Readdir | Op::Readdirplus) if self.set.layout.listed_directories > 0 => {
                Object::Listed(item)
            }
            (_, Op::Readdir | Op::Readdirplus) => Object::Directory(item),
            (_, Op::Mkdir | Op::Rmdir) => Object::TempDirectory { lane, id: item },
            (_, op) if op.changes_names() => Object::TempFile { lane, id: item },
            (_, Op::Null | Op::Fsstat | Op::Fsinfo | Op::Pathconf) => Object::Root,
            _ => Object::Working(item),
        }
    }

    #[inline(always)]
    pub(super) fn build_request(&mut self, ticket: &Ticket) -> Request<'_> {
        let (subject, Ticket { offset, len, .. }) = (self.subject(ticket), *ticket);
        if ticket.op == Op::Lookup {
            return Request::Lookup(self.set.locate(subject, &mut self.locations[0]));
        }
        if ticket.op.changes_names() {
            return self.name_request(ticket, subject);
        }
        let file = self.set.load(subject, &mut self.handle);
        let page = || {
            let (cookie, verifier) = self.listings.position(ticket);
            Page { dir: file, cookie, verifier, max_bytes: Self::PAGE_BYTES }
        };
        match ticket.op {
            Op::Getattr => Request::Getattr { file },
            Op::Setattr if matches!(ticket.role, Role::Truncation | Role::Restock) => {
                Request::Setattr {
                    file,
                    change: Change { size: Some(offset), ..Change::default() },
                }
            }
            Op::Setattr => Request::Setattr {
                file,
                change: Change { mode: Some(0o644), size: None, touch: true },
            },
            Op::Access => Request::Access { file },
            Op::Readlink => Request::Readlink { file },
            Op::Read => Request::Read { file, offset, len },
            // Only data that has reached storage gives DEALLOCATE its work.
            Op::Write if ticket.role == Role::Restock => {
                Request::Write { file, offset, len, stability: Stability::FileSync }
            }
            Op::Write => Request::Write { file, offset, len, stability: self.stability },
            Op::Readdir => Request::Readdir(page()),
            Op::Readdirplus => Request::Readdirplus(page()),
            Op::Fsstat => Request::Fsstat { file },
            Op::Fsinfo => Request::Fsinfo { file },
            Op::Pathconf => Request::Pathconf { file },
            Op::Commit => Request::Commit { file, offset: 0, len: 0 },
            _ => Request::Null,
        }
    }

    fn name_request(&mut self, ticket: &Ticket, subject: Object) -> Request<'_> {
        let [location, other_location] = &mut self.locations;
        let at = self.set.locate(subject, location);
        match ticket.op {
            Op::Create => Request::Create { at, guarded: false },
            Op::Mkdir => Request::Mkdir(at),
            Op::Symlink => Request::Symlink { at, target: SYMLINK_TARGET },
            Op::Mknod => Request::Mknod(at),
            Op::Remove => Request::Remove(at),
            Op::Rmdir => Request::Rmdir(at),
            Op::Link => Request::Link {
                file: self.set.load(Object::LinkTarget(ticket.other), &mut self.handle),
                at,
            },
            _ => {
                let to = Object::TempFile { lane: self.settings.lane, id: ticket.other };
                Request::Rename { from: at, to: self.set.locate(to, other_location) }
            }
        }
    }
}
