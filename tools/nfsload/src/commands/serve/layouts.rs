//! The flags that make the server a pNFS server, and what such a server prints at its end.

use std::net::Ipv4Addr;
use std::time::Duration;

use clap::Args;
use nfsload_engine::Error;
use nfsload_server::{IoCounts, LayoutType, Pnfs, PnfsCounts};

use crate::console::Console;
use crate::values::{self, choice};

#[derive(Debug, Args)]
#[command(next_help_heading = "pNFS")]
pub(super) struct Layouts {
    /// Be a metadata server that hands out layouts of this type, and their data servers too
    #[arg(long, value_name = "TYPE")]
    #[arg(value_parser = choice([("flexfiles", LayoutType::FlexFiles), ("files", LayoutType::Files)]))]
    pnfs: Option<LayoutType>,
    /// How many data servers all mirrors have together [default: 2 for each mirror]
    #[arg(long, value_name = "N", requires = "pnfs")]
    #[arg(value_parser = values::count::<{ Pnfs::MAX_DATA_SERVERS }>)]
    data_servers: Option<usize>,
    /// How much of a file lies on one data server before the next has its turn
    #[arg(long, value_name = "SIZE", default_value = "1MiB", value_parser = stripe_unit)]
    #[arg(allow_hyphen_values = true, requires = "pnfs")]
    stripe_unit: u32,
    /// The first data server's address; the others follow it, all on the port of --listen
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.2", requires = "pnfs")]
    first_data_server: Ipv4Addr,
    /// Give each data server a second address, 256 above its first
    #[arg(long, requires = "pnfs")]
    multipath: bool,
    /// End a client's layout when it closes the file
    #[arg(long, requires = "pnfs")]
    return_on_close: bool,
    /// Recall a layout this often
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    #[arg(allow_hyphen_values = true, requires = "pnfs")]
    pub(super) recall_every: Option<Duration>,
    /// How many copies of each file there are, with flexfiles
    #[arg(long, value_name = "N", default_value = "1", requires = "pnfs")]
    #[arg(value_parser = values::count::<{ Pnfs::MAX_DATA_SERVERS }>)]
    mirrors: usize,
    /// What the data servers speak [default: 3 with flexfiles; files has only 4.1]
    #[arg(long, value_name = "VERSION", requires = "pnfs")]
    #[arg(value_parser = choice([("3", 3_u32), ("4.1", 4)]))]
    data_server_nfs: Option<u32>,
    /// Refuse READ and WRITE at the metadata server to a client that has a layout, with flexfiles
    #[arg(long, requires = "pnfs")]
    no_io_through_mds: bool,
    /// Let files grow without LAYOUTCOMMIT, with flexfiles
    #[arg(long, requires = "pnfs")]
    no_layoutcommit: bool,
    /// Pack each data server's stripes without holes, with files
    #[arg(long, requires = "pnfs")]
    dense: bool,
    /// Have COMMIT go to the metadata server, with files
    #[arg(long, requires = "pnfs")]
    commit_through_mds: bool,
}

impl Layouts {
    pub(super) fn pnfs(&self) -> Result<Option<Pnfs>, Error> {
        let Some(mut pnfs) = self.pnfs.map(Pnfs::new) else { return Ok(None) };
        pnfs.data_servers = self.data_servers.unwrap_or(pnfs.data_servers * self.mirrors);
        pnfs.stripe_unit_bytes = self.stripe_unit;
        pnfs.first_address = self.first_data_server;
        pnfs.multipath = self.multipath;
        pnfs.return_on_close = self.return_on_close;
        pnfs.mirrors = self.mirrors;
        pnfs.v4_data_servers = self.data_server_nfs == Some(4);
        pnfs.no_io_through_mds = self.no_io_through_mds;
        pnfs.no_layoutcommit = self.no_layoutcommit;
        pnfs.dense = self.dense;
        pnfs.commit_through_mds = self.commit_through_mds;
        let fault = match (pnfs.layout_type, self.data_server_nfs) {
            (LayoutType::Files, Some(3)) => Some("only flexible files can have NFSv3 data servers"),
            _ => pnfs.fault(),
        };
        fault.map_or(Ok(Some(pnfs)), |fault| Err(Error::Usage(format!("--pnfs: {fault}"))))
    }
}

fn stripe_unit(text: &str) -> Result<u32, String> {
    u32::try_from(values::file_size(text)?).map_err(|_| "give less than 4GiB".to_owned())
}

/// Shows which way the I/O went.
pub(super) fn print_counts(counts: &PnfsCounts) {
    let print = |name: &str, io: &IoCounts| {
        let IoCounts { reads, writes, commits, refused, .. } = io;
        Console::Stdout.line(&format!(
            "{name}: {reads} READ, {writes} WRITE, {commits} COMMIT, {refused} refused"
        ));
    };
    print("Metadata server", &counts.metadata_server);
    for (number, io) in (1..).zip(&counts.data_servers) {
        print(&format!("Data server {number}"), io);
    }
    let PnfsCounts { layoutgets, layouts_held, recalls_answered, error_reports, .. } = counts;
    Console::Stdout.line(&format!(
        "Layouts: {layoutgets} granted, {layouts_held} held, {recalls_answered} recalls answered, \
         {error_reports} errors reported"
    ));
}
