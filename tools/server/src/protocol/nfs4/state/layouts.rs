//! One client's layouts, each of a whole file. Their `access` has a bit for each I/O mode held.

use nfsload_rpc::fs::Status;

use super::{ANY_IOMODE, Name, StateId, StateOwner, StateTable, WRITING};
use crate::backend::{Handle, Outcome};
use crate::protocol::nfs4::channel::SlotPlace;
use crate::protocol::nfs4::error::{BAD_STATEID, BADLAYOUT, NOMATCHING_LAYOUT, RECALLCONFLICT};

pub(super) struct Layout {
    file: Handle,
    granted_at: SlotPlace,
    is_recalled: bool,
}

/// How far a recall of all layouts has come. No layout is granted until it is over.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum BulkRecall {
    #[default]
    None,
    Sent,
    Accepted,
}

impl StateTable {
    pub(crate) fn layouts(&self) -> usize {
        self.layouts.len()
    }

    pub(crate) fn recalled_layouts(&self) -> usize {
        let all = self.bulk_recall != BulkRecall::None;
        self.layouts.values().filter(|layout| all || layout.is_recalled).count()
    }

    fn layout_name(&self, file: &Handle) -> Option<Name> {
        self.by_owner.get(&(*file, StateOwner::Layout)).copied()
    }

    /// The I/O modes that are held.
    pub(crate) fn iomodes(&self, file: &Handle) -> u32 {
        self.layout_name(file).and_then(|name| self.by_name.get(&name)).map_or(0, |it| it.access)
    }

    /// An older seqid passes, since layout operations may run side by side. Zero never does.
    fn check_layout(&self, id: &StateId, file: &Handle) -> Outcome<()> {
        self.test(id)?;
        let state = self.by_name.get(&id.name).filter(|_| self.layout_name(file) == Some(id.name));
        state.filter(|it| (1..=it.version).contains(&id.version)).map(drop).ok_or(BAD_STATEID)
    }

    pub(crate) fn check_layout_for_commit(&self, id: &StateId, file: &Handle) -> Outcome<()> {
        self.check_layout(id, file)?;
        if self.iomodes(file) & WRITING == 0 { Err(BADLAYOUT) } else { Ok(()) }
    }

    /// `id` is the layout's own, or else that of an open, a lock or a delegation.
    pub(crate) fn grant_layout(
        &mut self,
        (id, file): (&StateId, &Handle),
        iomode: u32,
        fresh: Name,
        granted_at: SlotPlace,
    ) -> Outcome<StateId> {
        match self.layouts.contains_key(&id.name) {
            true => self.check_layout(id, file)?,
            false => _ = self.find(id, file)?,
        }
        if self.bulk_recall == BulkRecall::Accepted && self.layouts.is_empty() {
            self.bulk_recall = BulkRecall::None;
        }
        let held = self.layout_name(file).and_then(|name| self.layouts.get(&name));
        if self.bulk_recall != BulkRecall::None || held.is_some_and(|it| it.is_recalled) {
            return Err(RECALLCONFLICT);
        }
        let granted = self.grant(*file, StateOwner::Layout, iomode, fresh);
        self.layouts.insert(granted.name, Layout { file: *file, granted_at, is_recalled: false });
        self.last_layoutget = granted_at;
        Ok(granted)
    }

    /// Returns the stateid, if an I/O mode is left.
    pub(crate) fn return_layout(
        &mut self,
        id: &StateId,
        file: &Handle,
        iomodes: u32,
    ) -> Outcome<Option<StateId>> {
        self.check_layout(id, file)?;
        Ok(self.narrow_layout(id.name, iomodes).then(|| self.advance(id.name)).flatten())
    }

    pub(crate) fn return_all_layouts(&mut self, iomodes: u32) {
        for name in self.layouts.keys().copied().collect::<Vec<_>>() {
            self.narrow_layout(name, iomodes);
        }
    }

    pub(crate) fn end_layout_if_closed(&mut self, file: &Handle) {
        let opens = (*file, StateOwner::Open(0))..=(*file, StateOwner::Open(u64::MAX));
        if let Some(name) = self.layout_name(file)
            && self.by_owner.range(opens).next().is_none()
        {
            self.remove(&name);
        }
    }

    /// Returns whether an I/O mode is left.
    fn narrow_layout(&mut self, name: Name, iomodes: u32) -> bool {
        let Some(state) = self.by_name.get_mut(&name) else { return false };
        state.access &= !iomodes;
        let is_left = state.access != 0;
        if !is_left {
            self.remove(&name);
        }
        is_left
    }

    /// Its file, its new stateid, and its last LAYOUTGET.
    pub(crate) fn recall_oldest_layout(&mut self) -> Option<(Handle, StateId, SlotPlace)> {
        let is_wanted = self.bulk_recall == BulkRecall::None;
        let (&name, layout) = self.layouts.iter_mut().find(|it| is_wanted && !it.1.is_recalled)?;
        layout.is_recalled = true;
        let (file, granted_at) = (layout.file, layout.granted_at);
        Some((file, self.advance(name)?, granted_at))
    }

    /// Returns the last LAYOUTGET, unless there is nothing to recall.
    pub(crate) fn recall_all_layouts(&mut self) -> Option<SlotPlace> {
        (self.bulk_recall == BulkRecall::None && !self.layouts.is_empty()).then(|| {
            self.bulk_recall = BulkRecall::Sent;
            self.last_layoutget
        })
    }

    /// Takes the answer to a recall of `file`, or of all. One that is put off is given up.
    pub(crate) fn settle_recall(&mut self, file: Option<&Handle>, status: Status) {
        let Some(file) = file else {
            self.bulk_recall =
                if status == Status::OK { BulkRecall::Accepted } else { BulkRecall::None };
            if status == NOMATCHING_LAYOUT {
                self.return_all_layouts(ANY_IOMODE);
            }
            return;
        };
        // One that is not recalled was granted after the recalled one came back.
        let Some(name) = self.layout_name(file) else { return };
        match self.layouts.get_mut(&name).filter(|layout| layout.is_recalled) {
            Some(_) if status == NOMATCHING_LAYOUT => self.remove(&name),
            Some(layout) => layout.is_recalled = status == Status::OK,
            None => {}
        }
    }
}
