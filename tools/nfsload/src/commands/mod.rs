//! One file a command.

mod calibrate;
mod clean;
mod model;
mod peak;
mod populate;
mod run;
mod sensitivity;
mod serve;
mod sfs;
mod surface;
pub(crate) mod validate;
mod workloads;

use clap::{Parser, Subcommand};
use nfsload_engine::Error;

use crate::flags::{Monitored, OnHosts};

const ABOUT: &str = "\
Put load on an NFS server and measure it

Examples:
  nfsload run                          Try it against the built-in server
  nfsload run filer:/vol/test          Find how fast a server goes
  nfsload run filer:/vol --rate 50k    Measure its latency at one load
  nfsload run --help                   More examples, and every flag";

#[derive(Debug, Parser)]
#[command(name = "nfsload", version, about = ABOUT, max_term_width = 80)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Measure one load, or a curve when --rate has several
    #[command(before_help = run::EXAMPLES, after_help = run::EXIT_CODES)]
    #[command(allow_negative_numbers = true, mut_args = crate::rules::with_default)]
    Run(Box<OnHosts<Monitored<run::Run>>>),
    /// Find the highest rate that meets a latency limit
    #[command(before_help = peak::EXAMPLES, after_help = peak::EXIT_CODES)]
    #[command(allow_negative_numbers = true, mut_args = peak::with_default)]
    Peak(Box<OnHosts<Monitored<peak::Peak>>>),
    /// Map the peak over workload and server settings
    #[command(before_help = surface::EXAMPLES, after_help = surface::EXIT_CODES)]
    Surface(Box<OnHosts<Monitored<surface::Surface>>>),
    /// Sweep added latency, overhead, gap or bandwidth
    #[command(before_help = sensitivity::EXAMPLES, after_help = run::EXIT_CODES)]
    #[command(allow_negative_numbers = true, mut_args = sensitivity::with_own_defaults)]
    Sensitivity(Box<OnHosts<Monitored<sensitivity::Sensitivity>>>),
    /// Predict a curve from a queueing model, or fit one to a result
    #[command(before_help = model::EXAMPLES, allow_negative_numbers = true)]
    Model(Box<model::Model>),
    /// Measure this client: its capacity, and the error that it adds
    #[command(before_help = calibrate::EXAMPLES)]
    #[command(allow_negative_numbers = true, mut_args = calibrate::with_own_help)]
    Calibrate(Box<calibrate::Calibrate>),
    /// Check that a server answers every procedure correctly
    #[command(before_help = validate::EXAMPLES, allow_negative_numbers = true)]
    Validate(Box<validate::Validate>),
    /// Make a file set ahead of a run, or grow one
    #[command(before_help = populate::EXAMPLES, allow_negative_numbers = true)]
    Populate(Box<OnHosts<populate::Populate>>),
    /// Remove kept file sets, and what killed runs left behind
    #[command(before_help = clean::EXAMPLES, allow_negative_numbers = true)]
    Clean(Box<OnHosts<clean::Clean>>),
    /// List the workloads, or print one as TOML to edit
    #[command(before_help = workloads::EXAMPLES, allow_negative_numbers = true)]
    Workloads(Box<workloads::Workloads>),
    /// Take the flags and files of the classic sfs program
    #[command(before_help = sfs::EXAMPLES, allow_negative_numbers = true)]
    Sfs(Box<OnHosts<Monitored<sfs::Sfs>>>),
    /// Start the built-in server, which exports / with MOUNT and NFS on one port
    #[command(before_help = serve::EXAMPLES, allow_negative_numbers = true)]
    Serve(serve::Serve),
}

/// How a command that ran to its end came out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Validity {
    Valid,
    Invalid,
    /// It was handed to mpirun, and has this exit code.
    Launched(u8),
}

impl Validity {
    pub(crate) fn of(is_valid: bool) -> Self {
        if is_valid { Self::Valid } else { Self::Invalid }
    }
}

impl Cli {
    pub(crate) fn execute(self) -> Result<Validity, Error> {
        match self.command {
            Command::Run(run) => run.run_monitored(run::Run::execute),
            Command::Peak(peak) => peak.run_monitored(peak::Peak::execute),
            Command::Surface(surface) => surface.run_monitored(surface::Surface::execute),
            Command::Sensitivity(sensitivity) => {
                sensitivity.run_monitored(sensitivity::Sensitivity::execute)
            }
            Command::Model(model) => model.execute().map(|()| Validity::Valid),
            Command::Calibrate(calibrate) => calibrate.execute(),
            Command::Validate(validate) => validate.execute(),
            Command::Populate(populate) => populate.run(populate::Populate::execute),
            Command::Clean(clean) => clean.run(clean::Clean::execute),
            Command::Workloads(workloads) => workloads.execute(),
            Command::Sfs(sfs) => sfs.run_monitored(sfs::Sfs::execute),
            Command::Serve(serve) => serve.execute().map(|()| Validity::Valid),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn help_has_examples_that_parse_and_fits_the_terminal() {
        Cli::command().debug_assert();
        for command in [
            "nfsload --help",
            "nfsload run --help",
            "nfsload peak --help",
            "nfsload surface --help",
            "nfsload serve --help",
            "nfsload sfs --help",
            "nfsload model --help",
            "nfsload sensitivity --help",
            "nfsload calibrate --help",
        ] {
            let help = Cli::try_parse_from(command.split(' ')).unwrap_err().to_string();
            assert!(help.lines().all(|line| line.chars().count() <= 80), "{help}");
            let examples = help.lines().filter_map(|line| line.strip_prefix("  nfsload "));
            let examples: Vec<_> = examples.filter_map(|line| line.split("  ").next()).collect();
            assert!(examples.len() >= 3, "{help}");
            for example in examples.into_iter().filter(|example| !example.contains("--help")) {
                Cli::try_parse_from(format!("nfsload {example}").split(' ')).unwrap();
            }
        }
    }

    #[test]
    fn a_bad_value_is_refused_under_the_name_of_its_flag() {
        let run = "--rate --duration --timeout --shards --connections --depth --io-size \
                   --file-size --files --mix --workload --nfs --transport";
        let serve = "--listen --service-time --workers --memory-limit";
        for (command, flags) in [("run", run), ("serve", serve)] {
            for flag in flags.split(' ') {
                for value in ["0", "-1", "NaN", "inf", "", "é", "99999999999999999999999"] {
                    let error = Cli::try_parse_from(["nfsload", command, flag, value]).unwrap_err();
                    assert_eq!(error.exit_code(), 2);
                    assert!(error.to_string().contains(flag), "{flag} {value}: {error}");
                }
            }
        }
    }
}
