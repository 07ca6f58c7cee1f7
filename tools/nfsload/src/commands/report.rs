//! `nfsload report`: render saved results.

use std::path::{Path, PathBuf};

use clap::Args;
use nfsload_engine::Error;
use nfsload_report::{Saved, text};
use nfsload_workload::text::decode;

use crate::flags::OutputFlags;
use crate::values::input;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload report curve.json
      Print a saved result
  nfsload report curve.json --html curve.html --server-info filer.toml
      A report for the browser, with a description of the server
  nfsload report before.json after.json --html both.html
      Several results on one chart";

const MAX_BYTES: u64 = 1 << 30;

#[derive(Debug, Args)]
pub(super) struct Report {
    /// Files that --json saved. They are printed, unless a flag says where to save them
    #[arg(required = true, value_name = "RESULT")]
    results: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputFlags,
}

impl Report {
    pub(super) fn execute(self) -> Result<(), Error> {
        let outputs = self.output.open()?;
        let mut results: Vec<_> =
            self.results.iter().map(|it| read(it)).collect::<Result<_, _>>()?;
        match (&self.output.server_info, &mut results[..]) {
            (None, _) => {}
            (Some(info), [Saved::Report(report)]) => report.server_info = info.0.clone(),
            _ => {
                let message = "--server-info describes the server of one run or study; add it to \
                               each with `nfsload report OLD.json --server-info FILE --json NEW.json`";
                return Err(Error::Usage(message.into()));
            }
        }
        let names: Vec<_> = self.results.iter().map(|path| path.to_string_lossy()).collect();
        let named: Vec<_> = names.iter().map(|name| &**name).zip(&results).collect();
        if !outputs.0.is_empty() {
            for (name, saved) in &named {
                let note = saved.not_understood().map(|note| format!("{name}: {note}"));
                note.inspect(|note| outputs.console().labelled("Note", note));
            }
            return outputs.finish_saved(&named);
        }
        for (index, (name, saved)) in named.into_iter().enumerate() {
            if index > 0 {
                outputs.console().line("");
            }
            outputs.console().labelled("File", name);
            outputs.console().line(&text::saved(saved));
        }
        Ok(())
    }
}

/// Any fault is a usage error that names the file.
pub(super) fn read(path: &Path) -> Result<Saved, Error> {
    let in_file = |message: String| Error::Usage(format!("{}: {message}", path.display()));
    let bytes = input::result_bytes(path, MAX_BYTES).map_err(in_file)?;
    let text = String::from_utf8(bytes).or_else(|error| decode(error.as_bytes()));
    let text = text.map_err(|_| {
        in_file(
            "this is not a result of nfsload, or is damaged; give a file that --json saved".into(),
        )
    })?;
    Saved::from_json(&text).map_err(in_file)
}
