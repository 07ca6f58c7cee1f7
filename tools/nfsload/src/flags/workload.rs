use clap::Args;
use nfsload_engine::Error;
use nfsload_workload::{MAX_FILES, Overrides, Workload};

use crate::values::{self, mix::Mix};

#[derive(Debug, Args)]
#[command(next_help_heading = "Workload")]
pub(crate) struct WorkloadFlags {
    /// A named workload; mixed is a file server's mix of calls on a small file set
    #[arg(long, value_name = "NAME", default_value = "mixed", value_parser = values::workload)]
    workload: Workload,
    /// Shares of calls by NFSv3 procedure, such as read=70,write=30 [default: the workload's]
    #[arg(long, value_name = "SHARES")]
    mix: Option<Mix>,
    /// One size for every READ and WRITE; 4k is 4,096 bytes [default: the workload's]
    #[arg(long, value_name = "SIZE", value_parser = values::io_size, allow_hyphen_values = true)]
    io_size: Option<u64>,
    /// One size for every data file [default: the workload's]
    #[arg(long, value_name = "SIZE", value_parser = values::file_size, allow_hyphen_values = true)]
    file_size: Option<u64>,
    /// A fixed count of data files, such as 5000 or 100k [default: the workload's]
    #[arg(long, value_name = "N", value_parser = values::count::<{ MAX_FILES as usize }>)]
    files: Option<usize>,
    /// The same seed gives the same schedule and choices [default: random, and recorded]
    #[arg(long, value_name = "N", value_parser = values::seed)]
    pub(crate) seed: Option<u64>,
    /// Leave the file set on the server
    #[arg(long)]
    pub(crate) keep: bool,
}

impl WorkloadFlags {
    /// The workload with the flags applied, and notes for the user.
    pub(crate) fn resolve(&self) -> Result<(Workload, Vec<String>), Error> {
        let overrides = Overrides {
            mix: self.mix.as_ref().map(Mix::percentages),
            io_size: self.io_size,
            file_size: self.file_size,
            files: self.files.map(|files| files as u64),
        };
        let mut workload = self.workload.clone();
        let mut notes =
            workload.apply(&overrides).map_err(|error| Error::Usage(error.to_string()))?;
        notes.extend(self.mix.as_ref().and_then(Mix::scaling_note));
        Ok((workload, notes))
    }
}
