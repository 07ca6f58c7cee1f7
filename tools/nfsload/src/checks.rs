//! Validating a server, as `validate` does and as some runs do first.

use nfsload_engine::{CheckOutcome, Error, Session};
use nfsload_report::text::{self, number::counted};

use crate::console::Console;
use crate::progress::Progress;

/// Prints a line for each check. Returns whether none failed.
pub(crate) fn run(session: &mut Session, console: Console) -> Result<bool, Error> {
    let checks = session.validate_all(&mut Progress::new(console))?;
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
                    let op = check.unsupported.unwrap_or((*op).into());
                    ("n/a", format!("\nthe server does not support {}", op.name().to_uppercase()))
                }
            };
            let label = format!("  {verdict:<5} {:<12} ", check.name().to_uppercase());
            console.line(&text::labelled(&label, &format!("{}{detail}", check.claim)));
        }
    }
    let (all, passed) =
        (counted(checks.len() as u64, "check"), checks.len() - failed - unsupported);
    let result = format!("{all}: {passed} passed, {failed} failed, {unsupported} not supported");
    console.labelled("Validation", &result);
    Ok(failed == 0)
}
