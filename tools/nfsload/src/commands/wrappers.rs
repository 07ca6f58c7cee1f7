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
    command: C,
    /// Start mpirun with a rank on each of these hosts, such as a,b,c
    #[arg(long, value_name = "HOSTS", help_heading = "Hosts")]
    hosts: Option<HostList>,
    #[arg(skip)]
    needs_input: bool,
}

#[derive(Debug, Args)]
pub(super) struct Monitored<C: Args> {
    #[command(flatten)]
    command: C,
    /// Serve live Prometheus metrics at /metrics on this address, such as 127.0.0.1:9464
    #[arg(long, value_name = "IP:PORT", value_parser = values::socket_address)]
    #[arg(help_heading = "Output")]
    metrics: Option<SocketAddr>,
    /// Run this with START as each measurement begins, and with DONE as it ends
    #[arg(long, value_name = "PROGRAM", help_heading = "Output")]
    monitor: Option<PathBuf>,
    /// A further argument for the monitor; repeat it for more
    #[arg(
        long,
        value_name = "TEXT",
        requires = "monitor",
        allow_hyphen_values = true,
        help_heading = "Output"
    )]
    monitor_arg: Vec<OsString>,
}

impl<C: Args> OnHosts<C> {
    pub(super) fn run(
        self,
        execute: impl FnOnce(C) -> Result<Validity, Error>,
    ) -> Result<Validity, Error> {
        self.hosts.iter().try_for_each(HostList::check)?;
        let launched = self.hosts.as_ref().map(|hosts| launch(hosts, self.needs_input));
        match launched.transpose()?.flatten() {
            Some(exit_code) => Ok(Validity::Launched(exit_code)),
            None => execute(self.command),
        }
    }
}

impl<C: Args> OnHosts<Monitored<C>> {
    /// For a command that may wait for a line of input.
    pub(super) fn with_input_if(self, needs_input: fn(&C) -> bool) -> Self {
        Self { needs_input: needs_input(&self.command.command), ..self }
    }

    pub(super) fn run_monitored(
        self,
        execute: impl FnOnce(C) -> Result<Validity, Error>,
    ) -> Result<Validity, Error> {
        self.run(|Monitored { command, metrics, monitor, monitor_arg }| {
            monitor.map(|program| monitor::set(&program, monitor_arg)).transpose()?;
            metrics.map(metrics::enable).transpose()?;
            execute(command)
        })
    }
}
