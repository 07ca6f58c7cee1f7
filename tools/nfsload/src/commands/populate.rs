//! `nfsload populate`: make a file set and keep it.

use clap::Args;
use nfsload_engine::{Error, Observer as _};
use nfsload_fleet::{Fleet, Step, signals};
use nfsload_report::text::number::counted;
use nfsload_workload::units::format_size;

use crate::console::Console;
use crate::data_rate::BytesPerCall;
use crate::exit::Validity;
use crate::flags::LoadFlags;
use crate::header;
use crate::progress::Progress;
use crate::values::rate::RateList;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload populate filer:/vol/test --files 100k
      Make a set that later runs of this workload reuse
  nfsload populate filer:/vol/test --files 1M
      Grow that set, or go on after an interruption
  nfsload populate filer:/vol/test --workload sfs97 --rate 1k..5k:1k
      Make the set for the highest point of a curve";

#[derive(Debug, Args)]
#[command(mut_arg("targets", |arg| arg.help("host:/export, nfs://host[:port]/export, or a directory in an NFS mount. Several share the files evenly")))]
#[command(mut_arg("keep", |arg| arg.hide(true)))]
#[command(mut_arg("stability", |arg| arg.hide(true)), mut_arg("data", |arg| arg.hide(true)))]
pub(super) struct Populate {
    /// The load to size a scaling set for; of several, the one that needs the most files
    #[arg(long, default_value = "max", allow_hyphen_values = true, help_heading = "Workload")]
    rate: RateList,
    #[command(flatten)]
    load: LoadFlags,
}

impl Populate {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        if self.load.target.targets.is_empty() {
            let message = "name the export to make the files in: nfsload populate HOST:/EXPORT";
            return Err(Error::Usage(message.into()));
        }
        let stop = signals::stop_flag("Stopping. Give the same command again to go on.")?;
        let mut plan = self.load.plan()?;
        plan.settings.keep = true;
        let neediest = |per_call: BytesPerCall| -> Result<Option<f64>, Error> {
            let rates = per_call.all_calls(&self.rate)?.0.into_iter();
            Ok(rates.max_by_key(|&rate| plan.settings.workload.file_count(rate)).flatten())
        };
        neediest(BytesPerCall::expected(&plan.settings))?;

        let console = Console::Stdout;
        let mut progress = Progress::new(console);
        console.line(&header::of_file_set(&plan.settings));
        plan.notes.iter().for_each(|note| progress.note(note));
        let mut fleet = Fleet::open(&plan, stop, &mut progress)?;
        let rate = neediest(BytesPerCall(fleet.summary().data_bytes_per_call));
        let populated = rate.and_then(|rate| fleet.run(Step::Populate(rate), &mut progress));
        progress.abandon();
        populated.and(fleet.run(Step::Close, &mut progress))?;
        let set = fleet.summary().file_set;
        let (files, size) = (counted(set.files, "file"), format_size(set.bytes));
        console.labelled("Ready", &format!("{files}, {size}. `nfsload clean` removes them."));
        Ok(Validity::Valid)
    }
}
