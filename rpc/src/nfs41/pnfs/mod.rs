//! pNFS (RFC 8881, section 12), with the files layout (section 13) and flexible files (RFC 8435).

mod device;
mod layout;
mod striping;

use std::ops::Range;

pub use self::device::{Device, DeviceId, NetAddress};
pub use self::layout::{Layout, Segment};
pub use self::striping::{DataFile, Extent, MAX_DATA_FILES, Striping};
use super::attributes::{self, FS_LAYOUT_TYPES};
use super::operation::*;
use super::results::{Error, outcome};
use super::{Compound, Results, StateId};
use crate::fs::{Stability, Status};
use crate::xdr::{Encoder, Malformed};

/// The most of a layout, and of a device's description, that a reply may hold.
pub const MAX_BODY_BYTES: u32 = 16 << 10;
const READING: u32 = 1;
const WRITING: u32 = 2;
const ANY_MODE: u32 = 3;
const RETURN_FILE: u32 = 1;
const RETURN_ALL: u32 = 3;
/// Changes and deletions.
const NOTIFICATIONS: u32 = 0b110;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LayoutType {
    Files = 1,
    FlexFiles = 4,
}

/// What a data server did to a call, for its metadata server to know.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct IoError {
    pub range: Range<u64>,
    pub device: DeviceId,
    pub status: Status,
    pub step: Step,
}

/// What goes to a data server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    Read = READ as isize,
    Write = WRITE as isize,
    Commit = COMMIT as isize,
}

fn encode_range(range: &Range<u64>, out: &mut Encoder<'_>) {
    out.u64(range.start).u64(if range.end == u64::MAX {
        u64::MAX
    } else {
        range.end - range.start
    });
}

#[doc(hidden)]
impl Compound<'_, '_> {
    pub fn get_layout_types(&mut self, file: &[u8]) {
        self.on(file).getattr(FS_LAYOUT_TYPES);
    }

    /// Asks for the rest of the file from the start of `needed` on.
    pub fn get_layout(
        &mut self,
        file: &[u8],
        (kind, state): (LayoutType, StateId),
        needed: Range<u64>,
        for_writing: bool,
    ) {
        let (wants_signal, mode) = (false, if for_writing { WRITING } else { READING });
        let out = self.on(file).operation(LAYOUTGET).bool(wants_signal).u32(kind as u32).u32(mode);
        encode_range(&(needed.start..u64::MAX), out);
        out.u64(needed.end - needed.start).fixed(&state.0).u32(MAX_BODY_BYTES);
    }

    pub fn get_device(&mut self, kind: LayoutType, device: DeviceId) {
        let out = self.operation(GETDEVICEINFO).fixed(&device.0).u32(kind as u32);
        out.u32(MAX_BODY_BYTES).u32(1).u32(NOTIFICATIONS);
    }

    /// `written` is what has been written since the last one, and is not empty.
    pub fn commit_layout(
        &mut self,
        file: &[u8],
        (kind, state): (LayoutType, StateId),
        written: &Range<u64>,
    ) {
        let (is_reclaim, has_last_write, has_time, body) = (false, true, false, b"");
        let out = self.on(file).operation(LAYOUTCOMMIT);
        encode_range(written, out);
        out.bool(is_reclaim).fixed(&state.0).bool(has_last_write).u64(written.end - 1);
        out.bool(has_time).u32(kind as u32).opaque(body);
    }

    /// All of the file's. Only flexible files can carry the error.
    pub fn return_layout(
        &mut self,
        file: &[u8],
        (kind, state): (LayoutType, StateId),
        error: Option<&IoError>,
    ) {
        let is_reclaim = false;
        let out = self.on(file).operation(LAYOUTRETURN).bool(is_reclaim).u32(kind as u32);
        encode_range(&(0..u64::MAX), out.u32(ANY_MODE).u32(RETURN_FILE));
        let body_at = out.fixed(&state.0).u32(0).position();
        if kind == LayoutType::FlexFiles {
            out.bool(error.is_some());
            if let Some(IoError { range, device, status, step }) = error {
                encode_range(range, out);
                out.fixed(&state.0).u32(1).fixed(&device.0).u32(status.0).u32(*step as u32);
            }
            let statistics = 0;
            out.u32(statistics);
        }
        out.patch(body_at - 4, (out.position() - body_at) as u32);
    }

    /// Ends a recall of all layouts.
    pub fn return_all_layouts(&mut self, kind: LayoutType) {
        let is_reclaim = false;
        self.operation(LAYOUTRETURN)
            .bool(is_reclaim)
            .u32(kind as u32)
            .u32(ANY_MODE)
            .u32(RETURN_ALL);
    }

    /// A data server gives no attributes, so nothing follows the data.
    #[inline]
    pub fn write_alone(&mut self, file: &[u8], state: StateId, at: (u64, u32), how: Stability) {
        self.on(file).operation(WRITE).fixed(&state.0).u64(at.0).u32(how as u32).u32(at.1);
    }
}

#[doc(hidden)]
impl Results<'_> {
    /// Whether the file system has any, and the first of them that is known here.
    pub fn layout_type(&mut self) -> Result<Result<(bool, Option<LayoutType>), Status>, Malformed> {
        let mut read = || {
            self.expect(PUTFH)?;
            let input = self.expect(GETATTR)?;
            if attributes::bitmap(input)?.0 != FS_LAYOUT_TYPES {
                return Ok((false, None));
            }
            let (_bytes, count, mut first) = (input.u32()?, input.u32()?, None);
            for _ in 0..count {
                let number = input.u32()?;
                let known = [LayoutType::Files, LayoutType::FlexFiles];
                first = first.or(known.into_iter().find(|&it| it as u32 == number));
            }
            Ok::<_, Error>((count > 0, first))
        };
        outcome(read())
    }

    pub fn layout(&mut self, kind: LayoutType) -> Result<Result<Layout, Status>, Malformed> {
        let mut read = || {
            self.expect(PUTFH)?;
            Ok::<_, Error>(Layout::decode(kind, self.expect(LAYOUTGET)?)?)
        };
        outcome(read())
    }

    pub fn device(&mut self, kind: LayoutType) -> Result<Result<Device, Status>, Malformed> {
        outcome(self.expect(GETDEVICEINFO).and_then(|input| Ok(Device::decode(kind, input)?)))
    }
}

/// A counted array. Its items are read one by one, so a false count costs nothing.
fn list<'a, T>(
    input: &mut crate::xdr::Decoder<'a>,
    mut item: impl FnMut(&mut crate::xdr::Decoder<'a>) -> Result<T, Malformed>,
) -> Result<Vec<T>, Malformed> {
    (0..input.u32()?).map(|_| item(input)).collect()
}
