//! The `nfsload` command.

#![forbid(unsafe_code)]

mod arguments;
mod checks;
mod commands;
mod console;
mod curve;
mod data_rate;
mod exit;
mod fio;
mod flags;
mod header;
mod launch;
mod metrics;
mod monitor;
mod output;
mod progress;
mod raw;
#[cfg(test)]
mod released_flags;
mod rules;
mod values;

use std::process::ExitCode;

use clap::Parser;
use nfsload_fleet::{self as fleet, Role};

use crate::arguments::arguments;
use crate::commands::Cli;
use crate::console::Console;
use crate::exit::{EXIT_USAGE, exit_code};

#[global_allocator]
static ALLOCATOR: nfsload_engine::ShardAllocator = nfsload_engine::ShardAllocator;

fn main() -> ExitCode {
    nfsload_engine::host::spare_address_space();
    let exit_code = match fleet::join() {
        Ok(Role::Leader) => match Cli::try_parse_from(arguments()) {
            Ok(cli) => exit_code(cli.execute()),
            // It may quote an argument, or a file that one names.
            Err(error) if error.use_stderr() => {
                match fio::advice(&error, &arguments()) {
                    Some(advice) => console::error(&advice),
                    None => Console::Stderr.line(error.to_string().trim_end()),
                }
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
    fleet::release_ranks();
    ExitCode::from(launch::for_launcher(exit_code))
}
