//! `nfsload serve`: the built-in server on its own.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use clap::Args;
use nfsload_engine::{Error, Poll, host};
use nfsload_fleet::cpus::{CpuList, check_allowed};
use nfsload_fleet::{built_in, resolve_poll, signals};
use nfsload_server::{
    Backend, Config, IoCounts, LayoutType, Options, Pnfs, PnfsCounts, ServiceDist, ServiceModel,
};
use nfsload_workload::units::format_size;

use crate::console::Console;
use crate::values::{self, Auto, choice};

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload serve --listen 127.0.0.1:20490
      A file system in memory, for the target nfs://127.0.0.1:20490/
  nfsload serve --backend null --cpus 0
      A server that does no work, to measure the client
  nfsload serve --service-time 500us --service-dist exp --workers 1
      A queue that saturates at 2,000 calls a second
  nfsload serve --slots 16 --lease-time 30s
      Small sessions and a short lease, for a client with --nfs 4.1
  nfsload serve --pnfs flexfiles --data-servers 4 --mirrors 2
      Two mirrors of two stripes each, on 127.0.0.2 to 127.0.0.5, for a client with --pnfs";

#[derive(Debug, Args)]
pub(super) struct Serve {
    /// Where to listen, for TCP and UDP; port 0 takes a free one. Whoever reaches it can read and write
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:0")]
    #[arg(value_parser = values::socket_address, help_heading = "Server")]
    listen: SocketAddr,
    /// memory is a file system; null keeps nothing and answers every call with a success
    #[arg(long, default_value = "memory", help_heading = "Server")]
    #[arg(value_parser = choice([("memory", Backend::Memory), ("null", Backend::Null)]))]
    backend: Backend,
    /// The size of the file system [default: half of the available memory]
    #[arg(long, value_name = "SIZE", value_parser = values::memory_size)]
    #[arg(allow_hyphen_values = true, help_heading = "Server")]
    memory_limit: Option<u64>,
    /// Pin one thread to each of these CPUs, such as 0,2-5 [default: one thread, unpinned]
    #[arg(long, value_name = "LIST", help_heading = "Server")]
    cpus: Option<CpuList>,
    /// Busy-poll or block between calls; auto spins when --cpus is given
    #[arg(long, value_parser = values::poll(), default_value = "auto", help_heading = "Server")]
    poll: Auto<Poll>,
    /// Serve only these minor versions of NFSv4
    #[arg(long, value_name = "LIST", default_value = "0,1,2", value_delimiter = ',')]
    #[arg(value_parser = choice([("0", 0_u32), ("1", 1), ("2", 2)]), help_heading = "NFSv4")]
    minor_versions: Vec<u32>,
    /// The most slots that a session is granted
    #[arg(long, value_name = "N", default_value = "1024", help_heading = "NFSv4")]
    #[arg(value_parser = values::count::<{ Config::MAX_SLOTS as usize }>)]
    slots: usize,
    /// How long a silent client keeps its sessions and open files, in whole seconds
    #[arg(long, value_name = "TIME", default_value = "90s", value_parser = lease_time)]
    #[arg(allow_hyphen_values = true, help_heading = "NFSv4")]
    lease_time: Duration,
    #[command(flatten)]
    layouts: Layouts,
    /// The mean time for which each call occupies a worker, such as 500us
    #[arg(long, value_name = "TIME", value_parser = values::service_time)]
    #[arg(allow_hyphen_values = true, help_heading = "Service time")]
    service_time: Option<Duration>,
    /// How service times spread about their mean
    #[arg(long, value_name = "DIST", default_value = "exp")]
    #[arg(requires = "service_time", help_heading = "Service time")]
    #[arg(value_parser = choice([("exp", ServiceDist::Exp), ("fixed", ServiceDist::Fixed)]))]
    service_dist: ServiceDist,
    /// How many calls are served at once
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::count::<65_536>)]
    #[arg(requires = "service_time", help_heading = "Service time")]
    workers: usize,
    /// Keep the thread busy for this long for each call and each reply, or the worker if there is a
    /// --service-time
    #[arg(long, value_name = "TIME", value_parser = values::added_time)]
    #[arg(allow_hyphen_values = true, help_heading = "Emulated network")]
    add_overhead: Option<Duration>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "pNFS")]
struct Layouts {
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
    recall_every: Option<Duration>,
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
    fn pnfs(&self) -> Result<Option<Pnfs>, Error> {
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
fn print_counts(counts: &PnfsCounts) {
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

fn lease_time(text: &str) -> Result<Duration, String> {
    Some(values::duration_within(text, Duration::from_secs(1), Duration::from_secs(3_600))?)
        .filter(|time| time.subsec_nanos() == 0)
        .ok_or_else(|| "give whole seconds, such as 30s".to_owned())
}

impl Serve {
    pub(super) fn execute(self) -> Result<(), Error> {
        let overhead = self.add_overhead.unwrap_or_default();
        let mut options = Options::default();
        (options.pnfs, options.recall_every) = (self.layouts.pnfs()?, self.layouts.recall_every);
        options.minor_versions.retain(|minor| self.minor_versions.contains(minor));
        if options.pnfs.is_some() && options.minor_versions == [0] {
            return Err(Error::Usage("--pnfs needs 1 or 2 among the --minor-versions".to_owned()));
        }
        if options.recall_every.is_some() && self.backend == Backend::Null {
            let fault = "--recall-every needs --backend memory, since null keeps no layouts";
            return Err(Error::Usage(fault.to_owned()));
        }
        let mut config = self.config()?;
        let available_bytes = host::available_memory_bytes();
        if config.memory_limit_bytes > available_bytes {
            // A client checks the free space before it makes its files.
            config.memory_limit_bytes = available_bytes;
            let size = format_size(available_bytes);
            let note =
                format!("--memory-limit is lowered to the {size} that this process can have.");
            Console::Stderr.labelled("Note", &note);
        }
        // Before the line below, since a script may signal as soon as it has read that.
        let mut signals = signals::catch()?;
        let server = built_in::start_with_options(config, &options)?;
        server.set_overhead(overhead);
        let (address, url) = (server.address(), built_in::url(server.address()));
        let versions: Vec<_> =
            options.minor_versions.iter().map(|minor| format!("v4.{minor}")).collect();
        let versions = versions.join(", ");
        Console::Stdout.line(&format!(
            "Listening on {address} (NFSv2 and v3 on TCP and UDP, {versions} on TCP) as {url}"
        ));
        signals.forever().next();
        if options.pnfs.is_some() {
            print_counts(&server.pnfs_counts());
        }
        Ok(())
    }

    fn config(self) -> Result<Config, Error> {
        let cpus = self.cpus.map(|list| list.0).unwrap_or_default();
        check_allowed(&cpus)?;
        let (distribution, workers) = (self.service_dist, self.workers);
        Ok(Config {
            listen: self.listen,
            backend: self.backend,
            service: self.service_time.map(|time| ServiceModel { time, distribution, workers }),
            memory_limit_bytes: self.memory_limit.unwrap_or_else(built_in::default_memory_bytes),
            spin: resolve_poll(self.poll, !cpus.is_empty()) == Poll::Spin,
            cpus,
            slots: self.slots as u32,
            lease_time: self.lease_time,
            ..Config::default()
        })
    }
}
