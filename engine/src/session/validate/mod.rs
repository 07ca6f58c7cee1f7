//! Checks that a server answers every procedure correctly. Whatever its version's RFC allows passes.

mod attributes;
mod data;
mod listings;
mod names;
mod probe;

use std::sync::Arc;

use nfsload_rpc::fs::{Op, Request, Status};
use nfsload_rpc::{Version, nfs2};

use self::probe::{CheckFailure, Checked, Probe};
use super::caller::CallError;
use super::work_dir::WorkDir;
use super::{Session, advice};
use crate::{Error, Observer};

/// One check of one target.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Check {
    pub target: String,
    pub op: Procedure,
    /// What the procedure should do, to follow its name in a sentence.
    pub claim: &'static str,
    pub outcome: CheckOutcome,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Procedure {
    InUse(Op),
    /// NFSv2 has two that no load sends.
    Obsolete(&'static str),
}

impl Procedure {
    pub fn name(self) -> &'static str {
        match self {
            Procedure::InUse(op) => op.name(),
            Procedure::Obsolete(name) => name,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CheckOutcome {
    Passed,
    Failed(String),
    /// The server declines this procedure, as it may, and the check needs it.
    Unsupported(Op),
}

type Steps = fn(&mut Probe<'_, '_>) -> Checked;

/// Each gets an empty directory, so that one failure does not cause the next.
const CHECKS: &[(Op, &str, Steps)] = &[
    (Op::Null, "answers", |probe| Ok(probe.caller.perform(Request::Null)?)),
    (Op::Getattr, "gives type, size, link count and file id", attributes::getattr),
    (Op::Setattr, "changes the mode and the time", attributes::setattr),
    (Op::Setattr, "truncates a file, and extends it with zeros", data::resize),
    (Op::Lookup, "finds what exists, and nothing else", names::lookup),
    (Op::Access, "grants the owner what the mode allows", attributes::access),
    (Op::Readlink, "returns a link's text, and refuses a file", names::readlink),
    (Op::Read, "returns the data at any offset and length", data::read),
    (Op::Read, "stops at the end of the file", data::read_at_end),
    (Op::Write, "appends, and makes the data stable", data::append),
    (Op::Write, "overwrites only the bytes that it is given", data::overwrite),
    (Op::Write, "leaves zeros in a gap", data::gap),
    (Op::Create, "makes an empty file", names::create),
    (Op::Create, "empties or refuses a file that exists", names::create_again),
    (Op::Mkdir, "makes a directory, once", names::mkdir),
    (Op::Symlink, "makes a symbolic link, once", names::symlink),
    (Op::Mknod, "makes a FIFO, once", names::mknod),
    (Op::Remove, "removes one name, once", names::remove),
    (Op::Rmdir, "removes only an empty directory", names::rmdir),
    (Op::Rename, "moves a file, and replaces another", names::rename),
    (Op::Link, "gives a file a second name", names::link),
    (Op::Readdir, "lists each name once, over several pages", listings::readdir),
    (Op::Readdirplus, "lists names with their attributes and handles", listings::readdirplus),
    (Op::Fsstat, "gives no more free space than there is space", attributes::fsstat),
    (Op::Fsinfo, "gives transfer sizes", attributes::fsinfo),
    (Op::Pathconf, "gives a name length that works", attributes::pathconf),
    (Op::Commit, "keeps unstable writes, under their verifier", data::commit),
];

/// A server can be used without these, and RFC 1813 lets it answer them with NOTSUPP.
const OPTIONAL: [Op; 6] =
    [Op::Readlink, Op::Symlink, Op::Mknod, Op::Rename, Op::Link, Op::Readdirplus];

impl Session {
    /// Checks every procedure of the version, or `only` one, on each target.
    pub fn validate(
        &mut self,
        only: Option<Op>,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Check>, Error> {
        let version = self.settings.version;
        if let Some(op) = only.filter(|&op| !version.has(op)) {
            let op = op.name().to_uppercase();
            return Err(Error::Usage(format!("NFSv{version} has no {op}; check it on NFSv3")));
        }
        let mut checks = Vec::new();
        for target in 0..self.exports.len() {
            let root = self.exports[target].mounted.root.clone();
            let work_dir = self.call(target, "make a directory", move |caller| {
                WorkDir::temporary(caller, &root, "check", false)
            })?;
            let checked = self.run_checks(target, &work_dir, only);
            let name = work_dir.name().to_owned();
            let remove =
                move |caller: &mut super::Caller<'_>| work_dir.remove(caller, Arc::default());
            let removed = self.call_while(target, remove, || ())?;
            let target = self.settings.targets[target].to_string();
            if removed.is_err() {
                observer
                    .note(&format!("{name} remains on {target}. Remove it with `nfsload clean`."));
            }
            checks.extend(checked?);
            checks.extend(removed.err().map(|reason| Check {
                target,
                op: Procedure::InUse(Op::Rmdir),
                claim: "removes the directory of these checks",
                outcome: CheckOutcome::Failed(reason),
            }));
        }
        Ok(checks)
    }

    fn run_checks(
        &self,
        target: usize,
        work_dir: &WorkDir,
        only: Option<Op>,
    ) -> Result<Vec<Check>, Error> {
        let is_wanted = |op| self.settings.version.has(op) && only.is_none_or(|only| only == op);
        let (limits, name) = (self.exports[target].limits, &self.settings.targets[target]);
        let mut checks = Vec::new();
        for (number, &(op, claim, steps)) in CHECKS.iter().enumerate() {
            if !is_wanted(op) {
                continue;
            }
            self.check_stop()?;
            let parent = work_dir.handle.clone();
            let check = move |caller: &mut super::Caller<'_>| {
                steps(&mut Probe::new(caller, &parent, &format!("{op}-{number}"), limits)?)
            };
            let checked = self.call_while(target, check, || ())?;
            // Neither a full disk nor a server that has gone says anything about the protocol.
            match &checked {
                Err(CheckFailure::Call(error))
                    if error.is(Status::NOSPC) || error.is(Status::DQUOT) =>
                {
                    return Err(advice::call_failed(name, "finish the checks", error));
                }
                Err(CheckFailure::Call(CallError::Lost(..) | CallError::Other(..))) => {
                    let handle = work_dir.handle.clone();
                    self.call(target, "finish the checks", move |caller| caller.getattr(&handle))?;
                }
                _ => {}
            }
            checks.push(Check {
                target: name.to_string(),
                op: Procedure::InUse(op),
                claim,
                outcome: judge(checked),
            });
        }
        if self.settings.version == Version::V2 && only.is_none() {
            checks.extend(nfs2::OBSOLETE_PROCEDURES.map(|(procedure, number)| {
                let answer = self.exports[target].mounted.call_obsolete(number);
                Check {
                    target: name.to_string(),
                    op: Procedure::Obsolete(procedure),
                    claim: "does nothing, or is refused as obsolete",
                    outcome: answer.map_or_else(CheckOutcome::Failed, |_| CheckOutcome::Passed),
                }
            }));
        }
        Ok(checks)
    }
}

fn judge(checked: Checked) -> CheckOutcome {
    match checked {
        Ok(()) => CheckOutcome::Passed,
        Err(CheckFailure::Call(CallError::Status(op, Status::NOTSUPP)))
            if OPTIONAL.contains(&op) =>
        {
            CheckOutcome::Unsupported(op)
        }
        Err(CheckFailure::Call(CallError::Status(
            op @ (Op::Mknod | Op::Symlink),
            Status::BADTYPE,
        ))) => CheckOutcome::Unsupported(op),
        Err(CheckFailure::LeftOut(op)) => CheckOutcome::Unsupported(op),
        Err(CheckFailure::Call(error)) => CheckOutcome::Failed(error.to_string()),
        Err(CheckFailure::Wrong(reason)) => CheckOutcome::Failed(reason),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_procedure_has_a_check() {
        for op in Op::ALL {
            assert!(CHECKS.iter().any(|check| check.0 == op), "{op}");
        }
    }

    #[test]
    fn only_an_optional_procedure_may_be_declined() {
        let refusal = |op, status| judge(Err(CallError::Status(op, status).into()));
        assert_eq!(refusal(Op::Link, Status::NOTSUPP), CheckOutcome::Unsupported(Op::Link));
        assert!(matches!(refusal(Op::Link, Status::IO), CheckOutcome::Failed(_)));
        assert!(matches!(refusal(Op::Read, Status::NOTSUPP), CheckOutcome::Failed(_)));
    }
}
