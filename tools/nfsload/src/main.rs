//! The `nfsload` command.

#![forbid(unsafe_code)]

mod built_in;
mod commands;
mod console;
mod flags;
mod output;
mod placement;
mod plan;
mod progress;
mod signals;
mod values;

use std::process::ExitCode;

use clap::Parser;
use nfsload_engine::Error;

use crate::commands::{Cli, Validity};

const EXIT_FAILED: u8 = 1;
const EXIT_USAGE: u8 = 2;
const EXIT_INVALID: u8 = 3;
const EXIT_INTERRUPTED: u8 = 130;

fn main() -> ExitCode {
    ExitCode::from(match Cli::parse().execute() {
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
