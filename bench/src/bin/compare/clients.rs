//! The clients: how each is started, and how its figures are read.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::loads::Load;
use crate::programs::Programs;
use crate::{CLIENT_CPU, Result};

/// A client that overruns its turn by this much has hung.
const GRACE_SECONDS: u32 = 60;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Client {
    Nfsload {
        driver: &'static str,
    },
    Libnfs,
    Floor,
    /// The floor, with the replies dropped in the kernel.
    DiscardingFloor,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Figures {
    pub(crate) calls_per_sec: f64,
    pub(crate) cpu_ns_per_call: f64,
}

impl Client {
    pub(crate) fn all_for(load: &Load) -> Vec<Client> {
        let mut clients = vec![
            Client::Nfsload { driver: "uring" },
            Client::Nfsload { driver: "mio" },
            Client::Libnfs,
            Client::Floor,
        ];
        clients.extend((load.procedure == "read").then_some(Client::DiscardingFloor));
        clients
    }

    pub(crate) fn name(self) -> String {
        match self {
            Client::Nfsload { driver } => format!("nfsload, {driver}"),
            Client::Libnfs => "libnfs".into(),
            Client::Floor => "wire floor".into(),
            Client::DiscardingFloor => "wire floor, discarding".into(),
        }
    }

    pub(crate) fn measure(
        self,
        programs: &Programs,
        port: u16,
        load: &Load,
        seconds: u32,
    ) -> Result<Figures> {
        let Load { procedure, io_bytes, depth, .. } = load;
        let shape = format!("{io_bytes} {depth} {seconds}");
        let (program, arguments) = match self {
            Client::Nfsload { driver } => {
                (&programs.nfsload, nfsload_arguments(driver, port, load, seconds))
            }
            // The handle is as long as the floor's.
            Client::Libnfs => {
                (&programs.libnfs_peer, format!("{port} {} {procedure} {shape}", "00".repeat(32)))
            }
            Client::Floor => (&programs.wire_floor, format!("drive {port} {shape}")),
            Client::DiscardingFloor => {
                (&programs.wire_floor, format!("drive {port} {shape} discard"))
            }
        };
        let printed = run_pinned(program, &arguments, seconds)?;
        let figures = match self {
            Client::Nfsload { .. } => nfsload_figures(&printed),
            _ => baseline_figures(&printed),
        };
        figures
            .filter(|figures| figures.calls_per_sec > 0.0)
            .ok_or_else(|| format!("{} measured nothing: {printed}", self.name()).into())
    }
}

fn nfsload_arguments(driver: &str, port: u16, load: &Load, seconds: u32) -> String {
    let Load { procedure, io_bytes, depth, .. } = load;
    let io_size = if *io_bytes == 0 { String::new() } else { format!("--io-size {io_bytes}") };
    // The baselines have no warm-up either.
    format!(
        "run nfs://127.0.0.1/?nfsport={port}&mountport={port} --driver {driver} --poll sleep \
         --shards 1 --cpus {CLIENT_CPU} --connections 1 --depth {depth} --mix {procedure}=100 \
         {io_size} --files 100 --file-size 1MiB --warmup 0 --duration {seconds} --json -"
    )
}

/// Returns the standard output. An invalid run exits with an error, and so yields no figures.
fn run_pinned(program: &Path, arguments: &str, seconds: u32) -> Result<String> {
    let limit = (seconds + GRACE_SECONDS).to_string();
    let output = Command::new("timeout")
        .args(["--foreground", "--signal=KILL", &limit, "taskset", "-c", CLIENT_CPU])
        .arg(program)
        .args(arguments.split_whitespace())
        .output()?;
    if !output.status.success() {
        let (program, said) = (program.display(), String::from_utf8_lossy(&output.stderr));
        return Err(format!("`{program} {arguments}` failed ({})\n{said}", output.status).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

fn nfsload_figures(json: &str) -> Option<Figures> {
    let result: Value = serde_json::from_str(json).ok()?;
    let point = &result["points"][0];
    Some(Figures {
        calls_per_sec: point["achieved_ops_per_sec"].as_f64()?,
        cpu_ns_per_call: point["client"]["cpu_ns_per_call"].as_f64()?,
    })
}

fn baseline_figures(line: &str) -> Option<Figures> {
    let field = |key| line.split_whitespace().find_map(|word| word.strip_prefix(key)?.parse().ok());
    Some(Figures {
        calls_per_sec: field("ops_per_sec=")?,
        cpu_ns_per_call: field("cpu_ns_per_op=")?,
    })
}
