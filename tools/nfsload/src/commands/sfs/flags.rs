//! The one-letter flags of the classic program. An rc file fills in those that are not given.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, value_parser};
use nfsload_workload::MAX_FILES;

use crate::values::{self, rate::Rates};

#[derive(Debug, Args)]
#[command(next_help_heading = "Classic flags")]
pub(super) struct Classic {
    /// The percentage of the data files that is accessed [default: 10]
    #[arg(short = 'a', value_name = "PERCENT", value_parser = value_parser!(u32).range(0..=100))]
    pub(super) access_percent: Option<u32>,
    /// The percentage of writes that append [default: 70]
    #[arg(short = 'A', value_name = "PERCENT", value_parser = value_parser!(u32).range(0..=100))]
    pub(super) append_percent: Option<u32>,
    /// A block-size file, with the lengths of transfers
    #[arg(short = 'b', value_name = "FILE", conflicts_with_all = ["block_file", "io_size"])]
    pub(super) block_path: Option<PathBuf>,
    /// The most KiB in one READ or WRITE, from 1 to 8 [default: 8]
    #[arg(short = 'B', value_name = "KIB", value_parser = value_parser!(u32).range(1..=8))]
    #[arg(conflicts_with = "io_size")]
    pub(super) block_kib: Option<u32>,
    /// Print the settings in force, and from level 2 the details of each point. The result is then
    /// invalid
    #[arg(short = 'd', value_name = "LEVEL", value_parser = value_parser!(u32).range(1..))]
    pub(super) debug_level: Option<u32>,
    /// Files in each directory [default: 30]
    #[arg(short = 'D', value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub(super) files_per_directory: Option<u32>,
    /// The percentage by which appends may grow the working set [default: 10]
    #[arg(short = 'f', value_name = "PERCENT", value_parser = value_parser!(u32).range(0..=100))]
    pub(super) growth_percent: Option<u32>,
    /// A fixed count of data files [default: 10 MiB of them for each op/s]
    #[arg(short = 'F', value_name = "N", value_parser = values::count::<{ MAX_FILES as usize }>)]
    #[arg(conflicts_with = "files")]
    pub(super) file_count: Option<usize>,
    /// Wait for Enter between populating and the first load
    #[arg(short = 'i')]
    pub(super) interactive: bool,
    /// Calls a second; a list or a range (100..500:100) makes a curve [default: 60]
    #[arg(short = 'l', value_name = "LOAD")]
    pub(super) load: Option<Rates>,
    /// A mix file, or the output of nfsstat or mountstats
    #[arg(short = 'm', value_name = "FILE", conflicts_with_all = ["mix", "mix_file"])]
    pub(super) mix_path: Option<PathBuf>,
    /// The prime client of several hosts. Refused, with an explanation
    #[arg(short = 'M', value_name = "HOST")]
    pub(super) prime_client: Option<String>,
    /// This client's number among several hosts. Refused, with an explanation
    #[arg(short = 'N', value_name = "N")]
    pub(super) client_number: Option<String>,
    /// Load-generating processes on each client [default: 4]
    #[arg(short = 'p', value_name = "N", value_parser = values::count::<1_000_000>)]
    pub(super) processes: Option<usize>,
    /// Make the file set, keep it, and measure nothing
    #[arg(short = 'P', conflicts_with_all = ["json", "dump", "interactive"])]
    pub(super) populate: bool,
    /// Use TCP instead of UDP
    #[arg(short = 'Q', conflicts_with = "transport")]
    pub(super) tcp: bool,
    /// The READs that a process may have in flight [default: 2]
    #[arg(short = 'R', value_name = "N", value_parser = value_parser!(u32).range(0..=1024))]
    pub(super) biod_reads: Option<u32>,
    /// Symbolic links [default: 20]
    #[arg(short = 'S', value_name = "N", value_parser = value_parser!(u32).range(1..=10_000_000))]
    pub(super) symlinks: Option<u32>,
    /// Seconds to measure each load for [default: 300]
    #[arg(short = 't', value_name = "TIME", value_parser = values::duration)]
    pub(super) duration: Option<Duration>,
    /// Test one procedure, by its number in the protocol or its name, and measure nothing
    #[arg(short = 'T', value_name = "PROCEDURE")]
    #[arg(conflicts_with_all = ["json", "dump", "interactive", "populate", "validate"])]
    pub(super) test: Option<String>,
    /// Validate the server first
    #[arg(short = 'V')]
    pub(super) validate: bool,
    /// Seconds of warm-up before each load [default: 60]
    #[arg(short = 'w', value_name = "TIME", value_parser = values::duration_or_zero)]
    pub(super) warmup: Option<Duration>,
    /// The WRITEs that a process may have in flight [default: 2]
    #[arg(short = 'W', value_name = "N", value_parser = value_parser!(u32).range(0..=1024))]
    pub(super) biod_writes: Option<u32>,
    /// Save every successful call as a row of CSV, in the --raw-file
    #[arg(short = 'z')]
    pub(super) dump: bool,
    /// Where -z writes
    #[arg(long, value_name = "FILE", default_value = "sfs-raw.csv")]
    pub(super) raw_file: PathBuf,
    /// An rc file of LADDIS, SFS 97 or SFS 2008, which is read and never run. Flags win over it
    #[arg(long, value_name = "FILE")]
    pub(super) rc: Option<PathBuf>,
}
