//! SIGINT, SIGTERM and SIGHUP.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use nfsload_engine::{Error, Observer, Session, Settings};
use rustix::process::{Pid, Signal, kill_process_group};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1};
use signal_hook::iterator::Signals;

use crate::world;

pub const EXIT_INTERRUPTED: u8 = 130;
/// timeout(1) signals the process and then its group. That is one request, not two.
const SAME_REQUEST: Duration = Duration::from_millis(50);

pub const CLEANING_UP: &str = "Stopping and cleaning up. Interrupt again to quit at once.";

/// Whether there is neither a result to save nor a file to remove, so that one signal is enough.
fn may_quit() -> MutexGuard<'static, bool> {
    static MAY_QUIT: Mutex<bool> = Mutex::new(false);
    MAY_QUIT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Those of the user's running commands. The terminal doesn't signal them, so we pass its signals on.
pub(crate) fn process_groups() -> MutexGuard<'static, Vec<Pid>> {
    static GROUPS: Mutex<Vec<Pid>> = Mutex::new(Vec::new());
    GROUPS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Opens a command's only session. A signal meanwhile ends the process, since mounting and
/// connecting can take many seconds and make nothing on the server.
pub fn open_or_quit(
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

pub fn catch() -> Result<Signals, Error> {
    let hang_up = (is_ignored(SIGHUP) == Some(false)).then_some(SIGHUP);
    // The one signal that mpirun passes on without killing the ranks soon after.
    let passed_on = (world::ranks() > 1).then_some(SIGUSR1);
    Signals::new([SIGINT, SIGTERM].into_iter().chain(hang_up).chain(passed_on)).map_err(uncaught)
}

/// As nohup(1) arranges. Asking sigaction(2) would take unsafe code.
fn is_ignored(signal: i32) -> Option<bool> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    Some(u128::from_str_radix(mask.trim(), 16).ok()? >> (signal - 1) & 1 == 1)
}

/// A flag that the first signal sets. A second signal ends the process at once.
pub fn stop_flag(notice: &'static str) -> Result<Arc<AtomicBool>, Error> {
    let mut signals = catch()?;
    let stop = Arc::new(AtomicBool::new(false));
    let flag = stop.clone();
    let watch = move || {
        let mut signals = signals.forever().inspect(|&signal| {
            // Locked first, so that a command that starts because of the stop is spared.
            let groups = process_groups();
            flag.store(true, Ordering::Relaxed);
            if let Some(signal @ (Signal::INT | Signal::HUP)) = Signal::from_named_raw(signal) {
                groups.iter().for_each(|&group| _ = kill_process_group(group, signal));
            }
        });
        signals.next();
        let first = Instant::now();
        // The lock is held to the end, so that the session cannot go on to make anything.
        let may_quit = may_quit();
        if *may_quit {
            signal_hook::low_level::exit(EXIT_INTERRUPTED.into());
        }
        drop(may_quit);
        // On its own thread, since a full pipe must not block the way out.
        if !notice.is_empty() {
            let _ = thread::Builder::new().spawn(move || writeln!(io::stderr(), "\n{notice}"));
        }
        // A closing terminal and its shell may each send SIGHUP, and neither is in a hurry.
        // SIGUSR1 is repeated until it has been acted on.
        signals
            .find(|&signal| ![SIGHUP, SIGUSR1].contains(&signal) && first.elapsed() > SAME_REQUEST);
        signal_hook::low_level::exit(EXIT_INTERRUPTED.into());
    };
    thread::Builder::new().name("signals".into()).spawn(watch).map_err(uncaught)?;
    Ok(stop)
}

fn uncaught(error: io::Error) -> Error {
    Error::Failed(format!("cannot catch signals: {error}"))
}
