//! What to tell the user when a server refuses.

use std::fmt::Display;

use nfsload_rpc::fs::Status;
use nfsload_rpc::message::Refusal;
use nfsload_workload::{Failure, SetupFailure};

use super::caller::CallError;
use crate::Error;
use crate::target::Target;

const ENDLESS_REMEDY: &str = "The server's READDIR is at fault, or the directory is huge. Use a smaller export, or remove the nfsload- directories on the server itself";

fn remedy(status: Option<Status>) -> &'static str {
    match status {
        Some(Status::ROFS) => {
            "The export is read-only, and nfsload must make its own files. Export it read-write, or read the files that are there with `run --existing`"
        }
        Some(Status::ACCES | Status::PERM) => {
            "Give --uid, --gid and --groups of a user who may write there. Root may not if the export squashes it, unless you add no_root_squash"
        }
        Some(Status::NOSPC | Status::DQUOT) => {
            "Free some space, or make the file set smaller with --files and --file-size"
        }
        Some(Status::STALE | Status::BADHANDLE) => {
            "The server has forgotten a handle. If it has restarted, run again. If not, its cache of handles is smaller than the file set: enlarge that (on rclone, --nfs-cache-handle-limit), or lower --files"
        }
        Some(Status::MLINK) => {
            "The server limits the subdirectories of a directory. Raise files.depth in a workload file, or lower --files"
        }
        Some(Status::FBIG) => "Lower --file-size",
        Some(Status::NOTSUPP | Status::BADTYPE) => "Leave that kind of call out with --mix",
        Some(Status::IO | Status::RESOURCE) => {
            "See the server's log. If it is out of file descriptors, raise its limit, or lower --depth and, in NFSv4, --open-files"
        }
        Some(_) => "See the server's log",
        None => "Check that the server is running and can be reached",
    }
}

fn failed(target: &Target, doing: &str, cause: &dyn Display, remedy: &str) -> Error {
    Error::Failed(format!("cannot {doing} on {target}: {cause}. {remedy}."))
}

pub(super) fn call_failed(target: &Target, doing: &str, error: &CallError) -> Error {
    let remedy = match *error {
        CallError::Status(_, status) => remedy(Some(status)),
        CallError::Refused(_, Refusal::Auth(_)) => {
            "Use --auth sys, and check that the export allows sec=sys from this host and port"
        }
        CallError::Refused(..) => remedy(Some(Status::SERVERFAULT)),
        CallError::Endless(..) => ENDLESS_REMEDY,
        CallError::Lost(..) | CallError::Other(..) => remedy(None),
    };
    failed(target, doing, error, remedy)
}

pub(super) fn source_failed(target: &Target, doing: &str, failure: &SetupFailure) -> Error {
    let status = match failure.failure {
        Failure::Status(status) => Some(status),
        Failure::Unanswered => None,
        Failure::EndlessListing => return failed(target, doing, failure, ENDLESS_REMEDY),
        Failure::WrongKind => {
            let remedy = "The set has been tampered with. Remove it with `nfsload clean`, which follows no link";
            return failed(target, doing, failure, remedy);
        }
        _ => Some(Status::SERVERFAULT),
    };
    failed(target, doing, failure, remedy(status))
}

pub(super) fn unreachable(target: &Target, doing: &str, reason: &str) -> Error {
    failed(target, doing, &reason, remedy(None))
}
