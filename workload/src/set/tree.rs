//! The shape of a tree of directories, which are numbered level by level from the top down.

use std::ops::Range;

#[derive(Debug, Clone)]
pub(crate) struct Tree {
    /// How many directories each level has.
    levels: Vec<u32>,
    fanout: u32,
    first_leaf: u32,
    pub(crate) leaves: u32,
}

impl Tree {
    pub(super) fn new(leaves: u32, depth: u32, fanout: u32) -> Self {
        let upwards = std::iter::successors(Some(leaves), |below| Some(below.div_ceil(fanout)));
        let mut levels: Vec<u32> = upwards.take(depth as usize).collect();
        let first_leaf = levels.iter().skip(1).sum();
        levels.reverse();
        Self { levels, fanout, first_leaf, leaves }
    }

    pub(crate) fn directories(&self) -> u32 {
        self.first_leaf + self.leaves
    }

    /// The directory that is this one of the lowest level.
    #[inline]
    pub(super) fn leaf(&self, number: u32) -> u32 {
        self.first_leaf + number
    }

    pub(super) fn levels(&self) -> impl Iterator<Item = Range<u32>> {
        self.levels.iter().scan(0, |end, count| {
            *end += count;
            Some(*end - count..*end)
        })
    }

    /// A directory's parent, unless it is at the top, and its number within its level.
    pub(super) fn place_of(&self, directory: u32) -> (Option<u32>, u32) {
        let above = self.levels().take_while(|level| level.end <= directory).last();
        let number = directory - above.as_ref().map_or(0, |level| level.end);
        (above.map(|level| level.start + number / self.fanout), number)
    }
}
