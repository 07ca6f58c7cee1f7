use std::path::PathBuf;

use clap::{Arg, Args};
use nfsload_engine::Error;

use crate::output::{Format, Outputs};
use crate::values::server_info::{ServerInfo, server_info};

#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct OutputFlags {
    /// Save the result; for any FILE, - is standard output, and all else then goes to standard
    /// error
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Save a report: one page, which opens offline
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Save a table for a spreadsheet
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Save each second's latencies as an HdrHistogram interval log
    #[arg(long, value_name = "FILE")]
    hdr_log: Option<PathBuf>,
    /// Describe the server in the result and its report: a TOML file of key = "text" lines
    #[arg(long, value_name = "FILE", value_parser = server_info)]
    pub(crate) server_info: Option<ServerInfo>,
}

impl OutputFlags {
    pub(crate) fn open(&self) -> Result<Outputs, Error> {
        let wanted = [
            (Format::Json, &self.json),
            (Format::Html, &self.html),
            (Format::Csv, &self.csv),
            (Format::HdrLog, &self.hdr_log),
        ];
        let mut outputs = Outputs::open(
            wanted.iter().filter_map(|(format, path)| Some((*format, path.as_deref()?))),
        )?;
        for output in &mut outputs.0 {
            output.server_info.extend(self.server_info.iter().flat_map(|info| info.0.clone()));
        }
        Ok(outputs)
    }

    /// For `mut_args`: hides and refuses the flags of the other formats.
    pub(crate) fn only(offered: &'static [Format]) -> impl Fn(Arg) -> Arg {
        move |arg| {
            let is_this = |format: &Format| format.flag().strip_prefix("--") == arg.get_long();
            if !Format::ALL.iter().any(is_this) || offered.iter().any(is_this) {
                return arg;
            }
            let flags: Vec<_> = offered.iter().map(|format| format.flag()).collect();
            let refusal = format!("this command saves only with {}", flags.join(", "));
            arg.hide(true).value_parser(move |_: &str| Err::<PathBuf, _>(refusal.clone()))
        }
    }
}
