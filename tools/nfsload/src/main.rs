//! The `nfsload` command.

#![forbid(unsafe_code)]

mod built_in;
mod commands;
mod console;
mod curve;
mod flags;
mod fleet;
mod local;
mod monitor;
mod output;
mod placement;
mod plan;
mod progress;
mod raw;
mod rules;
mod signals;
mod values;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use nfsload_engine::Error;

use crate::commands::{Cli, Validity};
use crate::fleet::Role;

const EXIT_FAILED: u8 = 1;
const EXIT_USAGE: u8 = 2;
const EXIT_INVALID: u8 = 3;
const EXIT_INTERRUPTED: u8 = 130;

/// Called through a link named `sfs` or `sfs3`, this program stands in for that one.
fn arguments() -> Vec<OsString> {
    let mut arguments: Vec<_> = std::env::args_os().collect();
    let name = arguments.first().and_then(|program| Path::new(program).file_name()?.to_str());
    let implied: &[&str] = match name {
        Some("sfs") => &["nfsload", "sfs"],
        Some("sfs3") => &["nfsload", "sfs", "--nfs=3"],
        _ => return arguments,
    };
    arguments.splice(..1, implied.iter().map(OsString::from));
    arguments
}

#[global_allocator]
static ALLOCATOR: nfsload_engine::ShardAllocator = nfsload_engine::ShardAllocator;

fn main() -> ExitCode {
    let exit_code = match fleet::join() {
        Ok(Role::Leader) => match Cli::try_parse_from(arguments()) {
            Ok(cli) => exit_code(cli.execute()),
            Err(help_or_error) => {
                let _nobody_reads = help_or_error.print();
                help_or_error.exit_code() as u8
            }
        },
        Ok(Role::Follower) => 0,
        Err(error) => exit_code(Err(error)),
    };
    fleet::dismiss();
    ExitCode::from(exit_code)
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
