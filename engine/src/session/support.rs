//! Finding out what a server can do, before a file set is made on it.

use std::fmt;
use std::sync::Arc;

use nfsload_rpc::fs::{
    Body, Change, Extent, Operation, Page, Request, Stability, Status, V4Request,
};
use nfsload_rpc::message::Refusal;
use nfsload_rpc::nfs41::v42::V4Body;
use nfsload_workload::FileSet;

use super::Session;
use super::caller::{CallError, Called, Caller, at, listing_request};
use crate::{Error, Observer};

/// Far enough beyond the end of an empty file that no server takes it for an append.
const GAP_BYTES: u64 = 64 << 10;
/// Trying one of these leaves a file that is named after it.
const MAKING: [Operation; 5] =
    [Operation::Readlink, Operation::Symlink, Operation::Mknod, Operation::Rename, Operation::Link];

#[derive(Debug, Clone, Default)]
pub(super) struct Support {
    /// The procedures of the mix that it refuses, each with its reason.
    lacking: Vec<(Operation, Reason)>,
    /// If the mix has LINK, and the server says.
    pub(super) link_max: Option<u32>,
    pub(super) refuses_gaps: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Reason {
    Status(Status),
    Unavailable,
    OneLink,
    /// As NFS-Ganesha 4.3 answers every READ_PLUS.
    NoData,
    /// It refuses the operation that makes something for this one to work on.
    Needs(Operation, Status),
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Reason::Status(status) => status.fmt(f),
            Reason::Unavailable => Refusal::ProcedureUnavailable.fmt(f),
            Reason::NoData => f.write_str("it returns no data where there is some"),
            Reason::OneLink => f.write_str("its link_max is 1"),
            Reason::Needs(op, status) => write!(f, "{}: {status}", op.name().to_uppercase()),
        }
    }
}

impl Reason {
    fn because_of(self, first: Operation) -> Self {
        if let Reason::Status(status) = self { Reason::Needs(first, status) } else { self }
    }
}

/// Why a server refuses a call, unless that is a passing fault or a sign of other trouble.
fn refusal<T>(mut call: impl FnMut() -> Called<T>) -> Called<Option<Reason>> {
    use Status as S;
    let reason = |error: CallError| match error {
        CallError::Status(_, S::NOSPC | S::DQUOT | S::ROFS | S::STALE | S::BADHANDLE) => Err(error),
        // Its first try ran after all, or it found no attribute and so knows of them.
        CallError::Status(_, S::EXIST | S::NOXATTR) | CallError::Lost(..) => Ok(None),
        CallError::Status(_, status) => Ok(Some(Reason::Status(status))),
        CallError::Refused(_, Refusal::ProcedureUnavailable) => Ok(Some(Reason::Unavailable)),
        CallError::Refused(..) => Ok(None),
        _ => Err(error),
    };
    match call().err().map(reason).transpose()?.flatten() {
        Some(_) => Ok(call().err().map(reason).transpose()?.flatten()),
        None => Ok(None),
    }
}

impl Support {
    fn try_call(
        &mut self,
        op: Operation,
        caller: &mut Caller<'_>,
        request: Request<'_>,
    ) -> Called<()> {
        self.lacking.extend(refusal(|| caller.perform(request))?.map(|reason| (op, reason)));
        Ok(())
    }

    /// Those of `ops` that need only a directory.
    fn probe_reading(
        &mut self,
        caller: &mut Caller<'_>,
        ops: &[Operation],
        dir: &[u8],
    ) -> Called<()> {
        let page = Page { dir, cookie: 0, verifier: 0, max_bytes: 8192 };
        for &op in ops {
            let request = match op {
                Operation::Access => Request::Access { file: dir },
                Operation::Readdir | Operation::Readdirplus => listing_request(op.nearest(), page),
                Operation::Fsstat => Request::Fsstat { file: dir },
                Operation::Pathconf => Request::Pathconf { file: dir },
                _ => continue,
            };
            self.try_call(op, caller, request)?;
        }
        Ok(())
    }

