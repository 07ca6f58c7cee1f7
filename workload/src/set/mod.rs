//! The file set on one target: its objects, their names and their handles.

mod catalog;
mod handles;
mod layout;
mod name;
mod spares;
mod tree;

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use nfsload_rpc::fs::{Name, Op};

pub(crate) use catalog::{Catalog, Found};
pub(crate) use handles::Handle;
use handles::HandleTable;
pub use layout::Layout;
use name::NameBuffer;
use spares::Spares;

use crate::definition::Workload;
use crate::pattern::{Pattern, hash64};

/// Two names whose ids differ only in this bit are in the same directory.
pub(crate) const RENAME_BIT: u32 = 1 << 31;
/// Enough that a run of nothing but LINKs stays under a file's limit on links.
pub(crate) const LINK_TARGETS_PER_LANE: u32 = 64;
/// Small enough that an interruption loses little, large enough that the pause costs nothing.
const STAGE_FILES: f64 = 50_000.0;
const STAGE_BYTES: f64 = (4u64 << 30) as f64;

/// Something in a file set. All but the data files and their directories live under
/// `Scratch`, which lasts for one run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Object {
    /// What holds the marked directory. Its handle can be had only by mounting.
    Export,
    /// The marked directory.
    Root,
    Data,
    Scratch,
    Directory(u32),
    File(u32),
    /// A data file by its rank in the working set.
    Working(u32),
    Symlink(u32),
    /// A directory kept for READDIR.
    Listed(u32),
    ListedEntry(u32),
    /// A directory for the names that come and go.
    TempParent(u32),
    TempFile {
        lane: u32,
        id: u32,
    },
    TempDirectory {
        lane: u32,
        id: u32,
    },
    /// What LINK links to.
    LinkTarget(u32),
    /// What an operation of NFSv4.2 changes.
    Spare(u32),
    /// A name that never exists, beside the working file of this rank.
    Missing(u32),
}

/// A name and its directory's handle, ready to encode.
#[derive(Clone)]
pub(crate) struct Location {
    dir: Handle,
    name: NameBuffer,
}

impl Location {
    pub(crate) const EMPTY: Self = Self { dir: Handle::EMPTY, name: NameBuffer::EMPTY };

    #[inline]
    pub(crate) fn name(&self) -> Name<'_> {
        Name { dir: self.dir.bytes(), name: self.name.bytes() }
    }
}

/// Where a set is on the server.
#[derive(Debug, Clone)]
pub struct Placement {
    pub export: Vec<u8>,
    /// The name of the marked directory in the export, of at most 32 bytes, and its handle.
    pub name: String,
    pub root: Vec<u8>,
    /// Keeps this set's data unlike any other's.
    pub salt: u64,
    /// How many lanes divide the set. A lane is one shard's traffic to one target.
    pub lanes: u32,
}

/// Objects that can be made side by side, once the stages before have ended.
#[derive(Debug, Clone)]
pub struct Stage {
    pub(crate) object: fn(u32) -> Object,
    pub(crate) numbers: Range<u32>,
    /// Files below this number were made earlier, and may have been changed since.
    pub(crate) earlier_files: u32,
    /// Once the stage has ended, the files below this number are all complete.
    pub completes_files: Option<u32>,
}

impl Stage {
    pub fn objects(&self) -> u64 {
        self.numbers.len() as u64
    }
}

pub struct FileSet {
    pub(crate) workload: Workload,
    pub(crate) layout: Layout,
    pub(crate) pattern: Pattern,
    /// How many lanes divide the files, and how many use them. All share a set that was found.
    pub(crate) lanes: u32,
    pub(crate) users: u32,
    /// Whether the server refuses a WRITE that starts beyond the end of its file.
    pub(crate) writes_in_order: bool,
    pub(crate) spares: Spares,
    /// 2^63 / lanes, rounded up, which is exact enough for any rank.
    lanes_inverse: u64,
    salt: u64,
    name: String,
    /// Root, Data, Scratch and Export.
    roots: HandleTable,
    directories: HandleTable,
    symlinks: HandleTable,
    listed: HandleTable,
    temp_parents: HandleTable,
    link_targets: HandleTable,
    spare_files: HandleTable,
    /// Lane `n` owns the ranks that leave `n` when divided by the lanes. Its own thread is the
    /// first to touch its table, which so sits on its NUMA node.
    working: Box<[OnceLock<HandleTable>]>,
    made: AtomicU64,
}

impl FileSet {
    /// The subdirectory of a marked directory that is never kept.
    pub const SCRATCH: &str = "scratch";

