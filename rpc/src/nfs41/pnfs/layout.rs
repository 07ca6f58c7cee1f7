//! What LAYOUTGET gives, before its devices are known.

use std::ops::Range;

use super::{DeviceId, LayoutType, WRITING, list};
use crate::nfs41::StateId;
use crate::nfs41::attributes::handle;
use crate::xdr::{Decoder, Malformed};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Layout {
    pub state: StateId,
    pub segments: Vec<Segment>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Segment {
    pub range: Range<u64>,
    pub is_writable: bool,
    pub(super) body: Body,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Body {
    Files {
        device: DeviceId,
        /// The stripe unit, with flags in its low bits.
        util: u32,
        first_stripe: u32,
        pattern_offset: u64,
        handles: Vec<Box<[u8]>>,
    },
    FlexFiles {
        stripe_unit: u64,
        mirrors: Vec<Vec<FlexFile>>,
        flags: u32,
    },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct FlexFile {
    pub(super) device: DeviceId,
    pub(super) efficiency: u32,
    pub(super) state: StateId,
    /// One for each of the device's services.
    pub(super) handles: Vec<Box<[u8]>>,
    /// The synthetic user and group, if both are numbers.
    pub(super) user: Option<[u32; 2]>,
}

impl Layout {
    pub(super) fn decode(kind: LayoutType, input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        // Every layout is returned before its file is closed.
        let (_returns_on_close, state) = (input.bool()?, StateId(*input.array()?));
        Ok(Self { state, segments: list(input, |input| Segment::decode(kind, input))? })
    }
}

impl Segment {
    fn decode(kind: LayoutType, input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let (offset, len, mode) = (input.u64()?, input.u64()?, input.u32()?);
        if input.u32()? != kind as u32 {
            return Err(Malformed);
        }
        let input = &mut Decoder::new(input.opaque(usize::MAX)?);
        let body = match kind {
            LayoutType::Files => Body::Files {
                device: DeviceId(*input.array()?),
                util: input.u32()?,
                first_stripe: input.u32()?,
                pattern_offset: input.u64()?,
                handles: handles(input)?,
            },
            LayoutType::FlexFiles => Body::FlexFiles {
                stripe_unit: input.u64()?,
                mirrors: list(input, |input| list(input, flex_file))?,
                // Early servers end before these.
                flags: input.u32().unwrap_or(0),
            },
        };
        Ok(Self { range: offset..offset.saturating_add(len), is_writable: mode == WRITING, body })
    }

    /// Some may come more than once.
    pub fn devices(&self) -> Vec<DeviceId> {
        match &self.body {
            Body::Files { device, .. } => vec![*device],
            Body::FlexFiles { mirrors, .. } => {
                mirrors.iter().flatten().map(|it| it.device).collect()
            }
        }
    }
}

fn handles(input: &mut Decoder<'_>) -> Result<Vec<Box<[u8]>>, Malformed> {
    list(input, |input| handle(input).map(Box::from))
}

fn flex_file(input: &mut Decoder<'_>) -> Result<FlexFile, Malformed> {
    let (device, efficiency) = (DeviceId(*input.array()?), input.u32()?);
    let (state, handles) = (StateId(*input.array()?), handles(input)?);
    let number = |text| str::from_utf8(text).ok()?.parse().ok();
    let (uid, gid) = (number(input.opaque(usize::MAX)?), number(input.opaque(usize::MAX)?));
    Ok(FlexFile { device, efficiency, state, handles, user: uid.zip(gid).map(Into::into) })
}
