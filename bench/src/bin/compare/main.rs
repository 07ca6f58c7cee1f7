//! Measures nfsload, the libnfs peer and the wire floor in turn against the same servers.

mod clients;
mod figures;
mod ganesha;
mod loads;
mod programs;
mod server;
mod summary;
mod table;
mod targets;
mod turns;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::PossibleValuesParser;
use clap::{Parser, value_parser};

use clients::{Client, Setup};
use programs::Programs;
use server::{Server, Servers};
use targets::{Lacking, TARGETS};

const CLIENT_CPU: &str = "0";
const SERVER_CPU: &str = "1";
const DRIVERS: [&str; 2] = ["uring", "mio"];

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Compare nfsload with libnfs and with the kernel's limit. Needs CPUs 0 and 1 to itself.
#[derive(Parser)]
// So that a user's arguments can replace those of bench/compare.
#[command(args_override_self = true)]
struct Options {
    /// How often each client is measured; the medians are printed
    #[arg(long, default_value_t = 7, value_parser = value_parser!(u32).range(1..=1000))]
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
    /// The release's binary, which the load on NFS-Ganesha is held against
    #[arg(long, value_name = "PATH")]
    release: Option<PathBuf>,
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
    let lacking = Lacking {
        ganesha: ganesha::obstacle(),
        release: options.release.is_none().then_some("no --release; bench/compare builds it"),
        driver: options.driver.is_some().then_some("it needs both drivers"),
    };
    let programs =
        Programs::build(options.nfsload.clone(), options.before.clone(), options.release.clone())?;
    let servers = Servers::start(&programs.nfsload)?;
    let setup = Setup {
        programs: &programs,
        servers: &servers,
        seconds: options.seconds,
        closed_loop_rate: None,
    };
    let mut all = turns::plan(&targets, &ours, lacking);
    if all.iter().any(|series| series.load.server() == Server::Ganesha) {
        ganesha::make_file()
            .map_err(|error| format!("cannot make a file in NFS-Ganesha's export: {error}"))?;
    }
    for turn in 1..=options.turns {
        eprintln!("Turn {turn} of {}", options.turns);
        turns::take_turn(&setup, &mut all)?;
    }
    println!(
        "Over loopback, the client on CPU {CLIENT_CPU} and the server on CPU {SERVER_CPU}: \
         `nfsload serve --backend null`, unless a load names another.\n\
         Medians of {} turns of {} s. The spread is the range of the rates over their median.\n\
         A ratio is the median of the ratios within each turn. libnfs {}.\n",
        options.turns,
        options.seconds,
        programs::libnfs_version()
    );
    print!("{}\n{}", table::medians(&all), summary::text(&targets, &ours, lacking, &all));
    Ok(())
}
