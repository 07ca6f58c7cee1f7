use std::path::PathBuf;

use clap::Args;
use nfsload_engine::Error;

use crate::output::{Output, Outputs};

#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct OutputFlags {
    /// Save the result; - is standard output, and all else then goes to standard error
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
}

impl OutputFlags {
    pub(crate) fn open(&self) -> Result<Outputs, Error> {
        self.json.iter().map(|path| Output::json(path)).collect::<Result<_, _>>().map(Outputs)
    }
}