    /// Those that only NFSv4 has, on the `file` in `dir`.
    fn probe_v4(
        &mut self,
        caller: &mut Caller<'_>,
        ops: &[Operation],
        dir: &[u8],
        file: &[u8],
    ) -> Called<()> {
        let (name, len, copy_name) = (&b"probe"[..], GAP_BYTES, at(dir, "copy"));
        let copies = ops.contains(&Operation::Copy) || ops.contains(&Operation::Clone);
        if ops.iter().any(|op| op.op().is_none()) {
            caller.write(file, 0, &[1], Stability::FileSync)?;
        }
        let create = Request::Create { at: copy_name, guarded: false };
        let copy =
            copies.then(|| caller.make_idempotently(create, copy_name, |_| true)).transpose()?;
        // A length of 0 is the whole file.
        let whole = Extent {
            source: file,
            source_offset: 0,
            file: copy.as_deref().unwrap_or(file),
            offset: 0,
            len: 0,
        };
        let set = V4Request::Setxattr { file, name, value: name };
        for request in [
            V4Request::Open { file },
            V4Request::Lock { file },
            V4Request::ReadPlus { file, offset: 0, len: 1 },
            V4Request::Seek { file, offset: 0, hole: true },
            V4Request::Clone(whole),
            V4Request::Copy(Extent { len: 1, ..whole }),
            V4Request::Allocate { file, offset: 0, len },
            V4Request::Deallocate { file, offset: 0, len },
            set,
            V4Request::Getxattr { file, name },
            V4Request::Listxattrs { file, cookie: 0, max_bytes: 1024 },
            V4Request::Removexattr { file, name },
        ] {
            let op = request.operation();
            if !ops.contains(&op) {
                continue;
            }
            let mut attempt =
                |request| refusal(|| caller.perform_v4(request, Some(at(dir, "file"))));
            let mut reason = attempt(request)?;
            if matches!(op, Operation::Getxattr | Operation::Listxattrs | Operation::Removexattr)
                && reason.is_none()
            {
                reason = attempt(set)?.map(|it| it.because_of(Operation::Setxattr));
            }
            if op == Operation::ReadPlus && reason.is_none() {
                let is_empty = caller.call_v4(request, None, |body, _| match body {
                    V4Body::Segments(mut segments) => Some(segments.all(|it| it.len == 0)),
                    _ => None,
                });
                reason = (is_empty == Ok(true)).then_some(Reason::NoData);
            }
            self.lacking.extend(reason.map(|reason| (op, reason)));
        }
        if copies {
            let _ = caller.perform(Request::Remove(copy_name));
        }
        Ok(())
    }

    /// The others, in a scratch directory that is made in `parent`.
    fn probe_writing(
        &mut self,
        caller: &mut Caller<'_>,
        ops: &[Operation],
        parent: &[u8],
    ) -> Called<()> {
        let place = at(parent, FileSet::SCRATCH);
        let dir = &caller.make_idempotently(Request::Mkdir(place), place, |_| true)?;
        let create = Request::Create { at: at(dir, "file"), guarded: false };
        let file = &caller.make_idempotently(create, at(dir, "file"), |_| true)?;
        let write = || caller.write(file, GAP_BYTES, &[0], Stability::FileSync);
        self.refuses_gaps = refusal(write)?.is_some();
        if ops.contains(&Operation::Link) && caller.version.has_operation(Operation::Pathconf) {
            let link_max = caller.call(Request::Pathconf { file }, &[], |reply| match reply.body {
                Body::PathLimits { link_max, .. } => Some(link_max),
                _ => None,
            });
            self.link_max = link_max.ok().filter(|&link_max| link_max > 0);
        }
        self.probe_v4(caller, ops, dir, file)?;
        // RENAME is last, since on some servers it changes the file's handle.
        for &op in ops
            .iter()
            .filter(|&&op| op != Operation::Rename)
            .chain(ops.iter().find(|&&op| op == Operation::Rename))
        {
            let new = at(dir, op.name());
            let request = match op {
                Operation::Setattr => {
                    let change = Change { mode: Some(0o644), size: None, touch: true };
                    Request::Setattr { file, change }
                }
                // There is nothing to read unless it can be made.
                Operation::Symlink | Operation::Readlink => {
                    Request::Symlink { at: new, target: b"nowhere" }
                }
                Operation::Mknod => Request::Mknod(new),
                Operation::Link if self.link_max == Some(1) => {
                    self.lacking.push((op, Reason::OneLink));
                    continue;
                }
                Operation::Link => Request::Link { file, at: new },
                Operation::Rename => Request::Rename { from: at(dir, "file"), to: new },
                Operation::Commit => Request::Commit { file, offset: 0, len: 0 },
                _ => continue,
            };
            self.try_call(op, caller, request)?;
            match self.lacking.last_mut() {
                Some((Operation::Readlink, why)) if op == Operation::Readlink => {
                    *why = why.because_of(Operation::Symlink)
                }
                _ if op == Operation::Readlink => {
                    if let Ok((link, _)) = caller.lookup(new) {
                        self.try_call(op, caller, Request::Readlink { file: &link })?;
                    }
                }
                _ => {}
            }
        }
        // By name, since the server's listings may be of no use. What stays goes with the scratch.
        let made = ops.iter().filter(|op| MAKING.contains(op)).map(|op| op.name());
        for name in made.chain(["file"]) {
            let _ = caller.perform(Request::Remove(at(dir, name)));
        }
        let _ = caller.perform(Request::Rmdir(place));
        Ok(())
    }
}

