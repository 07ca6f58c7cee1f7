//! The scratch files on which NFSv4.2's operations make their changes. The data files are left as
//! they are, so their sizes and their data stay known.

use std::ops::Range;

use nfsload_rpc::fs::Operation;

use crate::definition::Workload;

const ON_EXTENTS: [Operation; 4] =
    [Operation::Allocate, Operation::Deallocate, Operation::Copy, Operation::Clone];
const ON_XATTRS: [Operation; 4] =
    [Operation::Getxattr, Operation::Setxattr, Operation::Listxattrs, Operation::Removexattr];

/// DEALLOCATE frees only whole blocks.
const BLOCK_BYTES: u64 = 4096;
/// The most that one lane's extents hold, which limits how many large ones are in flight.
const MOST_BYTES: u64 = 256 << 20;

/// How many each lane has. A lane's files are numbered in this order, after the lane's before it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Spares {
    /// Files of one extent, which is there or is not.
    extents: u32,
    /// Files of that length, for CLONE to share.
    originals: u32,
    /// Empty files, with one extended attribute or none.
    tagged: u32,
    pub(crate) extent_bytes: u32,
}

impl Spares {
    /// For files that were found, beside which nothing is made.
    pub(super) const NONE: Self = Self { extents: 0, originals: 0, tagged: 0, extent_bytes: 0 };

    /// Each call in flight has a file to itself, so that none waits for another's lock on it.
    pub(super) fn new(workload: &Workload, window: usize) -> Self {
        let extent_bytes = workload.write.block.0.next_multiple_of(BLOCK_BYTES);
        let for_calls = |operations: &[Operation]| match workload.fraction_of(operations) {
            0.0 => 0,
            fraction => 2 * (fraction * window as f64) as u32 + 16,
        };
        let most = (MOST_BYTES / extent_bytes) as u32;
        Self {
            extents: for_calls(&ON_EXTENTS).min(most),
            originals: for_calls(&[Operation::Clone]).min(most),
            tagged: for_calls(&ON_XATTRS),
            extent_bytes: extent_bytes as u32,
        }
    }

    pub(super) fn per_lane(&self) -> u32 {
        self.extents + self.originals + self.tagged
    }

    /// The numbers of a lane's extents, originals and tagged files.
    pub(crate) fn of_lane(&self, lane: u32) -> [Range<u32>; 3] {
        let mut end = lane * self.per_lane();
        [self.extents, self.originals, self.tagged].map(|count| {
            end += count;
            end - count..end
        })
    }

    /// The size that a file is made with. Every other extent is there at first.
    pub(crate) fn first_size(&self, number: u32) -> u64 {
        let [extents, originals, _] = self.of_lane(number / self.per_lane());
        let is_full =
            originals.contains(&number) || extents.contains(&number) && number.is_multiple_of(2);
        if is_full { self.extent_bytes.into() } else { 0 }
    }
}
