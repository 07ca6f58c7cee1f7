//! Writes the structures that results are made of.

use nfsload_rpc::fs::Status;

use crate::backend::{Attributes, FILE_SYSTEM_ID, Outcome, Time};
use crate::output::Output;

pub(super) fn status<T>(out: &mut Output<'_>, outcome: &Outcome<T>) {
    out.u32(outcome.as_ref().err().unwrap_or(&Status::OK).0);
}

fn time(out: &mut Output<'_>, time: Time) {
    out.u32(time.seconds).u32(time.nanoseconds);
}

/// `fattr3`
pub(super) fn attributes(out: &mut Output<'_>, of: &Attributes) {
    out.u32(of.kind as u32).u32(of.mode).u32(of.links).u32(of.owner.uid).u32(of.owner.gid);
    out.u64(of.size).u64(of.used_bytes).u32(of.device[0]).u32(of.device[1]);
    out.u64(FILE_SYSTEM_ID.into()).u64(of.id);
    time(out, of.accessed);
    time(out, of.modified);
    time(out, of.changed);
}

/// `post_op_attr`
pub(super) fn post_op(out: &mut Output<'_>, after: Outcome<Attributes>) {
    out.bool(after.is_ok());
    if let Ok(after) = after {
        attributes(out, &after);
    }
}

/// `wcc_data`
pub(super) fn wcc(out: &mut Output<'_>, before: Outcome<Attributes>, after: Outcome<Attributes>) {
    out.bool(before.is_ok());
    if let Ok(before) = before {
        out.u64(before.size);
        time(out, before.modified);
        time(out, before.changed);
    }
    post_op(out, after);
}
