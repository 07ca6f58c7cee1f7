//! The `nfsload` command.

#![forbid(unsafe_code)]

mod built_in;
mod commands;
mod console;
mod curve;
mod flags;
mod fleet;
mod local;
mod metrics;
mod monitor;
mod output;
mod placement;
mod plan;
mod progress;
mod raw;
#[cfg(test)]
mod released_flags;
mod rules;
mod signals;
mod values;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use nfsload_engine::Error;

use crate::commands::{Cli, Validity};
use crate::console::Console;
use crate::fleet::Role;

const EXIT_FAILED: u8 = 1;
const EXIT_USAGE: u8 = 2;
const EXIT_INVALID: u8 = 3;
const EXIT_INTERRUPTED: u8 = 130;

/// Called through a link named `sfs` or `sfs3`, this program stands in for that one.
fn implied_by(program: &Path) -> &'static [&'static str] {
    match program.file_name().and_then(|name| name.to_str()) {
        Some("sfs") => &["sfs"],
        Some("sfs3") => &["sfs", "--nfs=3"],
        _ => &[],
    }
}

fn arguments() -> Vec<OsString> {
    let mut arguments: Vec<_> = std::env::args_os().collect();
    if let Some(implied @ [_, ..]) = arguments.first().map(|name| implied_by(Path::new(name))) {
        arguments.splice(..1, ["nfsload"].iter().chain(implied).map(OsString::from));
    }
    arguments
}

fn execute(cli: Cli) -> Result<Validity, Error> {
    // Its loads would get only rank 0's share of each rate.
    if fleet::ranks() > 1 && arguments().get(1).is_some_and(|command| command == "calibrate") {
        return Err(Error::Usage("calibrate measures one host; run it on each by itself".into()));
    }
    cli.execute()
}

#[global_allocator]
static ALLOCATOR: nfsload_engine::ShardAllocator = nfsload_engine::ShardAllocator;

fn main() -> ExitCode {
    let exit_code = match fleet::join() {
        Ok(Role::Leader) => match Cli::try_parse_from(arguments()) {
            Ok(cli) => exit_code(execute(cli)),
            // It may quote an argument, or a file that one names.
            Err(error) if error.use_stderr() => {
                Console::Stderr.line(error.to_string().trim_end());
                EXIT_USAGE
            }
            Err(help) => {
                let _nobody_reads = help.print();
                0
            }
        },
        Ok(Role::Follower) => 0,
        Err(error) => exit_code(Err(error)),
    };
    fleet::dismiss();
    ExitCode::from(fleet::for_launcher(exit_code))
}

fn exit_code(outcome: Result<Validity, Error>) -> u8 {
    match outcome {
        Ok(Validity::Launched(exit_code)) => exit_code,
        Ok(Validity::Valid) => 0,
        Ok(Validity::Invalid) => EXIT_INVALID,
        Err(Error::Interrupted) => EXIT_INTERRUPTED,
        Err(Error::Usage(message)) => {
            console::error(&message);
            EXIT_USAGE
        }
        Err(Error::Failed(message)) => {
            console::error(&message);
            EXIT_FAILED
        }
    }
}
