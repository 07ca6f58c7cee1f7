//! `nfsload validate`: check a server's answers to every procedure.

use std::time::Duration;

use clap::{Args, Command, FromArgMatches};
use nfsload_engine::{CheckOutcome, Error, Session};
use nfsload_report::text::{self, number::counted};

use super::Validity;
use crate::console::Console;
use crate::flags::{ClientFlags, TargetFlags};
use crate::plan::Plan;
use crate::progress::Progress;
use crate::{signals, values};

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload validate filer:/vol/test
      Check results, attributes and data; exit 3 if a check fails
  nfsload validate filer:/vol/test --nfs 2 --transport udp
      The same for NFSv2 over UDP
  nfsload validate filer:/vol/test --uid 1000 --gid 1000
      As a user who may write where root is squashed";

#[derive(Debug, Args)]
pub(super) struct Validate {
    #[command(flatten)]
    visit: VisitFlags,
}

/// The flags of a command that calls a server without putting a load on it.
#[derive(Debug, Args)]
pub(super) struct VisitFlags {
    #[command(flatten)]
    pub(super) target: TargetFlags,
    /// How long to wait for each reply
    #[arg(long, value_name = "TIME", value_parser = values::duration, allow_hyphen_values = true)]
    #[arg(help_heading = "Server")]
    timeout: Option<Duration>,
}

impl VisitFlags {
    pub(super) fn plan(&self) -> Result<Plan, Error> {
        let client = ClientFlags { timeout: self.timeout, ..flags("--shards 1 --poll sleep") };
        Plan::new(&self.target, &flags("--mix getattr=100"), &client)
    }
}

/// A group of flags with its defaults, but for these `words`.
fn flags<T: Args + FromArgMatches>(words: &str) -> T {
    let command = T::augment_args(Command::new("nfsload").no_binary_name(true));
    T::from_arg_matches(&command.get_matches_from(words.split(' '))).expect("the words are ours")
}

impl Validate {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        let stop = signals::stop_flag(signals::CLEANING_UP)?;
        let (plan, console) = (self.visit.plan()?, Console::Stdout);
        let (version, transport) = (plan.settings.version, plan.settings.transport);
        console.labelled("Protocol", &format!("NFSv{version} over {transport}"));
        if self.visit.target.targets()?.is_empty() {
            let note = "No target was given, so this checks the built-in server. \
                        To check yours: nfsload validate HOST:/EXPORT";
            console.labelled("Note", note);
        }
        let mut progress = Progress::new(console);
        let mut session = signals::open_or_quit(plan.settings.clone(), stop, &mut progress)?;
        let passed = check(&mut session, console);
        let closed = session.close(&mut progress);
        let validity = if passed? { Validity::Valid } else { Validity::Invalid };
        closed.map(|()| validity)
    }
}

/// Prints a line for each check. Returns whether none failed.
pub(crate) fn check(session: &mut Session, console: Console) -> Result<bool, Error> {
    let checks = session.validate(None, &mut Progress::new(console))?;
    let (mut failed, mut unsupported) = (0, 0);
    for of_target in checks.chunk_by(|one, next| one.target == next.target) {
        console.labelled("Checking", &of_target[0].target);
        for check in of_target {
            let (verdict, detail) = match &check.outcome {
                CheckOutcome::Passed => ("pass", String::new()),
                CheckOutcome::Failed(reason) => {
                    failed += 1;
                    ("FAIL", format!("\n{reason}"))
                }
                CheckOutcome::Unsupported(op) => {
                    unsupported += 1;
                    ("n/a", format!("\nthe server does not support {}", op.name().to_uppercase()))
                }
            };
            let label = format!("  {verdict:<5} {:<12} ", check.op.name().to_uppercase());
            console.line(&text::labelled(&label, &format!("{}{detail}", check.claim)));
        }
    }
    let (all, passed) =
        (counted(checks.len() as u64, "check"), checks.len() - failed - unsupported);
    let result = format!("{all}: {passed} passed, {failed} failed, {unsupported} not supported");
    console.labelled("Validation", &result);
    Ok(failed == 0)
}
