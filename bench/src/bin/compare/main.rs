//! Measures nfsload, the libnfs peer and the wire floor in turn against one server.

mod clients;
mod figures;
mod loads;
mod programs;
mod server;
mod table;
mod targets;
mod turns;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::PossibleValuesParser;
use clap::{Parser, value_parser};

use clients::{Client, Setup};
use programs::Programs;
use server::Server;
use targets::TARGETS;

const CLIENT_CPU: &str = "0";
const SERVER_CPU: &str = "1";
const DRIVERS: [&str; 2] = ["uring", "mio"];

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Compare nfsload with libnfs and with the kernel's limit. Needs CPUs 0 and 1 to itself.
#[derive(Parser)]
struct Options {
    /// How often each client is measured; the medians are printed
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u32).range(1..=1000))]
    turns: u32,
    /// The length of one measurement
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u32).range(1..=3600))]
    seconds: u32,
    /// Measure only these loads
    #[arg(long = "load", value_name = "NAME", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(load_names()))]
    loads: Vec<String>,
    /// Measure only this driver of nfsload
    #[arg(long, value_parser = DRIVERS)]
    driver: Option<String>,
    /// Use this binary as client and server, instead of building one
    #[arg(long, value_name = "PATH")]
    nfsload: Option<PathBuf>,
    /// Measure this earlier binary too, next after each of ours, and give ours over its figures
    #[arg(long, value_name = "PATH")]
    before: Option<PathBuf>,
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

fn load_names() -> Vec<&'static str> {
    let mut names: Vec<_> = TARGETS.iter().map(|target| target.name).collect();
    names.dedup();
    names
}

fn compare(options: &Options) -> Result<()> {
    let is_chosen =
        |name| options.loads.is_empty() || options.loads.iter().any(|load| load == name);
    let targets: Vec<_> = TARGETS.iter().filter(|target| is_chosen(target.name)).collect();
    let ours: Vec<_> = DRIVERS
        .into_iter()
        .filter(|&driver| options.driver.as_ref().is_none_or(|chosen| chosen == driver))
        .flat_map(|driver| [Client::Nfsload { driver }, Client::Before { driver }])
        .filter(|client| options.before.is_some() || !matches!(client, Client::Before { .. }))
        .collect();
    let programs = Programs::build(options.nfsload.clone(), options.before.clone())?;
    let server = Server::start(&programs.nfsload)?;
    let (port, seconds) = (server.port, options.seconds);
    let setup = Setup { programs: &programs, port, seconds, closed_loop_rate: None };
    let mut all = turns::plan(&targets, &ours);
    for turn in 1..=options.turns {
        eprintln!("Turn {turn} of {}", options.turns);
        turns::take_turn(&setup, &mut all)?;
    }
    println!(
        "Over loopback, the client on CPU {CLIENT_CPU} and `nfsload serve --backend null` spinning \
         on CPU {SERVER_CPU}.\nMedians of {} turns of {} s. The spread is the range of the rates \
         over their median.\n",
        options.turns, options.seconds
    );
    print!("{}\n{}", table::medians(&all), table::summary(&targets, &ours, &all));
    Ok(())
}
