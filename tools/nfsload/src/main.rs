//! The `nfsload` command.

#![forbid(unsafe_code)]

mod built_in;
mod commands;
mod console;
mod curve;
mod flags;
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
    ExitCode::from(match Cli::parse_from(arguments()).execute() {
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
    })
}
