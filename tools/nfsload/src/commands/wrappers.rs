//! Flags that wrap a whole command: its hosts, its metrics and its monitor.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;
use nfsload_engine::Error;

use crate::exit::Validity;
use crate::launch::{HostList, launch};
use crate::{metrics, monitor, values};

#[derive(Debug, Args)]
pub(super) struct OnHosts<C: Args> {
    #[command(flatten)]
    pub(super) command: C,
    /// Start mpirun with a rank on each of these hosts, such as a,b,c
    #[arg(long, value_name = "HOSTS", help_heading = "Hosts")]
    hosts: Option<HostList>,
}

#[derive(Debug, Args)]
pub(super) struct Monitored<C: Args> {
    #[command(flatten)]
    pub(super) command: C,
    /// Serve live Prometheus metrics at /metrics on this address, such as 127.0.0.1:9464
    #[arg(long, value_name = "IP:PORT", value_parser = values::socket_address)]
    #[arg(help_heading = "Output")]
    metrics: Option<SocketAddr>,
    /// Run this with START as each measurement begins, and with DONE as it ends
    #[arg(long, value_name = "PROGRAM", help_heading = "Output")]
    monitor: Option<PathBuf>,
    /// A further argument for the monitor; repeat it for more
    #[arg(long, value_name = "TEXT", requires = "monitor")]
    #[arg(allow_hyphen_values = true, help_heading = "Output")]
    monitor_arg: Vec<OsString>,
}

type Execute<C> = fn(C) -> Result<Validity, Error>;

impl<C: Args> OnHosts<C> {
    /// `needs_input` is for a command that may wait for a line of input.
    pub(super) fn run(self, needs_input: bool, execute: Execute<C>) -> Result<Validity, Error> {
        self.hosts.iter().try_for_each(HostList::check)?;
        let launched = self.hosts.as_ref().map(|hosts| launch(hosts, needs_input));
        match launched.transpose()?.flatten() {
            Some(exit_code) => Ok(Validity::Launched(exit_code)),
            None => execute(self.command),
        }
    }
}

impl<C: Args> Monitored<C> {
    pub(super) fn run(self, execute: Execute<C>) -> Result<Validity, Error> {
        self.monitor.map(|program| monitor::set(&program, self.monitor_arg)).transpose()?;
        self.metrics.map(metrics::enable).transpose()?;
        execute(self.command)
    }
}
