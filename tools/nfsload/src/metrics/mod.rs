//! Live figures for Prometheus. The control thread updates them once a second, from the intervals
//! that it gathers anyway, so no shard knows of them.

mod http;
mod page;

use std::net::{SocketAddr, TcpListener};
use std::sync::{Mutex, OnceLock, PoisonError};

use nfsload_engine::Error;

pub(crate) use self::page::{Metrics, Phase};
use crate::console::Console;

/// Where to listen, until that has begun.
static WANTED: Mutex<Option<SocketAddr>> = Mutex::new(None);
static METRICS: OnceLock<Mutex<Metrics>> = OnceLock::new();

/// Only tries the port: the command may yet hand itself to mpirun, whose rank 0 then needs it.
pub(crate) fn enable(address: SocketAddr) -> Result<(), Error> {
    listen(address)?;
    *WANTED.lock().unwrap_or_else(PoisonError::into_inner) = Some(address);
    Ok(())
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
