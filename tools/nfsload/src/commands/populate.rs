//! `nfsload populate`: make a file set and keep it.

use clap::Args;
use nfsload_engine::{Error, Observer as _};
use nfsload_report::text::number::counted;
use nfsload_workload::units::format_size;

use super::Validity;
use crate::console::Console;
use crate::flags::{ClientFlags, TargetFlags, WorkloadFlags};
use crate::fleet::Fleet;
use crate::plan::Plan;
use crate::progress::Progress;
use crate::signals;
use crate::values::rate::Rates;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload populate filer:/vol/test --files 100k
      Make a set that later runs of this workload reuse
  nfsload populate filer:/vol/test --files 1M
      Grow that set, or go on after an interruption
  nfsload populate filer:/vol/test --workload sfs97 --rate 1k..5k:1k
      Make the set for the highest point of a curve";

#[derive(Debug, Args)]
#[command(mut_arg("targets", |arg| arg.help("host:/export or nfs://host[:port]/export. Several share the files evenly")))]
#[command(mut_arg("keep", |arg| arg.hide(true)))]
#[command(mut_arg("stability", |arg| arg.hide(true)), mut_arg("data", |arg| arg.hide(true)))]
pub(super) struct Populate {
    /// The load to size a scaling set for; of several, the one that needs the most files
    #[arg(long, default_value = "max", allow_hyphen_values = true, help_heading = "Workload")]
    rate: Rates,
    #[command(flatten)]
    workload: WorkloadFlags,
    #[command(flatten)]
    client: ClientFlags,
    #[command(flatten)]
    target: TargetFlags,
}

impl Populate {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        if self.target.targets()?.is_empty() {
            let message = "name the export to make the files in: nfsload populate HOST:/EXPORT";
            return Err(Error::Usage(message.into()));
        }
        let stop = signals::stop_flag("Stopping. Give the same command again to go on.")?;
        let mut plan = Plan::new(&self.target, &self.workload, &self.client)?;
        plan.settings.keep = true;
        let rates = self.rate.0.iter().copied();
        let rate = rates.max_by_key(|&rate| plan.settings.workload.file_count(rate)).flatten();

        let console = Console::Stdout;
        let mut progress = Progress::new(console);
        console.line(&plan.describe_set());
        plan.notes.iter().for_each(|note| progress.note(note));
        let mut session = Fleet::open(&plan, stop, &mut progress)?;
        let populated = session.populate(rate, &mut progress);
        progress.abandon();
        populated.and(session.close(&mut progress))?;
        let set = session.standing().file_set;
        let (files, size) = (counted(set.files, "file"), format_size(set.bytes));
        console.labelled("Ready", &format!("{files}, {size}. `nfsload clean` removes them."));
        Ok(Validity::Valid)
    }
}
