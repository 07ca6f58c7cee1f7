//! `--hosts`: running this command line again, under mpirun.

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{env, thread};

use nfsload_engine::{Error, host};
use nfsload_fleet::signals;
use nfsload_fleet::world::{RANK_VARIABLES, launcher_size};
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::SIGHUP;
use signal_hook::iterator::Signals;

use crate::arguments::{arguments, implied_by};
use crate::console::Console;
use crate::exit::{EXIT_FAILED, EXIT_INTERRUPTED};

/// Signals that come about this close together are one request, as those of timeout(1) are.
const POLL: Duration = Duration::from_millis(50);
const ASK_AGAIN: Duration = Duration::from_millis(500);

/// Is set for the ranks that `launch` starts.
const LAUNCHED: &str = "NFSLOAD_LAUNCHED";
/// They exit with this in place of 1, which is also what mpirun gives when it fails in silence.
const EXIT_EXPLAINED: u8 = 70;

/// nfsload is run as root for its reserved ports, and says for itself why it failed.
const OPEN_MPI_SWITCHES: [&str; 3] =
    ["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMPI_MCA_orte_execute_quiet"];

/// The exit code to end with.
pub(crate) fn for_launcher(exit_code: u8) -> u8 {
    let is_ours = launcher_size().is_some() && env::var_os(LAUNCHED).is_some();
    if is_ours && exit_code == EXIT_FAILED { EXIT_EXPLAINED } else { exit_code }
}

/// If there are several.
fn ranks_launched() -> Option<usize> {
    launcher_size().filter(|&ranks| ranks > 1)
}

/// One for each rank, and so perhaps with repeats.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct HostList(Vec<String>);

impl FromStr for HostList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_plain = |host: &str| {
            host.starts_with(|c: char| c.is_ascii_alphanumeric())
                && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        };
        let hosts: Vec<_> = text.split(',').map(|host| host.trim().to_owned()).collect();
        match hosts.iter().find(|host| !is_plain(host)) {
            Some(host) => Err(format!("{host:?} is no host name; give names such as a,b,c")),
            None => Ok(Self(hosts)),
        }
    }
}

impl HostList {
    /// Fails if other ranks are running than it asks for.
    pub(crate) fn check(&self) -> Result<(), Error> {
        match ranks_launched() {
            Some(ranks) if ranks != self.0.len() => Err(Error::Usage(format!(
                "--hosts names {} hosts, but the launcher has started {ranks} ranks; leave it out",
                self.0.len()
            ))),
            _ => Ok(()),
        }
    }
}

fn is_this_host(name: &str) -> bool {
    let short = |name: &str| name.split('.').next().unwrap_or_default().to_ascii_lowercase();
    name == "127.0.0.1"
        || [String::from("localhost"), short(&host::host_name())].contains(&short(name))
}

/// Runs this command line on `hosts`, and returns its exit code. `None` if there is nothing to
/// start: the ranks are running already, or the first list that was given is only this host.
pub(crate) fn launch(HostList(hosts): &HostList, needs_input: bool) -> Result<Option<u8>, Error> {
    static HAS_CHOSEN: AtomicBool = AtomicBool::new(false);
    if HAS_CHOSEN.swap(true, Ordering::Relaxed)
        || ranks_launched().is_some()
        || env::var_os(LAUNCHED).is_some()
        || matches!(&hosts[..], [only] if is_this_host(only))
    {
        return Ok(None);
    }
    if cfg!(not(feature = "mpi")) {
        return Err(Error::Usage(
            "other hosts need MPI, and this nfsload was built without it. Rebuild it with `cargo \
             install --path tools/nfsload --features mpi`"
                .into(),
        ));
    }
    let mut hosts = hosts.clone();
    match hosts.iter().position(|host| is_this_host(host)) {
        Some(index) => hosts[..=index].rotate_right(1),
        None => Console::Stderr
            .labelled("Note", &format!("Files are read and saved on {}, as rank 0.", hosts[0])),
    }
    let program = env::current_exe().map_err(cannot_run)?;
    let signals = signals::catch()?;
    let mut mpirun = Command::new("mpirun");
    // As in a shell that srun started, which is a job of one rank.
    RANK_VARIABLES.into_iter().for_each(|name| _ = mpirun.env_remove(name));
    let mut mpirun = mpirun
        .args(["-n", &hosts.len().to_string(), "-host", &hosts.join(","), "--bind-to", "none"])
        .args(["-x", &format!("{LAUNCHED}=1")])
        .arg(&program)
        .args(arguments_for(&program, arguments())?)
        .envs(OPEN_MPI_SWITCHES.map(|name| (name, "1")))
        // Ctrl-C must not reach it, since it would kill the ranks before they have cleaned up.
        .process_group(0)
        .stdin(if needs_input { Stdio::piped() } else { Stdio::null() })
        .spawn()
        .map_err(cannot_run)?;
    // Outside the terminal's process group, it may not read for itself.
    if let Some(mut input) = mpirun.stdin.take() {
        thread::spawn(move || io::stdin().lines().next().map(|_| input.write_all(b"\n")));
    }
    wait(mpirun, signals, &hosts.join(",")).map(Some)
}

