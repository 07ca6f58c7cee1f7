//! Where the data servers are, and what each holds of a file.

use std::net::{IpAddr, Ipv4Addr};

use super::{HANDLE_BYTES, Handle, Owner};
use crate::options::{LayoutType, Pnfs};

/// The byte that tells a data server's handle from the others' and the metadata server's.
const MARK_AT: usize = HANDLE_BYTES - 1;
const FIRST_SYNTHETIC_ID: u32 = 20_000;
/// Owns no data file, so it reads by its group and can't write.
pub(crate) const READER_UID: u32 = FIRST_SYNTHETIC_ID - 1;

/// Data servers are numbered from 0, mirror by mirror. Files are named by their IDs.
impl Pnfs {
    pub(crate) fn is_files(&self) -> bool {
        self.layout_type == LayoutType::Files
    }

    pub(crate) fn has_v4_data_servers(&self) -> bool {
        self.v4_data_servers || self.is_files()
    }

    pub(crate) fn addresses(&self, server: usize) -> impl Iterator<Item = Ipv4Addr> + use<> {
        let first = self.first_address.to_bits() + server as u32;
        let paths = 0..=u32::from(self.multipath);
        paths.map(move |path| Ipv4Addr::from_bits(first + path * Self::SECOND_ADDRESS_STEP))
    }

    pub(crate) fn data_server_at(&self, address: IpAddr) -> Option<usize> {
        let address = address.to_canonical();
        (0..self.data_servers).find(|&server| self.addresses(server).any(|own| own == address))
    }

    /// The data servers of one mirror.
    pub(crate) fn width(&self) -> usize {
        self.data_servers / self.mirrors
    }

    /// It differs between files, so that small ones don't all lie on one server.
    pub(crate) fn first_stripe_index(&self, file: u64) -> usize {
        (file % self.width() as u64) as usize
    }

    /// The server within a mirror. Backwards, so that a client can't get by without the indices.
    pub(crate) fn server_of_stripe_index(&self, index: usize) -> usize {
        self.width() - 1 - index
    }

    /// The server within a mirror that has the stripe unit `unit`.
    pub(crate) fn server_of_unit(&self, file: u64, unit: u64) -> usize {
        let place = (unit % self.width() as u64) as usize;
        self.server_of_stripe_index((place + self.first_stripe_index(file)) % self.width())
    }

    /// Where a range of `server`'s data file starts in the file, unless part of it is another's.
    pub(crate) fn file_offset(&self, server: usize, file: u64, at: (u64, u32)) -> Option<u64> {
        let ((offset, count), width) = (at, self.width() as u64);
        let unit_bytes = u64::from(self.stripe_unit_bytes);
        let (unit, within) = (offset / unit_bytes, offset % unit_bytes);
        let is_own = |unit: u64| self.server_of_unit(file, unit) == server % self.width();
        if width == 1 {
            Some(offset)
        } else if within + u64::from(count) > unit_bytes {
            None
        } else if self.dense {
            let unit = unit * width + (0..width).find(|&place| is_own(place))?;
            unit.checked_mul(unit_bytes)?.checked_add(within)
        } else {
            is_own(unit).then_some(offset)
        }
    }
}

pub(crate) fn data_handle(mut file: Handle, server: usize) -> Handle {
    file[MARK_AT] = server as u8 + 1;
    file
}

/// Undoes [`data_handle`], if the handle is `server`'s.
pub(crate) fn file_handle(handle: &[u8], server: usize) -> Option<Handle> {
    let mut file = Handle::try_from(handle).ok()?;
    (std::mem::take(&mut file[MARK_AT]) == server as u8 + 1).then_some(file)
}

/// The owner of a data file (RFC 8435, section 2.2). It differs between servers and between files.
pub(crate) fn synthetic_owner(server: usize, file: u64) -> Owner {
    let uid = FIRST_SYNTHETIC_ID + 10 * server as u32 + (file % 4) as u32;
    Owner { uid, gid: uid + 5 }
}
