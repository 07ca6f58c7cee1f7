//! One file a command.

mod calibrate;
mod clean;
mod compare;
mod completions;
mod man;
mod model;
mod peak;
mod populate;
mod report;
mod run;
mod sensitivity;
mod serve;
mod sfs;
mod surface;
mod validate;
mod workloads;
mod wrappers;

use clap::{Parser, Subcommand};
use nfsload_engine::Error;

use self::wrappers::{Monitored, OnHosts};
use crate::exit::Validity;
use crate::flags::OutputFlags;
use crate::output::Format::{Csv, Html, Json};

const EXAMPLES: &str = "\
Examples:
  nfsload run                          Try it against the built-in server
  nfsload run filer:/vol/test          Find how fast a server goes
  nfsload run filer:/vol --rate 50k    Measure its latency at one load
  nfsload run --help                   More examples, and every flag";

/// Put load on an NFS server and measure it
#[derive(Debug, Parser)]
#[command(name = "nfsload", version, before_help = EXAMPLES, max_term_width = 80)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

/// A command that measures loads, with the flags that all such have.
type Measuring<C> = Box<OnHosts<Monitored<C>>>;

#[derive(Debug, Subcommand)]
enum Command {
    /// Measure one load, or a curve when --rate has several
    #[command(before_help = run::EXAMPLES, after_help = run::EXIT_CODES)]
    #[command(allow_negative_numbers = true, mut_args = crate::rules::with_default)]
    Run(Measuring<run::Run>),
    /// Find the highest rate that meets a latency limit
    #[command(before_help = peak::EXAMPLES, after_help = peak::EXIT_CODES)]
    #[command(allow_negative_numbers = true, mut_args = peak::with_default)]
    Peak(Measuring<peak::Peak>),
    /// Map the peak over workload and server settings
    #[command(before_help = surface::EXAMPLES, after_help = surface::EXIT_CODES)]
    #[command(mut_args = OutputFlags::only(&[Json, Html, Csv]))]
    Surface(Measuring<surface::Surface>),
    /// Sweep added latency, overhead, gap or bandwidth
    #[command(before_help = sensitivity::EXAMPLES, after_help = run::EXIT_CODES)]
    #[command(allow_negative_numbers = true, mut_args = sensitivity::with_own_defaults)]
    Sensitivity(Measuring<sensitivity::Sensitivity>),
    /// Predict a curve from a queueing model, or fit one to a result
    #[command(before_help = model::EXAMPLES, allow_negative_numbers = true)]
    #[command(mut_args = OutputFlags::only(&[Json, Html]))]
    Model(Box<model::Model>),
    /// Measure this client: its capacity, and the error that it adds
    #[command(before_help = calibrate::EXAMPLES)]
    #[command(allow_negative_numbers = true, mut_args = calibrate::with_own_help)]
    #[command(mut_args = OutputFlags::only(&[Json, Html]))]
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
    /// List the workloads, print one as TOML to edit, or make one from NFS statistics
    #[command(before_help = workloads::EXAMPLES, allow_negative_numbers = true)]
    Workloads(Box<workloads::Workloads>),
    /// Print saved results, or make a report of them for the browser
    #[command(before_help = report::EXAMPLES)]
    Report(Box<report::Report>),
    /// Tell whether two saved results differ
    #[command(before_help = compare::EXAMPLES, after_help = compare::EXIT_CODES)]
    Compare(compare::Compare),
    /// Take the flags and files of the classic sfs program
    #[command(before_help = sfs::EXAMPLES, allow_negative_numbers = true)]
    Sfs(Measuring<sfs::Sfs>),
    /// Start the built-in server, which exports / with MOUNT and NFS on one port
    #[command(before_help = serve::EXAMPLES, allow_negative_numbers = true)]
    Serve(serve::Serve),
    /// Print a script that completes commands and flags in a shell
    #[command(before_help = completions::EXAMPLES)]
    Completions(completions::Completions),
    /// Print a manual page, or write them all
    #[command(before_help = man::EXAMPLES)]
    Man(man::Man),
}