fn cannot_run(error: io::Error) -> Error {
    Error::Failed(format!("cannot run mpirun: {error}; install Open MPI (openmpi-bin)"))
}

/// What `program` must be given to do the same as this process.
fn arguments_for(program: &Path, ours: Vec<OsString>) -> Result<Vec<OsString>, Error> {
    if ours.iter().any(|word| word == ":") {
        return Err(Error::Usage(
            "mpirun would take what follows a lone `:` for another program; join it to its flag, \
             as in --monitor-arg=:"
                .into(),
        ));
    }
    // A copy that is named `sfs` implies those words again.
    Ok(ours.into_iter().skip(1 + implied_by(program).len()).collect())
}

fn wait(mut mpirun: Child, mut signals: Signals, hosts: &str) -> Result<u8, Error> {
    let (mut interrupted, mut last_asked) = (None::<Instant>, Instant::now());
    let status = loop {
        if let Some(status) = mpirun.try_wait().map_err(cannot_run)? {
            break status;
        }
        for signal in signals.pending() {
            // It passes USR1 on to the ranks, and kills them on TERM.
            let request = match interrupted {
                None => Signal::USR1,
                Some(first) if signal != SIGHUP && first.elapsed() > 2 * POLL => Signal::TERM,
                Some(_) => continue,
            };
            interrupted.get_or_insert_with(Instant::now);
            let _has_ended = kill_process(Pid::from_child(&mpirun), request);
        }
        // A request that comes before the ranks have started is lost.
        if interrupted.is_some_and(|first| first.max(last_asked).elapsed() > ASK_AGAIN) {
            last_asked = Instant::now();
            let _has_ended = kill_process(Pid::from_child(&mpirun), Signal::USR1);
        }
        thread::sleep(POLL);
    };
    match status.code() {
        Some(code @ (0 | 2 | 3 | 130)) => Ok(code as u8),
        Some(code) if code == i32::from(EXIT_EXPLAINED) => Ok(EXIT_FAILED),
        _ if interrupted.is_some() => Ok(EXIT_INTERRUPTED),
        _ => Err(Error::Failed(format!(
            "a rank was killed or could not be started, and mpirun ended with {status}. Check that \
             `mpirun -host {hosts} hostname` works, and that each host has this nfsload at the \
             same path. Any finished points are saved, and `nfsload clean` removes what was left \
             on the server"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_never_an_option_or_a_command() {
        assert_eq!(
            "a, b-1.lab,a".parse(),
            Ok(HostList(["a", "b-1.lab", "a"].map(String::from).into()))
        );
        for bad in ["", "a,", "-x", "a b", "a;b", "a:4", "$(a)"] {
            assert!(bad.parse::<HostList>().is_err(), "{bad}");
        }
    }

    #[test]
    fn the_ranks_get_the_same_command_and_no_other() {
        let words = |text: &str| text.split(' ').map(OsString::from).collect::<Vec<_>>();
        let given = |program, ours| arguments_for(Path::new(program), words(ours));
        assert_eq!(given("/bin/nfsload", "nfsload sfs --nfs=3 -Q"), Ok(words("sfs --nfs=3 -Q")));
        assert_eq!(given("/bin/sfs3", "nfsload sfs --nfs=3 -Q"), Ok(words("-Q")));
        assert!(given("/bin/nfsload", "nfsload run --monitor-arg : date").is_err());
    }
}
