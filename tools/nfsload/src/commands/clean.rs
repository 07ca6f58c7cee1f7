//! `nfsload clean`: remove kept file sets, and what killed runs left behind.

use clap::Args;
use nfsload_engine::{Error, Fate, SweepOptions, Swept};
use nfsload_fleet::{Fleet, Step, signals};
use nfsload_report::text::number::counted;

use crate::console::Console;
use crate::exit::Validity;
use crate::flags::NoLoadFlags;
use crate::progress::Progress;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload clean filer:/vol/test --dry-run
      Show what would be removed
  nfsload clean filer:/vol/test
      Remove every directory of nfsload's that no run is using
  nfsload clean filer:/vol/test --force
      Also that of a run on another host, which you know has died";

#[derive(Debug, Args)]
#[command(mut_arg("targets", |arg| arg.help("host:/export, nfs://host[:port]/export, or a directory in an NFS mount")))]
pub(super) struct Clean {
    /// Say what would be removed, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Don't wait for the lease of a run on another host to end
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    server: NoLoadFlags,
}

impl Clean {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        if self.server.target.targets.is_empty() {
            return Err(Error::Usage(
                "name the export to clean: nfsload clean HOST:/EXPORT".into(),
            ));
        }
        let stop =
            signals::stop_flag("Stopping after this directory. Interrupt again to quit at once.")?;
        let (plan, console) = (self.server.plan()?, Console::Stdout);
        plan.notes.iter().for_each(|note| console.labelled("Note", note));
        let mut progress = Progress::new(console);
        let mut fleet = Fleet::open(&plan, stop, &mut progress)?;
        let options =
            SweepOptions { dry_run: self.dry_run, force: self.force, only_own_share: false };
        let (mut shown_target, mut failures) = (None, 0);
        let swept = fleet.sweep(options, &mut progress, |Swept { target, name, fate }| {
            if shown_target.replace(target.clone()).as_ref() != Some(&target) {
                console.labelled("Target", &target);
            }
            failures += u64::from(matches!(fate, Fate::Failed(_)));
            let (label, detail) = describe(fate);
            console.labelled(label, &format!("{name}: {detail}"));
        });
        progress.abandon();
        swept.and(fleet.run(Step::Close, &mut progress))?;
        if shown_target.is_none() {
            console.line("There is nothing of nfsload's to remove.");
        }
        match failures {
            0 => Ok(Validity::Valid),
            _ => Err(Error::Failed(format!(
                "{} could not be removed; see the reasons above, and clean again",
                counted(failures, "file set")
            ))),
        }
    }
}

fn describe(fate: Fate) -> (&'static str, String) {
    match fate {
        Fate::Removed(files) => ("Removed", counted(files, "file")),
        Fate::WouldRemove(files) => ("To remove", counted(files.into(), "data file")),
        Fate::Foreign => ("Spared", "it has no marker of ours".into()),
        Fate::InUse(who) => ("Spared", format!("in use by {who}")),
        Fate::Leased(who) => ("Spared", format!("leased to {who}. If that has died, give --force")),
        Fate::Failed(reason) => ("Failed", reason),
    }
}