impl Session {
    /// Once for each target. Without `for_load`, the mix does not matter yet.
    pub(super) fn probe_support(
        &mut self,
        target: usize,
        for_load: bool,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        let export = &self.exports[target];
        if export.is_probed_for_load {
            return Ok(());
        }
        let workload = &self.settings.workload;
        let is_called =
            |&op: &Operation| for_load && (op != Operation::Commit || workload.commits().is_some());
        let ops: Vec<Operation> =
            workload.operation_shares().into_keys().filter(is_called).collect();
        let (root, work_dir) = (export.mounted.root.clone(), export.work_dir.clone());
        let support = self.call(target, "find out what the server supports", move |caller| {
            let mut support = Support::default();
            let dir = work_dir.as_ref().map_or(&root, |work_dir| &work_dir.handle);
            support.probe_reading(caller, &ops, dir)?;
            if let Some(work_dir) = &work_dir {
                let cleared = work_dir.clear_scratch(caller, Arc::default());
                cleared.map_err(|reason| CallError::Other(Operation::Rmdir, reason))?;
                support.probe_writing(caller, &ops, dir)?;
            }
            // The export's own directory may be closed to a user who may read below it.
            let denied = Reason::Status(Status::ACCES);
            support.lacking.retain(|(_, why)| work_dir.is_some() || *why != denied);
            Ok(support)
        })?;
        let name = self.settings.targets[target].to_string();
        if support.refuses_gaps && !export.support.refuses_gaps {
            observer.note(&format!(
                "{name} refuses a WRITE beyond the end of a file, so each file grows by one WRITE \
                 at a time."
            ));
        }
        let (ops, reasons): (Vec<_>, Vec<_>) = (support.lacking.iter())
            .map(|(op, reason)| (*op, format!("{} ({reason})", op.name().to_uppercase())))
            .unzip();
        let export = &mut self.exports[target];
        (export.support, export.is_probed_for_load) = (support, for_load);
        self.do_without(
            &ops,
            &format!("{name} does not support {}", reasons.join(" or ")),
            observer,
        )
    }

    /// Takes `ops` out of a mix that nobody chose, and refuses any other that has them.
    pub(super) fn do_without(
        &mut self,
        ops: &[Operation],
        cause: &str,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        let mut workload = self.settings.workload.clone();
        let left_out = workload.leave_out(|op| ops.contains(&op));
        if left_out.is_empty() {
            return Ok(());
        }
        let shares = workload.whole_mix().into_iter().filter(|(_, weight)| *weight > 0.0);
        let rest: Vec<_> =
            shares.map(|(op, weight)| format!("{op}={}", (weight * 1e3).round() / 1e3)).collect();
        match &self.settings.mix_chosen_by {
            None if !rest.is_empty() => {
                let names: Vec<_> = left_out.iter().map(|op| op.name()).collect();
                observer.note(&format!(
                    "{cause}, so the mix goes without {}. The other calls keep their proportions.",
                    names.join(" and ")
                ));
                workload.description += &format!(", without {}", names.join(" and "));
                self.settings.workload = workload;
                Ok(())
            }
            chooser => Err(Error::Failed(format!(
                "{cause}, which the mix of {} needs. {}.",
                chooser.as_deref().unwrap_or("the workload"),
                match rest.is_empty() {
                    true => "Choose other calls with --mix".to_owned(),
                    false => format!("For the rest of it, give --mix {}", rest.join(",")),
                }
            ))),
        }
    }
}
