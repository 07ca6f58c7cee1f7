//! What systems call the procedures and operations.

use nfsload_rpc::fs::{Op, Operation};

/// Other spellings of NFSv3's procedures.
#[rustfmt::skip]
const SPELLINGS: [(&str, Op); 9] = [
    ("statfs", Op::Fsstat), ("readdir+", Op::Readdirplus), ("rdirplus", Op::Readdirplus),
    ("rddirplus", Op::Readdirplus), ("readsymlink", Op::Readlink), ("rdlink", Op::Readlink),
    ("gtattr", Op::Getattr), ("rddir", Op::Readdir), ("mknode", Op::Mknod),
];

/// NFSv4's own operations that do the work of a procedure. An OPEN by name looks it up; one by
/// handle only checks access. Some are FreeBSD's names.
#[rustfmt::skip]
const NEAREST: [(&str, Op); 16] = [
    ("open", Op::Lookup), ("openlayout", Op::Lookup), ("lookupopen", Op::Lookup),
    ("lookupp", Op::Lookup), ("lookuproot", Op::Lookup),
    ("opennoat", Op::Access), ("opennoattr", Op::Access),
    ("readplus", Op::Read), ("readdatas", Op::Read),
    ("writedatas", Op::Write), ("appendwrite", Op::Write), ("commitdatas", Op::Commit),
    ("v4create", Op::Mkdir), ("createlayout", Op::Create),
    ("getacl", Op::Getattr), ("setacl", Op::Setattr),
];

/// Enough of NFSv4's plumbing to know its tables by.
#[rustfmt::skip]
const OF_V4: [&str; 21] = [
    "compound", "open", "close", "putfh", "getfh", "putrootfh", "putpubfh", "savefh", "restorefh",
    "sequence", "renew", "lockt", "locku", "delegreturn", "delegpurge", "secinfo", "servercaps",
    "reserved", "op0unused", "op1unused", "op2future",
];

/// NFSv2 numbers these procedures, but no server implements them.
const OBSOLETE: [&str; 2] = ["root", "wrcache"];

fn plain(name: &str) -> String {
    name.replace(['_', '-'], "")
}

/// The NFSv3 procedure of that name.
pub(super) fn procedure(name: &str) -> Option<Op> {
    let name = plain(name);
    Op::from_name(&name).or(SPELLINGS.iter().find(|it| it.0 == name).map(|it| it.1))
}

pub(super) fn is_procedure(name: &str) -> bool {
    procedure(name).is_some()
}

/// The procedure that stands in for one of NFSv4's own operations.
pub(super) fn nearest(name: &str) -> Option<Op> {
    let name = plain(name);
    NEAREST.iter().find(|it| it.0 == name).map(|it| it.1)
}

/// The operation of a mix that only NFSv4 has, by that name or by Linux's for an OPEN by handle.
pub(super) fn v4_operation(name: &str) -> Option<Operation> {
    match plain(name).as_str() {
        "opennoat" | "opennoattr" => Some(Operation::Open),
        name => Operation::ALL.into_iter().find(|it| it.op().is_none() && plain(it.name()) == name),
    }
}

pub(super) fn is_of_v4(name: &str) -> bool {
    OF_V4.contains(&plain(name).as_str())
}

pub(super) fn is_obsolete(name: &str) -> bool {
    OBSOLETE.contains(&name)
}

pub(super) fn is_known(name: &str) -> bool {
    is_procedure(name) || nearest(name).is_some() || is_of_v4(name) || is_obsolete(name)
}

pub(super) fn are_mostly_known<'a>(names: impl Iterator<Item = &'a str>) -> bool {
    names.map(|name| if is_known(name) { 1 } else { -1 }).sum::<i64>() > 0
}
