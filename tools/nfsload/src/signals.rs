//! SIGINT, SIGTERM and SIGHUP.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use nfsload_engine::{Error, Observer, Session, Settings};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1};
use signal_hook::iterator::Signals;

use crate::console::Console;

/// timeout(1) signals the process and then its group. That is one request, not two.
const ECHO: Duration = Duration::from_millis(50);

pub(crate) const CLEANING_UP: &str = "Stopping and cleaning up. Interrupt again to quit at once.";

/// Whether there is neither a result to save nor a file to remove, so that one signal is enough.
fn may_quit() -> MutexGuard<'static, bool> {
    static MAY_QUIT: Mutex<bool> = Mutex::new(false);
    MAY_QUIT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Opens a command's only session. A signal meanwhile ends the process, since mounting and
/// connecting can take many seconds and make nothing on the server.
pub(crate) fn open_or_quit(
    settings: Settings,
    stop: Arc<AtomicBool>,
    observer: &mut dyn Observer,
) -> Result<Session, Error> {
    *may_quit() = true;
    let session = match stop.load(Ordering::Relaxed) {
        true => Err(Error::Interrupted),
        false => Session::open(settings, stop, observer),
    };
    *may_quit() = false;
    session
}

pub(crate) fn catch() -> Result<Signals, Error> {
    let hang_up = (is_ignored(SIGHUP) == Some(false)).then_some(SIGHUP);
    // The one signal that mpirun passes on without killing the ranks soon after.
    let passed_on = (crate::fleet::ranks() > 1).then_some(SIGUSR1);
    Signals::new([SIGINT, SIGTERM].into_iter().chain(hang_up).chain(passed_on)).map_err(uncaught)
}

/// As nohup(1) arranges. Asking sigaction(2) would take unsafe code.
fn is_ignored(signal: i32) -> Option<bool> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    Some(u128::from_str_radix(mask.trim(), 16).ok()? >> (signal - 1) & 1 == 1)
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
        // The lock is held to the end, so that the session cannot go on to make anything.
        let may_quit = may_quit();
        if *may_quit {
            signal_hook::low_level::exit(crate::EXIT_INTERRUPTED.into());
        }
        drop(may_quit);
        // On its own thread, since a full pipe must not block the way out.
        if !notice.is_empty() {
            let _ =
                thread::Builder::new().spawn(move || Console::Stderr.line(&format!("\n{notice}")));
        }
        // A closing terminal and its shell may each send SIGHUP, and neither is in a hurry.
        // SIGUSR1 is repeated until it has been heeded.
        signals
            .forever()
            .find(|&signal| ![SIGHUP, SIGUSR1].contains(&signal) && first.elapsed() > ECHO);
        signal_hook::low_level::exit(crate::EXIT_INTERRUPTED.into());
    };
    thread::Builder::new().name("signals".into()).spawn(watch).map_err(uncaught)?;
    Ok(stop)
}

fn uncaught(error: std::io::Error) -> Error {
    Error::Failed(format!("cannot catch signals: {error}"))
}
