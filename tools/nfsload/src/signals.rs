//! SIGINT and SIGTERM.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use nfsload_engine::Error;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::console::Console;

/// timeout(1) signals the process and then its group. That is one request, not two.
const ECHO: Duration = Duration::from_millis(50);

pub(crate) const CLEANING_UP: &str = "Stopping and cleaning up. Interrupt again to quit at once.";

pub(crate) fn catch() -> Result<Signals, Error> {
    Signals::new([SIGINT, SIGTERM]).map_err(uncaught)
}

/// A flag that the first signal sets. A second signal ends the process at once.
pub(crate) fn stop_flag(notice: &'static str) -> Result<Arc<AtomicBool>, Error> {
    let mut signals = catch()?;
    let stop = Arc::new(AtomicBool::new(false));
    let flag = stop.clone();
    let watch = move || {
        signals.forever().next();
        let first = Instant::now();
        flag.store(true, Ordering::Relaxed);
        // On its own thread, since a full pipe must not block the way out.
        let _ = thread::Builder::new().spawn(move || Console::Stderr.line(&format!("\n{notice}")));
        signals.forever().find(|_| first.elapsed() > ECHO);
        signal_hook::low_level::exit(crate::EXIT_INTERRUPTED.into());
    };
    thread::Builder::new().name("signals".into()).spawn(watch).map_err(uncaught)?;
    Ok(stop)
}

fn uncaught(error: std::io::Error) -> Error {
    Error::Failed(format!("cannot catch signals: {error}"))
}