    pub fn new(workload: &Workload, layout: Layout, placement: &Placement) -> Self {
        let table = |len: u32| HandleTable::new(len as usize);
        let lanes = placement.lanes;
        let spares = Spares::new(workload, 0);
        let set = Self {
            spares,
            workload: workload.clone(),
            pattern: Pattern::new(&workload.data, placement.salt),
            lanes,
            users: lanes,
            writes_in_order: false,
            lanes_inverse: (1u64 << 63).div_ceil(lanes.into()),
            salt: placement.salt,
            name: placement.name.clone(),
            roots: table(4),
            directories: table(layout.tree.directories()),
            symlinks: table(layout.symlinks),
            listed: table(layout.listed_directories),
            temp_parents: table(layout.temp_tree.directories()),
            link_targets: table(lanes * LINK_TARGETS_PER_LANE),
            spare_files: table(lanes * spares.per_lane()),
            working: (0..lanes).map(|_| OnceLock::new()).collect(),
            made: AtomicU64::new(0),
            layout,
        };
        set.store(Object::Export, &placement.export);
        set.store(Object::Root, &placement.root);
        set
    }

    pub(crate) fn of_found(workload: &Workload, mut found: Found, users: u32) -> Self {
        found.shuffle();
        let (mut workload, mut export) = (workload.clone(), Handle::EMPTY);
        found.directories.load(0, &mut export);
        let (export, name) = (export.bytes().to_vec(), ".".into());
        let placement = Placement { root: export.clone(), export, name, salt: 0, lanes: 1 };
        let layout = Layout::of_catalog(&workload, found.catalog);
        workload.describe_found(layout.files().into(), layout.bytes());
        Self {
            users,
            spares: Spares::NONE,
            directories: found.directories,
            symlinks: found.symlinks,
            working: [found.files.into()].into(),
            layout,
            ..Self::new(&workload, Layout::new(&workload, 1), &placement)
        }
    }

    /// Has each file grow by one WRITE at a time.
    #[doc(hidden)]
    pub fn write_in_order(&mut self) {
        self.writes_in_order = true;
    }

