//! Telling that an MPI launcher started this process, and starting mpirun for the user.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::str::FromStr;
use std::time::Duration;
use std::{env, thread};

use nfsload_engine::{Error, host};
use rustix::process::{Pid, Signal, kill_process};

use crate::console::Console;
use crate::signals;

/// How Open MPI, MPICH and its kin, MVAPICH and srun give the number of ranks. A command that a
/// rank starts must not inherit them, or an nfsload in it would take itself for a rank.
pub(crate) const RANK_VARIABLES: [&str; 4] =
    ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];

fn launcher_size() -> Option<usize> {
    RANK_VARIABLES.into_iter().find_map(|name| env::var(name).ok()?.parse().ok())
}

/// If there are several.
pub(super) fn ranks_launched() -> Option<usize> {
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

fn is_this_host(name: &str) -> bool {
    let short = |name: &str| name.split('.').next().unwrap_or_default().to_ascii_lowercase();
    name == "127.0.0.1"
        || [String::from("localhost"), short(&host::host_name())].contains(&short(name))
}

/// Runs this command line on `hosts`, and returns its exit code. `None` if there is nothing to
/// start: the ranks are running already, or the list is only this host.
pub(crate) fn launch(HostList(hosts): &HostList) -> Result<Option<u8>, Error> {
    if launcher_size().is_some() || matches!(&hosts[..], [only] if is_this_host(only)) {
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
    let failed = |error| {
        Error::Failed(format!("cannot run mpirun: {error}; install Open MPI (openmpi-bin)"))
    };
    let mut signals = signals::catch()?;
    let mut mpirun = Command::new("mpirun")
        .args(["-n", &hosts.len().to_string(), "-host", &hosts.join(","), "--bind-to", "none"])
        .arg(env::current_exe().map_err(failed)?)
        .args(crate::arguments().into_iter().skip(1))
        // nfsload is run as root for its reserved ports, and says for itself why it failed.
        .envs(
            [
                "OMPI_ALLOW_RUN_AS_ROOT",
                "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM",
                "OMPI_MCA_orte_execute_quiet",
            ]
            .map(|name| (name, "1")),
        )
        // Ctrl-C must not reach it, since it would kill the ranks before they have cleaned up.
        .process_group(0)
        .stdin(Stdio::null())
        .spawn()
        .map_err(failed)?;
    // It passes the first on to the ranks, and ends them on the second.
    let mut next = Signal::USR1;
    loop {
        if let Some(status) = mpirun.try_wait().map_err(failed)? {
            let code = status.code().filter(|code| matches!(code, 0..=3 | 130));
            return Ok(Some(code.map_or(crate::EXIT_FAILED, |code| code as u8)));
        }
        if signals.pending().count() > 0 {
            let _has_ended =
                kill_process(Pid::from_child(&mpirun), std::mem::replace(&mut next, Signal::TERM));
        }
        thread::sleep(Duration::from_millis(100));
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
}
