//! The parts of layouts and of their return that depend on the layout type.

use nfsload_rpc::xdr::{Decoder, Malformed};

use super::attributes::write_id;
use super::devices::{self, DeviceId};
use super::state::StateId;
use crate::backend::{Object, READER_UID, data_handle, synthetic_owner};
use crate::options::Pnfs;
use crate::output::Output;

const NFL4_UFLG_DENSE: u32 = 1;
const NFL4_UFLG_COMMIT_THRU_MDS: u32 = 2;
const FF_FLAGS_NO_LAYOUTCOMMIT: u32 = 1;
const FF_FLAGS_NO_IO_THRU_MDS: u32 = 2;

fn flag(is_set: bool, bit: u32) -> u32 {
    if is_set { bit } else { 0 }
}

/// `nfsv4_1_file_layout4`
pub(super) fn write_files(pnfs: &Pnfs, generation: u32, file: &Object, out: &mut Output<'_>) {
    let flags = flag(pnfs.dense, NFL4_UFLG_DENSE)
        | flag(pnfs.commit_through_mds, NFL4_UFLG_COMMIT_THRU_MDS);
    let (first_index, pattern_offset) = (pnfs.first_stripe_index(file.attributes.id), 0);
    out.bytes(&devices::id(generation, 0)).u32(pnfs.stripe_unit_bytes | flags);
    out.u32(first_index as u32).u64(pattern_offset).u32(pnfs.width() as u32);
    for index in 0..pnfs.width() {
        // A dense layout lists handles by stripe index, and a sparse one by data server.
        let server = if pnfs.dense { pnfs.server_of_stripe_index(index) } else { index };
        out.opaque(&data_handle(file.handle, server));
    }
}

/// `ff_layout4`
pub(super) fn write_flex_files(
    pnfs: &Pnfs,
    generation: u32,
    (file, writes): (&Object, bool),
    out: &mut Output<'_>,
) {
    let (id, width) = (file.attributes.id, pnfs.width());
    out.u64(if width == 1 { 0 } else { pnfs.stripe_unit_bytes.into() }).u32(pnfs.mirrors as u32);
    for mirror in 0..pnfs.mirrors {
        out.u32(width as u32);
        for unit in 0..width as u64 {
            let server = mirror * width + pnfs.server_of_unit(id, unit);
            let (owner, efficiency, handles) = (synthetic_owner(server, id), 1, 1);
            StateId::ANONYMOUS.write(out.bytes(&devices::id(generation, server)).u32(efficiency));
            out.u32(handles).opaque(&data_handle(file.handle, server));
            write_id(owner.gid, write_id(if writes { owner.uid } else { READER_UID }, out));
        }
    }
    let flags = flag(pnfs.no_layoutcommit, FF_FLAGS_NO_LAYOUTCOMMIT)
        | flag(pnfs.no_io_through_mds, FF_FLAGS_NO_IO_THRU_MDS);
    let stats_collect_hint = 0;
    out.u32(flags).u32(stats_collect_hint);
}

/// Counts the errors in an `ff_layoutreturn4`, which may be left out. Its statistics are not read.
pub(super) fn count_flex_files_errors(body: &[u8]) -> Result<u64, Malformed> {
    if body.is_empty() {
        return Ok(0);
    }
    let input = &mut Decoder::new(body);
    let errors = (0..input.u32()?).map(|_| count_errors(input)).sum();
    let _statistics = input.u32()?;
    errors
}

/// Counts those in an `ff_ioerr4`, or in LAYOUTERROR's arguments, which are alike.
pub(super) fn count_errors(input: &mut Decoder<'_>) -> Result<u64, Malformed> {
    let (_offset, _length, _state) = (input.u64()?, input.u64()?, StateId::read(input)?);
    let count = input.u32()?;
    for _ in 0..count {
        let (_device, _status, _operation): (&DeviceId, _, _) =
            (input.array()?, input.u32()?, input.u32()?);
    }
    Ok(count.into())
}
