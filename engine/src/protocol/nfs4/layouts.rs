//! The layouts and devices that a client holds.

use std::cell::Cell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use nfsload_rpc::nfs41::StateId;
use nfsload_rpc::nfs41::pnfs::{Device, DeviceId, IoError, LayoutType, Segment, Step, Striping};

#[derive(Debug, Clone, Copy)]
pub struct PnfsPlan {
    pub layout_type: LayoutType,
    /// Whether the shard can reach data servers over RDMA too.
    pub has_rdma: bool,
}

/// A client's.
#[derive(Default)]
pub(super) struct Layouts {
    pub(super) plan: Option<PnfsPlan>,
    pub(super) devices: HashMap<DeviceId, Device>,
    pub(super) asked_device: Option<DeviceId>,
    pub(super) bulk_return: BulkReturn,
    /// Whether data servers may hold unstable data that was written under no layout of today's.
    pub(super) has_strays: bool,
}

/// After a recall of all layouts, each is returned by itself, and then a last call says so.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum BulkReturn {
    #[default]
    None,
    Files,
    Ending,
}

/// An open file's.
#[derive(Default)]
pub(super) struct FileLayout {
    pub(super) held: Option<Box<HeldLayout>>,
    pub(super) is_returning: bool,
    /// The offset that a LAYOUTGET in flight is for, and whether for writing.
    pub(super) asked: Option<(u64, bool)>,
    pub(super) unavailable_until_ns: u64,
    /// Whether the metadata server has taken unstable data since its last COMMIT.
    pub(super) is_unstable_at_mds: bool,
}

pub(super) struct HeldLayout {
    pub(super) state: StateId,
    pub(super) segments: Vec<Rc<Mapped>>,
    /// Those whose devices have yet to be looked up.
    pub(super) pending: Vec<Segment>,
    pub(super) got_ns: u64,
    pub(super) error: Option<IoError>,
}

/// A segment that I/O can use. Each part in flight shares it.
pub(super) struct Mapped {
    pub(super) range: Range<u64>,
    pub(super) is_writable: bool,
    pub(super) striping: Striping,
    /// For each data file, the data servers at its addresses.
    pub(super) servers: Vec<Box<[u32]>>,
    /// Its layout's.
    pub(super) state: Cell<StateId>,
    /// A bit for each data file that has data to commit.
    pub(super) unstable: Cell<u64>,
    /// The start and the end of what the next LAYOUTCOMMIT is to cover.
    pub(super) written: Cell<Option<(u64, u64)>>,
}

impl Mapped {
    #[inline(always)]
    pub(super) fn serves(&self, offset: u64, step: Step) -> bool {
        let allows = if step == Step::Read { self.striping.allows_reads } else { self.is_writable };
        allows && self.range.contains(&offset)
    }

    pub(super) fn note_written(&self, start: u64, end: u64) {
        let (least, most) = self.written.get().unwrap_or((start, end));
        self.written.set(Some((least.min(start), most.max(end))));
    }
}

impl HeldLayout {
    pub(super) fn is_in_use(&self) -> bool {
        self.segments.iter().any(|segment| Rc::strong_count(segment) > 1)
    }

    pub(super) fn set_state(&mut self, state: StateId) {
        self.state = state;
        self.segments.iter().for_each(|segment| segment.state.set(state));
    }

    pub(super) fn uses(&self, device: DeviceId) -> bool {
        self.segments.iter().flat_map(|it| &it.striping.files).any(|file| file.device == device)
    }
}

impl Layouts {
    pub(super) fn new(plan: Option<PnfsPlan>, has_siblings: bool) -> Self {
        Self { plan, has_strays: has_siblings, ..Self::default() }
    }

    #[inline(always)]
    pub(super) fn is_on(&self) -> bool {
        self.plan.is_some()
    }

    pub(super) fn kind(&self) -> LayoutType {
        self.plan.expect("pNFS is on").layout_type
    }

    /// The server has restarted.
    pub(super) fn forget(&mut self) {
        self.devices.clear();
        self.has_strays = true;
    }

    pub(super) fn end_bulk_return(&mut self) {
        self.bulk_return = BulkReturn::None;
    }
}