    /// Gives each lane enough scratch files for so many calls in flight.
    #[doc(hidden)]
    pub fn fit_to_window(&mut self, window: usize) {
        self.spares = Spares::new(&self.workload, window);
        self.spare_files = HandleTable::new((self.lanes * self.spares.per_lane()) as usize);
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The steps that make the data files, given that `earlier_files` of them exist.
    pub fn data_stages(&self, earlier_files: u32) -> Vec<Stage> {
        let stage =
            |object, numbers| Stage { object, numbers, earlier_files, completes_files: None };
        let mut stages = vec![stage(|_| Object::Data, 0..1)];
        stages.extend(self.layout.tree.levels().map(|level| stage(Object::Directory, level)));
        let files = self.layout.files();
        let step = (STAGE_BYTES / self.workload.files.mean_bytes()).min(STAGE_FILES) as u32;
        let step = step.max(self.lanes);
        for start in (earlier_files..files).step_by(step as usize) {
            let end = files.min(start + step);
            stages.push(Stage { completes_files: Some(end), ..stage(Object::File, start..end) });
        }
        stages
    }

    /// The steps that follow `data_stages` before a load: they find the working files, restore
    /// their sizes, and fill the scratch directory.
    pub fn load_stages(&self, earlier_files: u32) -> Vec<Stage> {
        let stage =
            |object, numbers| Stage { object, numbers, earlier_files, completes_files: None };
        let link_targets =
            if self.workload.calls(Op::Link) { self.lanes * LINK_TARGETS_PER_LANE } else { 0 };
        let mut stages = vec![
            stage(Object::Working, 0..self.layout.working_files()),
            stage(|_| Object::Scratch, 0..1),
            stage(Object::Symlink, 0..self.layout.symlinks),
            stage(Object::Listed, 0..self.layout.listed_directories),
            stage(Object::ListedEntry, 0..self.layout.listed_entries),
            stage(Object::LinkTarget, 0..link_targets),
            stage(Object::Spare, 0..self.lanes * self.spares.per_lane()),
        ];
        stages.extend(self.layout.temp_tree.levels().map(|level| stage(Object::TempParent, level)));
        stages.retain(|stage| stage.objects() > 0);
        stages
    }

    /// How many objects of all stages have been made or found.
    pub fn objects_made(&self) -> u64 {
        self.made.load(Ordering::Relaxed)
    }

    pub(crate) fn count_made(&self) {
        self.made.fetch_add(1, Ordering::Relaxed);
    }

    /// How many working files `lane` owns.
    pub(crate) fn owned_by(&self, lane: u32) -> u32 {
        self.layout.working_files().saturating_sub(lane).div_ceil(self.lanes)
    }

    /// A working file's place among those of its lane: `rank / lanes`, without the slow division.
    #[inline(always)]
    pub(crate) fn index_of(&self, rank: u32) -> u32 {
        ((u128::from(self.lanes_inverse) * u128::from(2 * u64::from(rank))) >> 64) as u32
    }

    /// What decides the contents of a data file.
    pub(crate) fn data_key(&self, file: u32) -> u64 {
        hash64(self.salt ^ hash64(file.into()))
    }

    #[inline(always)]
    fn slot(&self, object: Object) -> Option<(&HandleTable, u32)> {
        Some(match object {
            Object::Working(rank) => {
                let index = self.index_of(rank);
                let lane = rank - index * self.lanes;
                let table = || HandleTable::new(self.owned_by(lane) as usize);
                (self.working[lane as usize].get_or_init(table), index)
            }
            Object::Root => (&self.roots, 0),
            Object::Data => (&self.roots, 1),
            Object::Scratch => (&self.roots, 2),
            Object::Export => (&self.roots, 3),
            Object::Directory(index) => (&self.directories, index),
            Object::Symlink(index) => (&self.symlinks, index),
            Object::Listed(index) => (&self.listed, index),
            Object::TempParent(index) => (&self.temp_parents, index),
            Object::LinkTarget(index) => (&self.link_targets, index),
            Object::Spare(index) => (&self.spare_files, index),
            _ => return None,
        })
    }

    pub(crate) fn keeps_handle_of(&self, object: Object) -> bool {
        self.slot(object).is_some()
    }

    #[inline(always)]
    pub(crate) fn load<'a>(&self, object: Object, handle: &'a mut Handle) -> &'a [u8] {
        let (table, index) = self.slot(object).expect("only kept handles are asked for");
        table.load(index as usize, handle);
        handle.bytes()
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, object: Object) {
        if let Some((table, index)) = self.slot(object) {
            table.prefetch(index as usize);
        }
    }

    pub(crate) fn store(&self, object: Object, handle: &[u8]) {
        if let Some((table, index)) = self.slot(object) {
            table.store(index as usize, handle);
        }
    }

    /// Writes the object's name, and returns the directory that holds it.
    #[inline]
    fn write_name(&self, object: Object, name: &mut NameBuffer) -> Object {
        let layout = &self.layout;
        if let Some(catalog) = &layout.catalog
            && let Some(entry) = match object {
                Object::Working(index) => catalog.files.get(index as usize),
                Object::Symlink(index) => catalog.symlinks.get(index as usize),
                Object::Directory(index) => catalog.directories.get(index as usize),
                _ => None,
            }
        {
            name.set_text(catalog.name(entry));
            return if entry.parent == 0 {
                Object::Export
            } else {
                Object::Directory(entry.parent)
            };
        }
        let beside = |file| Object::Directory(layout.directory_of(file));
        let data_file = |file| (b'f', file, beside(file));
        let (letter, number, parent) = match object {
            Object::Export | Object::Root => {
                name.set_text(self.name.as_bytes());
                return Object::Export;
            }
            Object::Data | Object::Scratch => {
                let text = if object == Object::Data { "data" } else { Self::SCRATCH };
                name.set_text(text.as_bytes());
                return Object::Root;
            }
            Object::Directory(directory) => {
                let (parent, number) = layout.tree.place_of(directory);
                (b'd', number, parent.map_or(Object::Data, Object::Directory))
            }
            Object::File(file) => data_file(file),
            Object::Working(rank) => data_file(layout.working_file(rank)),
            // A file's name has a number below 2^31, so this one is never taken.
            Object::Missing(rank) => (b'f', !rank, beside(layout.working_file(rank))),
            Object::Symlink(index) => (b's', index, Object::Scratch),
            Object::Listed(index) => (b'l', index, Object::Scratch),
            Object::ListedEntry(index) => {
                (b'e', index, Object::Listed(index % layout.listed_directories))
            }
            Object::TempParent(directory) => {
                let (parent, number) = layout.temp_tree.place_of(directory);
                (b'h', number, parent.map_or(Object::Scratch, Object::TempParent))
            }
            Object::TempFile { lane, id } => return self.write_temp_name(b'n', lane, id, name),
            Object::TempDirectory { lane, id } => {
                return self.write_temp_name(b'm', lane, id, name);
            }
            Object::LinkTarget(index) => (b'a', index, Object::Scratch),
            Object::Spare(index) => (b'x', index, Object::Scratch),
        };
        if letter == b'f' && layout.shape.random_names {
            name.set_random(hash64(u64::from(number) + 1), number);
        } else {
            name.set_numbered(letter, number);
        }
        parent
    }

    /// Each lane's names take all the directories in turn, from a start of its own.
    fn write_temp_name(&self, letter: u8, lane: u32, id: u32, name: &mut NameBuffer) -> Object {
        name.set_numbered(letter, id);
        name.push_number(lane);
        let tree = &self.layout.temp_tree;
        let start = hash64(u64::from(lane) << 8 | u64::from(letter)) as u32 & !RENAME_BIT;
        Object::TempParent(tree.leaf((start + (id & !RENAME_BIT)) % tree.leaves))
    }

    pub(crate) fn parent(&self, object: Object) -> Object {
        self.write_name(object, &mut NameBuffer::EMPTY.clone())
    }

    #[inline]
    pub(crate) fn locate<'a>(&self, object: Object, location: &'a mut Location) -> Name<'a> {
        let parent = self.write_name(object, &mut location.name);
        self.load(parent, &mut location.dir);
        location.name()
    }

    /// The object's path within the marked directory, for messages.
    pub(crate) fn path(&self, object: Object) -> String {
        let mut name = NameBuffer::EMPTY;
        let parent = self.write_name(object, &mut name);
        let name = String::from_utf8_lossy(name.bytes());
        if matches!(parent, Object::Root | Object::Export) {
            name.into()
        } else {
            format!("{}/{name}", self.path(parent))
        }
    }
}
