//! Where each byte of a segment lies, in terms that both layout types share.

use std::cmp::Reverse;

use super::layout::{Body, FlexFile};
use super::{Device, DeviceId, NetAddress, Segment};
use crate::Version;
use crate::nfs41::StateId;

/// In one segment: its stripes times its mirrors.
pub const MAX_DATA_FILES: usize = 64;
const DENSE: u32 = 1;
const COMMIT_THROUGH_MDS: u32 = 2;
const UTIL_FLAGS: u32 = 0x3f;
const NO_LAYOUTCOMMIT: u32 = 1;
const NO_IO_THROUGH_MDS: u32 = 2;
const NO_READ_IO: u32 = 4;
/// The smallest unit of the files layout. It bounds into how many pieces a transfer falls.
const LEAST_PIECE_BYTES: u32 = 64;

/// One stripe of one mirror.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DataFile {
    pub device: DeviceId,
    pub addresses: Vec<NetAddress>,
    /// Each that is `None` is the metadata server's: its version, its handle, the open's stateid,
    /// and the caller's own user and group.
    pub version: Option<Version>,
    pub handle: Option<Box<[u8]>>,
    pub state: Option<StateId>,
    pub user: Option<[u32; 2]>,
    /// The most data in one call.
    pub read_bytes: u32,
    pub write_bytes: u32,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Striping {
    /// Mirror after mirror, from the one that is best to read.
    pub files: Vec<DataFile>,
    pub width: usize,
    pub allows_reads: bool,
    pub allows_io_through_mds: bool,
    pub commits_through_mds: bool,
    pub needs_layoutcommit: bool,
    unit: u64,
    first_stripe: u64,
    pattern_offset: u64,
    is_dense: bool,
}

/// A run of bytes in one stripe.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Extent {
    pub stripe: usize,
    /// In the data file.
    pub offset: u64,
    pub len: u64,
}

impl Striping {
    /// `None` if the segment and its devices contradict each other, or pass our limits.
    pub fn new<'a>(
        segment: &Segment,
        device: impl Fn(DeviceId) -> Option<&'a Device>,
    ) -> Option<Self> {
        let striping = match &segment.body {
            &Body::Files { device: id, util, first_stripe, pattern_offset, ref handles } => {
                let (device, is_dense) = (device(id)?, util & DENSE != 0);
                let file = |(stripe, &server): (usize, &u32)| {
                    let handle = match &handles[..] {
                        [] if !is_dense => None,
                        [only] if !is_dense => Some(only),
                        _ => Some(handles.get(if is_dense { stripe } else { server as usize })?),
                    };
                    Some(DataFile {
                        device: id,
                        addresses: device.servers.get(server as usize)?.clone(),
                        version: None,
                        handle: handle.cloned(),
                        state: None,
                        user: None,
                        read_bytes: u32::MAX,
                        write_bytes: u32::MAX,
                    })
                };
                let stripes = device.stripes.iter().take(MAX_DATA_FILES + 1);
                Self {
                    files: stripes.enumerate().map(file).collect::<Option<_>>()?,
                    width: device.stripes.len(),
                    allows_reads: true,
                    allows_io_through_mds: true,
                    commits_through_mds: util & COMMIT_THROUGH_MDS != 0,
                    needs_layoutcommit: true,
                    unit: (util & !UTIL_FLAGS).into(),
                    first_stripe: first_stripe.into(),
                    pattern_offset: (pattern_offset <= segment.range.start)
                        .then_some(pattern_offset)?,
                    is_dense,
                }
            }
            Body::FlexFiles { stripe_unit, mirrors, flags } => {
                let width = mirrors.first()?.len();
                let mut mirrors: Vec<_> = mirrors.iter().collect();
                mirrors.iter().all(|mirror| mirror.len() == width).then_some(())?;
                mirrors.sort_by_key(|mirror| Reverse(mirror.iter().map(|it| it.efficiency).min()));
                let files =
                    mirrors.into_iter().flatten().map(|it| flex_file(it, device(it.device)?));
                Self {
                    files: files.collect::<Option<_>>()?,
                    width,
                    allows_reads: !(segment.is_writable && flags & NO_READ_IO != 0),
                    allows_io_through_mds: flags & NO_IO_THROUGH_MDS == 0,
                    commits_through_mds: false,
                    needs_layoutcommit: flags & NO_LAYOUTCOMMIT == 0,
                    unit: *stripe_unit,
                    first_stripe: 0,
                    pattern_offset: 0,
                    is_dense: false,
                }
            }
        };
        let has_unit = striping.width == 1 || striping.unit >= LEAST_PIECE_BYTES.into();
        ((1..=MAX_DATA_FILES).contains(&striping.files.len()) && has_unit).then_some(striping)
    }

    /// The run that starts at `offset` of the file, which must lie in the segment.
    #[inline]
    pub fn extent(&self, offset: u64) -> Extent {
        let (relative, width) = (offset - self.pattern_offset, self.width as u64);
        if width == 1 {
            return Extent {
                stripe: 0,
                offset: if self.is_dense { relative } else { offset },
                len: u64::MAX,
            };
        }
        let (number, within) = (relative / self.unit, relative % self.unit);
        Extent {
            stripe: ((number + self.first_stripe) % width) as usize,
            offset: if self.is_dense { number / width * self.unit + within } else { offset },
            len: self.unit - within,
        }
    }
}

fn flex_file(file: &FlexFile, device: &Device) -> Option<DataFile> {
    let (index, service) = device.services.iter().enumerate().find(|it| it.1.version.is_some())?;
    let limit = |bytes: u32| if bytes == 0 { u32::MAX } else { bytes.max(LEAST_PIECE_BYTES) };
    Some(DataFile {
        device: file.device,
        addresses: device.servers.first()?.clone(),
        version: service.version,
        handle: Some(file.handles.get(index).or(file.handles.first())?.clone()),
        state: Some(file.state),
        user: file.user,
        read_bytes: limit(service.read_bytes),
        write_bytes: limit(service.write_bytes),
    })
}
