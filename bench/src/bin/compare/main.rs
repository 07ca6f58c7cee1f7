//! Measures nfsload, the libnfs peer and the wire floor in turn against one server.

mod clients;
mod loads;
mod programs;
mod server;
mod table;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::PossibleValuesParser;
use clap::{Parser, value_parser};

use clients::Client;
use loads::{LOADS, Load};
use programs::Programs;
use server::Server;

const CLIENT_CPU: &str = "0";
const SERVER_CPU: &str = "1";

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Compare nfsload with libnfs and with the kernel's limit. Needs CPUs 0 and 1 to itself.
#[derive(Parser)]
struct Options {
    /// How often each client is measured; the medians are printed
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u32).range(1..=1000))]
    turns: u32,
    /// The length of one measurement
    #[arg(long, default_value_t = 2, value_parser = value_parser!(u32).range(1..=3600))]
    seconds: u32,
    /// Measure only these loads
    #[arg(long = "load", value_name = "NAME", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(LOADS.iter().map(|load| load.name)))]
    loads: Vec<String>,
    /// Use this binary as client and server, instead of building one
    #[arg(long, value_name = "PATH")]
    nfsload: Option<PathBuf>,
}

fn main() -> ExitCode {
    match compare(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("compare: {error}");
            ExitCode::FAILURE
        }
    }
}

fn compare(options: &Options) -> Result<()> {
    let programs = Programs::build(options.nfsload.clone())?;
    let server = Server::start(&programs.nfsload)?;
    println!(
        "One connection over loopback, the client on CPU {CLIENT_CPU} and `nfsload serve \
         --backend null` on CPU {SERVER_CPU}.\nMedians of {} turns of {} s. The spread is the \
         range of the rates over their median.",
        options.turns, options.seconds
    );
    for load in LOADS {
        if options.loads.is_empty() || options.loads.iter().any(|name| name == load.name) {
            let rows = take_turns(options, &programs, &server, load)?;
            print!("\n{}", table::render(load, &rows));
        }
    }
    Ok(())
}

/// The clients alternate, so that a drift in the machine's speed meets them all alike.
fn take_turns(
    options: &Options,
    programs: &Programs,
    server: &Server,
    load: &Load,
) -> Result<Vec<table::Turns>> {
    let mut rows: Vec<_> =
        Client::all_for(load).into_iter().map(|client| (client, Vec::new())).collect();
    for _ in 0..options.turns {
        for (client, turns) in &mut rows {
            turns.push(client.measure(programs, server.port, load, options.seconds)?);
        }
    }
    Ok(rows)
}
