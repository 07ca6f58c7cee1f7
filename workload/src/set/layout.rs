//! Which files a set has, and where. Kept sets depend on every formula here.

use std::sync::Arc;

use nfsload_rpc::fs::Op;

use super::catalog::Catalog;
use super::handles::HandleTable;
use super::tree::Tree;
use crate::definition::{Files, Workload};
use crate::pattern::{GOLDEN_STEP, Pattern, hash64};

/// A prime above the largest file count, so that multiplying by it permutes the working set.
const SHUFFLE_PRIME: u64 = 1_000_000_007;
const MILLION: u64 = 1_000_000;
/// Names that come and go have as many directories as the data files, within these bounds. With
/// fewer, a server's locks on them would set the rate; more would take long to make for each run.
const FEWEST_TEMP_PARENTS: u32 = 16;
const MOST_TEMP_PARENTS: u32 = 4096;

/// The file set on one target. A file's name, size and directory follow from its number alone,
/// so a larger set extends a smaller one, whatever the number of shards.
#[derive(Debug, Clone)]
pub struct Layout {
    pub(super) shape: Files,
    files: u32,
    working_files: u32,
    working_millionths: u64,
    /// Where each size class ends in the unit interval.
    class_ends: Vec<f64>,
    pub(crate) tree: Tree,
    /// The directories for the names that come and go.
    pub(crate) temp_tree: Tree,
    /// What the data's ratios come to, if it has any.
    ratios: Option<[u64; 2]>,
    pub(crate) symlinks: u32,
    pub(crate) listed_directories: u32,
    pub(crate) listed_entries: u32,
    pub(crate) non_io_files: u32,
    /// Takes the place of the formulas, for files that were there already.
    pub(crate) catalog: Option<Arc<Catalog>>,
}

impl Layout {
    /// `files` is 1 to [`crate::MAX_FILES`].
    pub fn new(workload: &Workload, files: u32) -> Self {
        let (shape, names) = (workload.files.clone(), &workload.names);
        let working_millionths = (shape.working_percent * 10_000.0).round() as u64;
        let total: f64 = shape.sizes.iter().map(|class| class.percent).sum();
        let class_ends = shape.sizes.iter().scan(0.0, |end, class| {
            *end += class.percent / total;
            Some(*end)
        });
        let leaves = files.div_ceil(shape.per_directory);
        let temp_tree = if !workload.shares().keys().any(|op| op.changes_names()) {
            Tree::new(0, 1, 1)
        } else if names.shared_directory {
            Tree::new(1, 1, 1)
        } else {
            Tree::new(
                leaves.clamp(FEWEST_TEMP_PARENTS, MOST_TEMP_PARENTS),
                shape.depth,
                shape.fanout,
            )
        };

        let scale =
            names.scale_from_files.map_or(1.0, |from| (f64::from(files) / from as f64).max(1.0));
        let scaled = |count: u32| (f64::from(count) * scale).min(1e7) as u32;
        let if_called =
            |ops: &[Op], count| if workload.fraction_of(ops) > 0.0 { scaled(count) } else { 0 };
        let listed_directories = if_called(&[Op::Readdir, Op::Readdirplus], names.directories);
        Self {
            files,
            working_files: (u64::from(files) * working_millionths / MILLION).max(1) as u32,
            working_millionths,
            class_ends: class_ends.collect(),
            tree: Tree::new(leaves, shape.depth, shape.fanout),
            temp_tree,
            ratios: Pattern::new(&workload.data, 0).ratios(),
            symlinks: if_called(&[Op::Readlink], names.symlinks),
            listed_directories,
            listed_entries: listed_directories.saturating_mul(names.directory_entries),
            non_io_files: scaled(names.non_io_files)
                .max((f64::from(files) * names.non_io_percent / 100.0) as u32),
            shape,
            catalog: None,
        }
    }

    pub(super) fn of_catalog(workload: &Workload, catalog: Catalog) -> Self {
        let files = catalog.files.len() as u32;
        Self {
            working_files: files,
            symlinks: catalog.symlinks.len() as u32,
            listed_directories: 0,
            catalog: Some(Arc::new(catalog)),
            ..Self::new(workload, files)
        }
    }

    pub fn files(&self) -> u32 {
        self.files
    }

    pub fn working_files(&self) -> u32 {
        self.working_files
    }

    /// The size of all the data files as they are made.
    pub fn bytes(&self) -> u64 {
        // Beyond this many files the mean is right to five figures, and summing takes seconds.
        if self.files > 20_000_000 && self.catalog.is_none() {
            return (self.shape.mean_bytes() * f64::from(self.files)) as u64;
        }
        (0..self.files).fold(0, |sum, file| sum.saturating_add(self.size(file)))
    }

    /// Files, directories and symlinks together.
    pub fn inodes(&self) -> u64 {
        let others =
            [self.symlinks, self.listed_directories, self.listed_entries, self.non_io_files];
        let data = [self.files, self.tree.directories()];
        data.into_iter().chain(others).map(u64::from).sum()
    }

