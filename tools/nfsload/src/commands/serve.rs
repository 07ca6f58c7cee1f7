//! `nfsload serve`: the built-in server on its own.

mod layouts;

use std::net::SocketAddr;
use std::time::Duration;

use clap::Args;
use nfsload_engine::{Error, Poll, host};
use nfsload_fleet::cpus::{CpuList, check_allowed};
use nfsload_fleet::{built_in, resolve_poll, signals};
use nfsload_server::{Backend, Config, Options, ServiceDist, ServiceModel};
use nfsload_workload::units::format_size;

use self::layouts::{Layouts, print_counts};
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
