//! The opens, locks, delegations and layouts that a client has yet to give back.

use std::collections::VecDeque;

use nfsload_rpc::fs::Attrs;
use nfsload_rpc::nfs41::StateId;
use slab::Slab;

use super::call::{Call, Kind};
use super::layouts::HeldLayout;
use super::opens::{Access, File, Handle};
use super::owners::Owner;

pub(super) struct Release {
    /// Its next step. Before the first, the kind of the call that is to get what it gives back.
    pub(super) kind: Kind,
    pub(super) handle: Handle,
    /// With a layout, that of an open to close afterwards, unless it is the anonymous one.
    pub(super) stateid: StateId,
    pub(super) owner: Option<Owner>,
    pub(super) layout: Option<Box<HeldLayout>>,
    /// An open file that must stay until it has ended.
    pub(super) file: Option<u32>,
    pub(super) tries: u32,
    /// The source's call that ends with it, while that is not in the call table, and what it made.
    pub(super) call: Option<Call>,
    pub(super) attrs: Option<Attrs>,
}

pub(super) struct Releases {
    pub(super) all: Slab<Release>,
    pub(super) unsent: VecDeque<u32>,
    /// Those that are put off, each with the time of its next try.
    pub(super) delayed: Vec<(u64, u32)>,
}

impl Releases {
    pub(super) fn new(capacity: usize) -> Self {
        let (all, unsent) = (Slab::with_capacity(capacity), VecDeque::with_capacity(capacity));
        Self { all, unsent, delayed: Vec::new() }
    }

    pub(super) fn is_closing(&self, handle: &[u8]) -> bool {
        let closes = |it: &Release| matches!(it.kind, Kind::Close | Kind::ReturnLayout);
        self.all
            .iter()
            .any(|(_, it)| closes(it) && it.file.is_none() && it.handle.bytes() == handle)
    }

    /// One that is not yet to be sent.
    pub(super) fn prepare(
        &mut self,
        kind: Kind,
        handle: Handle,
        stateid: StateId,
    ) -> (u32, &mut Release) {
        let (owner, layout, file, tries, call, attrs) = Default::default();
        let key = self.all.insert(Release {
            kind,
            handle,
            stateid,
            owner,
            layout,
            file,
            tries,
            call,
            attrs,
        });
        (key as u32, &mut self.all[key])
    }

    pub(super) fn add(&mut self, kind: Kind, handle: Handle, stateid: StateId) -> &mut Release {
        let (key, _) = self.prepare(kind, handle, stateid);
        self.go_on(key, kind, stateid)
    }

    /// Has a release take its next step.
    pub(super) fn go_on(&mut self, key: u32, kind: Kind, stateid: StateId) -> &mut Release {
        self.unsent.push_back(key);
        let release = &mut self.all[key as usize];
        (release.kind, release.stateid, release.tries) = (kind, stateid, 0);
        release
    }

    /// Closes the file, after returning its layout.
    pub(super) fn give_up(&mut self, file: &mut File) {
        let stateid = std::mem::replace(&mut file.access, Access::Closed).stateid();
        let (layout, owner) = (file.layout.held.take(), file.owner.take());
        if layout.is_some() || stateid != StateId::ANONYMOUS {
            let kind = if layout.is_some() { Kind::ReturnLayout } else { Kind::Close };
            let release = self.add(kind, file.handle, stateid);
            (release.layout, release.owner) = (layout, owner);
        }
    }
}
