//! The clients, and how each is started.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::{io, mem, thread};

use crate::figures::Figures;
use crate::loads::{Load, MIXED_DEPTH, MIXED_LENGTHS, TIMING_RATE};
use crate::programs::Programs;
use crate::server::{Server, Servers};
use crate::{CLIENT_CPU, Result, ganesha};

/// A client that overruns its turn by this much has hung.
const GRACE_SECONDS: u32 = 60;
const EXIT_INVALID: i32 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Client {
    Nfsload {
        driver: &'static str,
    },
    /// The binary of `--before`.
    Before {
        driver: &'static str,
    },
    /// The binary of `--release`.
    Release {
        driver: &'static str,
    },
    Libnfs,
    Floor,
    /// The floor, with the replies dropped in the kernel.
    DiscardingFloor,
}

/// What a measurement needs besides its client and its load.
pub(crate) struct Setup<'a> {
    pub(crate) programs: &'a Programs,
    pub(crate) servers: &'a Servers,
    pub(crate) seconds: u32,
    /// What the client reached in this turn with `GETATTR`, if that has run.
    pub(crate) closed_loop_rate: Option<f64>,
}

impl Client {
    pub(crate) fn name(self) -> String {
        let name = match self {
            Client::Nfsload { driver } => driver,
            Client::Before { .. } => "  before",
            Client::Release { driver } => return format!("release, {driver}"),
            Client::Libnfs => "libnfs",
            Client::Floor => "wire floor",
            Client::DiscardingFloor => "wire floor, discarding",
        };
        name.into()
    }

    /// `None` for a baseline.
    pub(crate) fn driver(self) -> Option<&'static str> {
        match self {
            Client::Nfsload { driver } | Client::Before { driver } | Client::Release { driver } => {
                Some(driver)
            }
            _ => None,
        }
    }

    pub(crate) fn measure(self, setup: &Setup<'_>, load: Load) -> Result<Figures> {
        let (program, arguments) = self.command(setup, load);
        let (status, [stdout, stderr], peak_mib) = run_pinned(program, &arguments, setup.seconds)?;
        let figures = match (self.driver(), status.code()) {
            (Some(_), Some(0 | EXIT_INVALID)) => Figures::of_nfsload(&stdout, peak_mib),
            (_, Some(0)) => Figures::of_baseline(&stdout),
            _ => None,
        };
        let command = format!("`{} {arguments}`", program.display());
        let figures =
            figures.ok_or_else(|| format!("{command} measured nothing ({status})\n{stderr}"))?;
        if let Some(((expected, tolerance), moved)) = load.data_bytes().zip(figures.bytes_per_call)
            && (moved - expected).abs() > tolerance * expected
        {
            return Err(format!(
                "{command} moved {moved:.0} bytes a call, and the baselines {expected}"
            )
            .into());
        }
        Ok(figures)
    }

    fn command<'a>(self, setup: &Setup<'a>, load: Load) -> (&'a Path, String) {
        let Setup { programs, servers, seconds, closed_loop_rate } = *setup;
        let port = servers.port(load.server());
        if let Some(driver) = self.driver() {
            let target = servers.target(load.server());
            let options = load.options(seconds, closed_loop_rate);
            let program = match self {
                Client::Before { .. } => programs.before.as_ref(),
                Client::Release { .. } => programs.release.as_ref(),
                _ => Some(&programs.nfsload),
            };
            return (
                program.expect("only binaries that were given are planned"),
                format!(
                    "run {target} --driver {driver} --shards 1 --cpus {CLIENT_CPU} {options} --json -"
                ),
            );
        }
        match (self, load) {
            (Client::Libnfs, Load::Closed { server, procedure, io_bytes, depth, .. }) => {
                let file = match server {
                    Server::Ganesha => {
                        format!("{} {} {}", ganesha::EXPORT, ganesha::FILE, ganesha::FILE_BYTES)
                    }
                    _ => String::new(),
                };
                (
                    &programs.libnfs_peer,
                    format!("{port} {procedure} {io_bytes} {depth} {seconds} {file}"),
                )
            }
            (_, Load::Closed { procedure, io_bytes, depth, .. }) => {
                let mode = match (self, procedure) {
                    (Client::DiscardingFloor, _) => "discard",
                    (_, "write") => "write",
                    _ => "",
                };
                (&programs.wire_floor, format!("drive {port} {io_bytes} {depth} {seconds} {mode}"))
            }
            (Client::Floor, Load::OneInFlight) => {
                (&programs.wire_floor, format!("ping {port} {TIMING_RATE} {seconds}"))
            }
            (Client::Floor, Load::Mixed) => {
                let (call, reply) = MIXED_LENGTHS;
                (
                    &programs.wire_floor,
                    format!("sized {port} {call} {reply} {MIXED_DEPTH} {seconds}"),
                )
            }
            _ => unreachable!("no target asks {self:?} for {load:?}"),
        }
    }
}

/// Returns its status, its standard output and error, and the peak of its memory in MiB.
fn run_pinned(
    program: &Path,
    arguments: &str,
    seconds: u32,
) -> Result<(ExitStatus, [String; 2], f64)> {
    let limit = (seconds + GRACE_SECONDS).to_string();
    let mut child = Command::new("timeout")
        .args(["--foreground", "--signal=KILL", &limit, "taskset", "-c", CLIENT_CPU])
        .arg(program)
        .args(arguments.split_whitespace())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;
    let stderr = child.stderr.take().expect("it is piped");
    let stderr = thread::spawn(|| io::read_to_string(stderr));
    let stdout = io::read_to_string(child.stdout.take().expect("it is piped"))?;
    let stderr = stderr.join().expect("reading does not panic")?;
    // SAFETY: `rusage` is plain numbers.
    let (mut status, mut usage) = (0, unsafe { mem::zeroed::<libc::rusage>() });
    // The peak covers what `timeout` has waited for, which is the client. rustix has no `wait4`.
    // SAFETY: both places are valid, and nothing else waits for the child.
    if unsafe { libc::wait4(child.id() as libc::pid_t, &mut status, 0, &mut usage) } < 0 {
        return Err(io::Error::last_os_error().into());
    }
    Ok((ExitStatus::from_raw(status), [stdout, stderr], usage.ru_maxrss as f64 / 1024.0))
}
