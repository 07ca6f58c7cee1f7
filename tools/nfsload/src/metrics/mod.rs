//! Live figures for Prometheus. The control thread updates them once a second, from the intervals
//! that it gathers anyway, so no shard knows of them.

mod http;
mod page;

use std::net::{SocketAddr, TcpListener};
use std::sync::{Mutex, OnceLock, PoisonError};

use clap::Args;
use nfsload_engine::Error;

pub(crate) use self::page::{Metrics, Phase};
use crate::console::Console;
use crate::values;

/// Where to listen, until that has begun.
static WANTED: Mutex<Option<SocketAddr>> = Mutex::new(None);
static METRICS: OnceLock<Mutex<Metrics>> = OnceLock::new();

/// A command that can serve metrics.
#[derive(Debug, Args)]
pub(crate) struct Metered<C: Args> {
    #[command(flatten)]
    pub(crate) command: C,
    /// Serve live Prometheus metrics at /metrics on this address, such as 127.0.0.1:9464
    #[arg(long, value_name = "IP:PORT", value_parser = values::socket_address)]
    #[arg(help_heading = "Output")]
    metrics: Option<SocketAddr>,
}

impl<C: Args> Metered<C> {
    /// Only tries the port: the command may yet hand itself to mpirun, whose rank 0 then needs it.
    pub(crate) fn checked(self) -> Result<C, Error> {
        self.metrics.map(listen).transpose()?;
        *WANTED.lock().unwrap_or_else(PoisonError::into_inner) = self.metrics;
        Ok(self.command)
    }
}

/// Begins to serve, if that is wanted and hasn't begun.
pub(crate) fn start(console: Console) -> Result<(), Error> {
    let Some(address) = WANTED.lock().unwrap_or_else(PoisonError::into_inner).take() else {
        return Ok(());
    };
    let (listener, metrics) = (listen(address)?, METRICS.get_or_init(Mutex::default));
    let address = listener.local_addr().unwrap_or(address);
    // The lock is held only to copy the figures, never while a scraper is waited for.
    let copy = || metrics.lock().unwrap_or_else(PoisonError::into_inner).clone();
    http::serve(listener, move || copy().to_string())
        .map_err(|error| Error::Failed(format!("--metrics: cannot start a thread: {error}")))?;
    console.labelled("Metrics", &format!("http://{address}/metrics"));
    Ok(())
}

/// Does nothing unless metrics are served.
pub(crate) fn update(change: impl FnOnce(&mut Metrics)) {
    if let Some(metrics) = METRICS.get() {
        change(&mut metrics.lock().unwrap_or_else(PoisonError::into_inner));
    }
}

fn listen(address: SocketAddr) -> Result<TcpListener, Error> {
    TcpListener::bind(address).map_err(|error| {
        Error::Usage(format!(
            "--metrics: cannot listen on {address}: {error}; give a free port on an address of \
             this host"
        ))
    })
}