    /// The directories for the names that come and go, which are besides [`Self::inodes`].
    #[doc(hidden)]
    pub fn temp_directories(&self) -> u64 {
        self.temp_tree.directories().into()
    }

    pub(crate) fn handle_bytes(&self) -> u64 {
        let handles = self.working_files + self.tree.directories() + self.symlinks;
        u64::from(handles) * HandleTable::BYTES_PER_HANDLE
    }

    /// A digest of the settings that decide names, sizes and data. Sets that share it extend each
    /// other.
    pub fn fingerprint(&self) -> u64 {
        let Files { per_directory, depth, fanout, random_names, ref sizes, .. } = self.shape;
        let fanout = if depth > 1 { fanout } else { 0 };
        let tree = [per_directory, depth, fanout, random_names.into()].map(u64::from);
        let sizes =
            sizes.iter().flat_map(|class| [class.percent.to_bits(), class.size.0, class.largest()]);
        let parts = tree.into_iter().chain(sizes).chain(self.ratios.into_iter().flatten());
        parts.fold(1, |digest, part| hash64(digest ^ part))
    }

    /// The size that a file is made with.
    #[inline]
    pub(crate) fn size(&self, file: u32) -> u64 {
        if let Some(catalog) = &self.catalog {
            return catalog.files[file as usize].size;
        }
        let position = (u64::from(file) + 1).wrapping_mul(GOLDEN_STEP);
        let unit = (position >> 11) as f64 / (1u64 << 53) as f64;
        let inner_ends = &self.class_ends[..self.class_ends.len() - 1];
        let class = &self.shape.sizes[inner_ends.iter().filter(|&&end| end <= unit).count()];
        match class.largest() - class.size.0 {
            0 => class.size.0,
            spread => class.size.0 + hash64(position) % (spread + 1),
        }
    }

    /// The file at `rank` in the working set: one picked at random from each run of files.
    /// Ranks are shuffled, so that equally popular files are not neighbours on the server.
    #[inline]
    pub(crate) fn working_file(&self, rank: u32) -> u32 {
        if self.catalog.is_some() {
            return rank;
        }
        let run = u64::from(rank) * SHUFFLE_PRIME % u64::from(self.working_files);
        if self.working_millionths == MILLION {
            return run as u32;
        }
        let start = run * MILLION / self.working_millionths;
        let end = ((run + 1) * MILLION / self.working_millionths).min(self.files.into());
        (start + hash64(run + 1) % (end - start)) as u32
    }

    /// How many of the files have fewer than `bytes`.
    #[doc(hidden)]
    pub fn files_shorter_than(&self, bytes: u64) -> u32 {
        (0..self.files).filter(|&file| self.size(file) < bytes).count() as u32
    }

    #[inline]
    pub(crate) fn directory_of(&self, file: u32) -> u32 {
        match &self.catalog {
            Some(catalog) => catalog.files[file as usize].parent,
            None => self.tree.leaf(file / self.shape.per_directory),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn layout(files: u32, adjust: impl FnOnce(&mut Files)) -> Layout {
        let mut workload = Workload::built_in("mixed").unwrap();
        adjust(&mut workload.files);
        Layout::new(&workload, files)
    }

    fn working_set(layout: &Layout) -> BTreeSet<u32> {
        (0..layout.working_files).map(|rank| layout.working_file(rank)).collect()
    }

    #[test]
    fn the_working_set_is_distinct_files_and_survives_growth() {
        for percent in [0.5, 10.0, 33.3, 99.0, 100.0] {
            let [tiny, small, large] =
                [1, 1000, 7919].map(|files| layout(files, |shape| shape.working_percent = percent));
            for layout in [&tiny, &small, &large] {
                let set = working_set(layout);
                assert_eq!(set.len() as u32, layout.working_files);
                assert!(*set.last().unwrap() < layout.files);
            }
            assert!(working_set(&small).is_subset(&working_set(&large)));
        }
    }

    #[test]
    fn even_a_small_set_has_the_sizes_asked_for() {
        let layout = layout(1000, |_| ());
        for class in &layout.shape.sizes {
            let count = (0..1000).filter(|&file| layout.size(file) == class.size.0).count();
            assert!((count as f64 - class.percent * 10.0).abs() <= 2.0, "{count} of {class:?}");
        }
    }

    #[test]
    fn directories_form_a_tree_of_the_depth_asked_for() {
        let layout = layout(1000, |shape| (shape.depth, shape.fanout) = (3, 4));
        assert_eq!(layout.tree.levels().map(|level| level.len()).collect::<Vec<_>>(), [3, 9, 34]);
        assert_eq!(layout.directory_of(999), 45);
        assert_eq!(layout.tree.place_of(45), (Some(11), 33));
        assert_eq!(layout.tree.place_of(11), (Some(2), 8));
        assert_eq!(layout.tree.place_of(2), (None, 2));
    }
}