impl Cli {
    pub(crate) fn execute(self) -> Result<Validity, Error> {
        match self.command {
            Command::Run(run) => run.run(false, |it| it.run(run::Run::execute)),
            Command::Peak(peak) => peak.run(false, |it| it.run(peak::Peak::execute)),
            Command::Surface(surface) => surface.run(false, |it| it.run(surface::Surface::execute)),
            Command::Sensitivity(sweep) => {
                sweep.run(false, |it| it.run(sensitivity::Sensitivity::execute))
            }
            Command::Model(model) => model.execute().map(|()| Validity::Valid),
            Command::Calibrate(calibrate) => calibrate.execute(),
            Command::Validate(validate) => validate.execute(),
            Command::Populate(populate) => populate.run(false, populate::Populate::execute),
            Command::Clean(clean) => clean.run(false, clean::Clean::execute),
            Command::Workloads(workloads) => workloads.execute(),
            Command::Report(report) => report.execute().map(|()| Validity::Valid),
            Command::Sfs(sfs) => {
                let pauses = sfs.command.command.pauses();
                sfs.run(pauses, |it| it.run(sfs::Sfs::execute))
            }
            Command::Compare(compare) => compare.execute(),
            Command::Completions(completions) => completions.execute().map(|()| Validity::Valid),
            Command::Man(man) => man.execute().map(|()| Validity::Valid),
            Command::Serve(serve) => serve.execute().map(|()| Validity::Valid),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn every_help_leads_with_examples_that_parse_and_fits_the_terminal() {
        let root = Cli::command();
        root.clone().debug_assert();
        let names = root.get_subcommands().map(|command| Some(command.get_name()));
        for (name, flag) in names.chain([None]).flat_map(|name| [(name, "-h"), (name, "--help")]) {
            let words = ["nfsload"].into_iter().chain(name).chain([flag]);
            let help = Cli::try_parse_from(words).unwrap_err().to_string();
            assert!(help.starts_with("Examples:\n"), "{help}");
            assert!(help.lines().all(|line| line.chars().count() <= 80), "{help}");
            let examples = help.lines().filter_map(|line| line.strip_prefix("  nfsload "));
            let examples =
                examples.filter_map(|line| line.split("  ").next()?.split(['>', '|']).next());
            let examples: Vec<_> = examples.collect();
            assert!(examples.len() >= 3, "{help}");
            for example in examples.into_iter().filter(|example| !example.contains("--help")) {
                let parsed = Cli::try_parse_from(format!("nfsload {example}").split_whitespace());
                // Some flags read their file at once, and it is the user's to make.
                let error = parsed.err().map(|error| error.to_string());
                assert_eq!(error.filter(|error| !error.contains("No such file")), None);
            }
        }
    }

    #[test]
    fn every_flag_is_explained_and_all_but_a_few_are_grouped() {
        for command in Cli::command().get_subcommands() {
            let shown = || command.get_arguments().filter(|arg| !arg.is_hide_set());
            let loose = shown().filter(|it| !it.is_positional() && it.get_help_heading().is_none());
            assert!(loose.count() <= 3, "{command}");
            shown().for_each(|arg| assert!(arg.get_help().is_some(), "{command} {}", arg.get_id()));
        }
    }

    #[test]
    fn a_command_offers_only_the_outputs_that_can_hold_its_result() {
        for (command, offered) in
            [("run", 4), ("surface a.toml", 3), ("model", 2), ("calibrate", 2)]
        {
            let parse = |rest| Cli::try_parse_from(format!("nfsload {command} {rest}").split(' '));
            let help = parse("--help".to_owned()).unwrap_err().to_string();
            for (index, flag) in ["--json", "--html", "--csv", "--hdr-log"].into_iter().enumerate()
            {
                assert_eq!(parse(format!("{flag} x")).is_ok(), index < offered, "{command} {flag}");
                assert_eq!(help.contains(&format!("{flag} <")), index < offered, "{help}");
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
