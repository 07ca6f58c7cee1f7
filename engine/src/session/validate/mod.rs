//! Checks that a server answers every procedure correctly. Whatever its version's RFC allows passes.

mod attributes;
mod data;
mod listings;
mod names;
mod probe;
mod v4;

use std::sync::Arc;

use nfsload_rpc::fs::{Op, Operation, Request, Status};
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
    /// What `op` and [`CheckOutcome::Unsupported`] say, where they have only stand-ins for an
    /// operation of NFSv4's own.
    pub operation: Option<Operation>,
    pub unsupported: Option<Operation>,
}

impl Check {
    fn new(target: String, operation: Operation, claim: &'static str, checked: Checked) -> Self {
        let (outcome, unsupported) = match judge(checked) {
            Ok(outcome) => (outcome, None),
            Err(lacking) => (CheckOutcome::Unsupported(lacking.nearest()), Some(lacking)),
        };
        let op = Procedure::InUse(operation.nearest());
        Self { target, op, claim, outcome, operation: Some(operation), unsupported }
    }

    pub fn name(&self) -> &'static str {
        self.operation.map_or(self.op.name(), Operation::name)
    }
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
const CHECKS: &[(Operation, &str, Steps)] = &[
    (Operation::Null, "answers", |probe| Ok(probe.caller.perform(Request::Null)?)),
    (Operation::Getattr, "gives type, size, link count and file id", attributes::getattr),
    (Operation::Setattr, "changes the mode and the time", attributes::setattr),
    (Operation::Setattr, "truncates a file, and extends it with zeros", data::resize),
    (Operation::Lookup, "finds what exists, and nothing else", names::lookup),
    (Operation::Access, "grants the owner what the mode allows", attributes::access),
    (Operation::Readlink, "returns a link's text, and refuses a file", names::readlink),
    (Operation::Read, "returns the data at any offset and length", data::read),
    (Operation::Read, "stops at the end of the file", data::read_at_end),
    (Operation::Write, "appends, and makes the data stable", data::append),
    (Operation::Write, "overwrites only the bytes that it is given", data::overwrite),
    (Operation::Write, "leaves zeros in a gap", data::gap),
    (Operation::Create, "makes an empty file", names::create),
    (Operation::Create, "empties or refuses a file that exists", names::create_again),
    (Operation::Mkdir, "makes a directory, once", names::mkdir),
    (Operation::Symlink, "makes a symbolic link, once", names::symlink),
    (Operation::Mknod, "makes a FIFO, once", names::mknod),
    (Operation::Remove, "removes one name, once", names::remove),
    (Operation::Rmdir, "removes only an empty directory", names::rmdir),
    (Operation::Rename, "moves a file, and replaces another", names::rename),
    (Operation::Link, "gives a file a second name", names::link),
    (Operation::Readdir, "lists each name once, over several pages", listings::readdir),
    (
        Operation::Readdirplus,
        "lists names with their attributes and handles",
        listings::readdirplus,
    ),
    (Operation::Fsstat, "gives no more free space than there is space", attributes::fsstat),
    (Operation::Fsinfo, "gives transfer sizes", attributes::fsinfo),
    (Operation::Pathconf, "gives a name length that works", attributes::pathconf),
    (Operation::Commit, "keeps unstable writes, under their verifier", data::commit),
    (Operation::Open, "opens a file and closes it, again and again", v4::open),
    (Operation::Lock, "locks a file and unlocks it, again and again", v4::lock),
    (Operation::ReadPlus, "returns data and holes, up to the end", v4::read_plus),
    (Operation::Seek, "finds the next data, and the next hole", v4::seek),
    (Operation::Allocate, "keeps the data, and extends it with zeros", v4::allocate),
    (Operation::Deallocate, "zeroes only its range, and keeps the size", v4::deallocate),
    (Operation::Copy, "copies a range into another file", v4::copy),
    (Operation::Clone, "shares data, but not later writes", v4::clone),
    (Operation::Getxattr, "returns a value, and refuses a missing one", v4::getxattr),
    (Operation::Setxattr, "sets one value, and replaces it", v4::setxattr),
    (Operation::Listxattrs, "lists each name once, over several pages", v4::listxattrs),
    (Operation::Removexattr, "removes one attribute, once", v4::removexattr),
];

/// A server can be used without these, and RFC 1813 lets it answer them with NOTSUPP.
const OPTIONAL: [Operation; 6] = [
    Operation::Readlink,
    Operation::Symlink,
    Operation::Mknod,
    Operation::Rename,
    Operation::Link,
    Operation::Readdirplus,
];

