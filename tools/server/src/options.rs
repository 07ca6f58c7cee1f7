//! The settings that came after [`Config`](crate::Config), which can't grow.

use std::net::Ipv4Addr;
use std::time::Duration;

/// What a server offers beyond its [`Config`](crate::Config).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Those of NFSv4 that are served: 0, 1 and 2 by default. It has no others.
    pub minor_versions: Vec<u32>,
    /// Makes it a metadata server, with data servers on further addresses.
    pub pnfs: Option<Pnfs>,
    /// How often a [`Server`](crate::Server) on the memory back end recalls a layout.
    pub recall_every: Option<Duration>,
}

impl Default for Options {
    fn default() -> Self {
        Self { minor_versions: vec![0, 1, 2], pnfs: None, recall_every: None }
    }
}

impl From<Pnfs> for Options {
    fn from(pnfs: Pnfs) -> Self {
        Self { pnfs: Some(pnfs), ..Self::default() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LayoutType {
    /// RFC 8881, section 13.
    Files = 1,
    /// RFC 8435, loosely coupled.
    FlexFiles = 4,
}

/// The layouts that are handed out. Each covers a whole file, and uses every data server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pnfs {
    pub layout_type: LayoutType,
    /// Of all mirrors together. Each mirror is striped over an equal share of them.
    pub data_servers: usize,
    pub stripe_unit_bytes: u32,
    /// That of the first data server. The others follow it.
    pub first_address: Ipv4Addr,
    /// Whether each data server has a second address, 256 above its first.
    pub multipath: bool,
    /// Whether a client's last CLOSE of a file ends its layout.
    pub return_on_close: bool,
    /// For flexible files.
    pub mirrors: usize,
    /// For flexible files: whether data servers speak NFSv4.1, and not v3. Those of `Files` do.
    pub v4_data_servers: bool,
    /// For flexible files: `FF_FLAGS_NO_IO_THRU_MDS`.
    pub no_io_through_mds: bool,
    /// For flexible files: `FF_FLAGS_NO_LAYOUTCOMMIT`.
    pub no_layoutcommit: bool,
    /// For `Files`: `NFL4_UFLG_DENSE`.
    pub dense: bool,
    /// For `Files`: `NFL4_UFLG_COMMIT_THRU_MDS`.
    pub commit_through_mds: bool,
}

impl Pnfs {
    pub const MAX_DATA_SERVERS: usize = 64;
    pub(crate) const SECOND_ADDRESS_STEP: u32 = 256;

    /// Stripes of 1 MiB over two data servers, from 127.0.0.2 on, with one mirror and no flags.
    pub fn new(layout_type: LayoutType) -> Self {
        Self {
            layout_type,
            data_servers: 2,
            stripe_unit_bytes: 1 << 20,
            first_address: Ipv4Addr::new(127, 0, 0, 2),
            multipath: false,
            return_on_close: false,
            mirrors: 1,
            v4_data_servers: false,
            no_io_through_mds: false,
            no_layoutcommit: false,
            dense: false,
            commit_through_mds: false,
        }
    }

    /// Why no such layout can be handed out, if that is so.
    pub fn fault(&self) -> Option<&'static str> {
        let is_files = self.layout_type == LayoutType::Files;
        Some(if !(1..=Self::MAX_DATA_SERVERS).contains(&self.data_servers) {
            "there must be from 1 to 64 data servers"
        } else if is_files && (self.mirrors != 1 || self.no_io_through_mds || self.no_layoutcommit)
        {
            "only flexible files can have mirrors, forbid I/O through the metadata server, or do \
             without LAYOUTCOMMIT"
        } else if !is_files && (self.dense || self.commit_through_mds) {
            "only the files layout can be dense, or commit through the metadata server"
        } else if !self.data_servers.is_multiple_of(self.mirrors) {
            "the number of data servers must be a multiple of the number of mirrors"
        } else if self.stripe_unit_bytes == 0 || !self.stripe_unit_bytes.is_multiple_of(64) {
            "the stripe unit must be a multiple of 64 bytes"
        } else if self.first_address.is_unspecified() || self.first_address.octets()[0] >= 224 {
            "the first data server's address must be that of one host"
        } else {
            return None;
        })
    }
}
