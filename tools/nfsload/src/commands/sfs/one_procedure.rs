//! `-T`: test one procedure.

use nfsload_engine::{CheckOutcome, Error, Session};
use nfsload_rpc::Version;
use nfsload_rpc::fs::Op;

use crate::console::Console;
use crate::progress::Progress;

#[rustfmt::skip]
const V2_PROCEDURES: [&str; 18] = [
    "null", "getattr", "setattr", "root", "lookup", "readlink", "read", "wrcache", "write",
    "create", "remove", "rename", "link", "symlink", "mkdir", "rmdir", "readdir", "fsstat",
];

/// `text` is a name, or a number in the protocol of `version`.
pub(super) fn procedure(text: &str, version: Version) -> Result<Op, Error> {
    let v3 = Op::ALL.map(Op::name);
    let names: &[&str] = if version == Version::V2 { &V2_PROCEDURES } else { &v3 };
    let name = match text.parse::<usize>() {
        Ok(number) => names.get(number),
        Err(_) => names.iter().find(|name| name.eq_ignore_ascii_case(text)),
    };
    let Some(name) = name else {
        return Err(Error::Usage(format!(
            "-T: NFSv{version} has no procedure {text:?}; give 0 to {}, or a name such as read",
            names.len() - 1
        )));
    };
    Op::from_name(name)
        .ok_or_else(|| Error::Usage(format!("-T: {name} is obsolete, and servers don't offer it")))
}

/// Returns whether every check of `op` passed.
pub(super) fn test(op: Op, session: &mut Session, console: Console) -> Result<bool, Error> {
    let checks = session.validate(Some(op), &mut Progress::new(console))?;
    for check in &checks {
        let (label, detail) = match &check.outcome {
            CheckOutcome::Passed => ("pass", String::new()),
            CheckOutcome::Failed(reason) => ("FAIL", format!("\n{reason}")),
            CheckOutcome::Unsupported(op) => ("FAIL", format!("\nthe server does not offer {op}")),
        };
        let name = op.name().to_uppercase();
        console.labelled(label, &format!("{name} on {} {}{detail}", check.target, check.claim));
    }
    Ok(!checks.is_empty() && checks.iter().all(|check| check.outcome == CheckOutcome::Passed))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_those_of_the_version() {
        assert_eq!(procedure("8", Version::V2), Ok(Op::Write));
        assert_eq!(procedure("8", Version::V3), Ok(Op::Create));
        assert_eq!(procedure("COMMIT", Version::V3), Ok(Op::Commit));
        for bad in ["3", "18", "commit", "-1", ""] {
            assert!(procedure(bad, Version::V2).is_err(), "{bad}");
        }
    }
}
