//! Device IDs, and the addresses that they stand for.
//!
//! With flexible files each data server is a device. The files layout has one device for them all.

use std::ops::Range;

use crate::backend::MAX_TRANSFER_BYTES;
use crate::options::Pnfs;
use crate::output::Output;

pub(super) const NOTIFY_CHANGE: u32 = 1 << 1;
pub(super) const NOTIFY_DELETE: u32 = 1 << 2;

pub(super) type DeviceId = [u8; 16];

pub(super) fn count(pnfs: &Pnfs) -> usize {
    if pnfs.is_files() { 1 } else { pnfs.data_servers }
}

/// Both halves differ between devices, so a client has to compare the whole.
pub(super) fn id(generation: u32, device: usize) -> DeviceId {
    let number = device as u128 + 1;
    (number << 96 | u128::from(generation) << 32 | number).to_be_bytes()
}

pub(super) fn find(pnfs: &Pnfs, generation: u32, wanted: &DeviceId) -> Option<usize> {
    (0..count(pnfs)).find(|&device| id(generation, device) == *wanted)
}

/// `nfsv4_1_file_layout_ds_addr4` or `ff_device_addr4`
pub(super) fn write_address(pnfs: &Pnfs, port: u16, device: usize, out: &mut Output<'_>) {
    if pnfs.is_files() {
        out.u32(pnfs.width() as u32);
        for index in 0..pnfs.width() {
            out.u32(pnfs.server_of_stripe_index(index) as u32);
        }
        out.u32(pnfs.data_servers as u32);
        (0..pnfs.data_servers).for_each(|server| write_multipath(pnfs, port, server, out));
    } else {
        write_multipath(pnfs, port, device, out);
        let (version, minor_version) = if pnfs.v4_data_servers { (4, 1) } else { (3, 0) };
        let (versions, is_tightly_coupled) = (1, false);
        out.u32(versions).u32(version).u32(minor_version);
        out.u32(MAX_TRANSFER_BYTES).u32(MAX_TRANSFER_BYTES).bool(is_tightly_coupled);
    }
}

/// `multipath_list4`
fn write_multipath(pnfs: &Pnfs, port: u16, server: usize, out: &mut Output<'_>) {
    let [high, low] = port.to_be_bytes();
    out.u32(pnfs.addresses(server).count() as u32);
    for address in pnfs.addresses(server) {
        out.opaque(b"tcp").opaque(format!("{address}.{high}.{low}").as_bytes());
    }
}

/// `CB_NOTIFY_DEVICEID4args`
pub(super) fn write_notices(
    pnfs: &Pnfs,
    (generation, devices): (u32, Range<usize>),
    notice: u32,
    out: &mut Output<'_>,
) {
    out.u32(devices.len() as u32);
    for device in devices {
        out.u32(1).u32(notice).nested(|out| {
            out.u32(pnfs.layout_type as u32).bytes(&id(generation, device));
            if notice == NOTIFY_CHANGE {
                let is_immediate = false;
                out.bool(is_immediate);
            }
        });
    }
}