impl Session {
    /// Checks every operation of the version on each target, those that only NFSv4 has included.
    pub fn validate_all(&mut self, observer: &mut dyn Observer) -> Result<Vec<Check>, Error> {
        self.check_targets(&|_| true, observer)
    }

    /// Checks every procedure of the version that [`Op`] names, or `only` one, on each target.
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
        let is_wanted =
            |it: Operation| it.op().is_some_and(|op| only.is_none_or(|only| only == op));
        self.check_targets(&is_wanted, observer)
    }

    fn check_targets(
        &mut self,
        is_wanted: &dyn Fn(Operation) -> bool,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Check>, Error> {
        let mut checks = Vec::new();
        for target in 0..self.exports.len() {
            let root = self.exports[target].mounted.root.clone();
            let work_dir = self.call(target, "make a directory", move |caller| {
                WorkDir::temporary(caller, &root, "check", false)
            })?;
            let checked = self.run_checks(target, &work_dir, is_wanted);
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
            checks.extend(removed.err().map(|reason| {
                let claim = "removes the directory of these checks";
                Check::new(target, Operation::Rmdir, claim, Err(CheckFailure::Wrong(reason)))
            }));
        }
        Ok(checks)
    }

    fn run_checks(
        &self,
        target: usize,
        work_dir: &WorkDir,
        is_wanted: &dyn Fn(Operation) -> bool,
    ) -> Result<Vec<Check>, Error> {
        let (limits, name) = (self.exports[target].limits, &self.settings.targets[target]);
        let mut checks = Vec::new();
        for (number, &(op, claim, steps)) in CHECKS.iter().enumerate() {
            if !is_wanted(op) || !self.settings.version.has_operation(op) {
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
            checks.push(Check::new(name.to_string(), op, claim, checked));
        }
        if self.settings.version == Version::V2
            && Op::ALL.into_iter().all(|op| is_wanted(op.into()))
        {
            checks.extend(nfs2::OBSOLETE_PROCEDURES.map(|(procedure, number)| {
                let answer = self.exports[target].mounted.call_obsolete(number);
                Check {
                    target: name.to_string(),
                    op: Procedure::Obsolete(procedure),
                    claim: "does nothing, or is refused as obsolete",
                    outcome: answer.map_or_else(CheckOutcome::Failed, |_| CheckOutcome::Passed),
                    operation: None,
                    unsupported: None,
                }
            }));
        }
        Ok(checks)
    }
}

/// The error is the operation that the server declines, as it may.
fn judge(checked: Checked) -> Result<CheckOutcome, Operation> {
    use Operation::{Copy, Mknod, Open, Symlink};
    // RFC 7862 and RFC 8276 require none of their operations, and not every file system has locks.
    let is_optional = |op: Operation| OPTIONAL.contains(&op) || op.op().is_none() && op != Open;
    match checked {
        Ok(()) => Ok(CheckOutcome::Passed),
        Err(CheckFailure::Call(CallError::Status(op, Status::NOTSUPP))) if is_optional(op) => {
            Err(op)
        }
        Err(CheckFailure::Call(CallError::Status(op, status)))
            if matches!(
                (op, status),
                (Mknod | Symlink, Status::BADTYPE) | (Copy, Status::OFFLOAD_NO_REQS)
            ) =>
        {
            Err(op)
        }
        // So answers a server that was written before the operation was.
        Err(CheckFailure::Call(CallError::Status(op, Status::OP_ILLEGAL)))
            if !Version::V41.has_operation(op) =>
        {
            Err(op)
        }
        Err(CheckFailure::LeftOut(op)) => Err(op.into()),
        Err(CheckFailure::Call(error)) => Ok(CheckOutcome::Failed(error.to_string())),
        Err(CheckFailure::Wrong(reason)) => Ok(CheckOutcome::Failed(reason)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_operation_has_a_check() {
        for op in Operation::ALL {
            assert!(CHECKS.iter().any(|check| check.0 == op), "{op}");
        }
    }

    #[test]
    fn only_an_optional_operation_may_be_declined() {
        use Operation::*;
        let refusal = |op, status| judge(Err(CallError::Status(op, status).into()));
        for (op, status) in
            [(Link, Status::NOTSUPP), (Clone, Status::NOTSUPP), (Getxattr, Status::OP_ILLEGAL)]
        {
            assert_eq!(refusal(op, status), Err(op));
        }
        for (op, status) in [
            (Link, Status::IO),
            (Read, Status::NOTSUPP),
            (Open, Status::NOTSUPP),
            (Lock, Status::OP_ILLEGAL),
        ] {
            assert!(matches!(refusal(op, status), Ok(CheckOutcome::Failed(_))), "{op}");
        }
    }
}
