//! Checks of what a server says about files and about itself.

use nfsload_rpc::fs::{Body, Change, FileKind, MAX_NAME_BYTES, Op, Request};

use super::probe::{Checked, Probe, require, same};

const MAY_READ: u32 = 0x01;
const MAY_LOOK_UP: u32 = 0x02;
const MAY_MODIFY: u32 = 0x04;
const MAY_EXTEND: u32 = 0x08;
const EVERY_ACCESS: u32 = 0x3f;

pub(super) fn getattr(probe: &mut Probe<'_, '_>) -> Checked {
    let (one, other) = (probe.file("one", 1234)?, probe.file("other", 0)?);
    let file = probe.caller.getattr(&one.handle)?;
    same("a file's type", file.kind, FileKind::Regular)?;
    same("a file's size", file.size, 1234)?;
    same("a file's link count", file.links, 1)?;
    let directory = probe.caller.getattr(&probe.dir)?;
    same("a directory's type", directory.kind, FileKind::Directory)?;
    for attrs in [directory, probe.caller.getattr(&other.handle)?] {
        same("a neighbour's file system id", attrs.file_system, file.file_system)?;
        require(attrs.file_id != file.file_id, format!("two files have the id {}", file.file_id))?;
    }
    same("the file id, when asked again,", probe.caller.getattr(&one.handle)?.file_id, file.file_id)
}

pub(super) fn setattr(probe: &mut Probe<'_, '_>) -> Checked {
    let file = probe.file("file", 100)?;
    let before = probe.caller.getattr(&file.handle)?;
    for mode in [0o600, 0o751, 0o664] {
        let change = Change { mode: Some(mode), ..Change::default() };
        let request = Request::Setattr { file: &file.handle, change };
        let replied = probe.caller.call(request, &[], |reply| Some(reply.attrs))?;
        for attrs in replied.into_iter().chain([probe.caller.getattr(&file.handle)?]) {
            let found = attrs.mode;
            require(found == mode, format!("the mode is {found:o}, and should be {mode:o}"))?;
        }
    }
    let change = Change { touch: true, ..Change::default() };
    probe.caller.perform(Request::Setattr { file: &file.handle, change })?;
    let after = probe.caller.getattr(&file.handle)?;
    // Asking for the server's time is only a convention in NFSv2.
    require(
        probe.is_v2() || after.modified_seconds >= before.modified_seconds,
        "setting the modification time to the server's time moved it back",
    )?;
    probe.is_intact(&file)
}

pub(super) fn access(probe: &mut Probe<'_, '_>) -> Checked {
    let (file, directory) = (probe.file("file", 0)?.handle, probe.dir.clone());
    for (what, file, needed) in [
        ("file", &file, MAY_READ | MAY_MODIFY | MAY_EXTEND),
        ("directory", &directory, MAY_READ | MAY_LOOK_UP | MAY_EXTEND),
    ] {
        let granted =
            probe.caller.call(Request::Access { file }, &[], |reply| match reply.body {
                Body::Access { granted } => Some(granted),
                _ => None,
            })?;
        require(
            granted & needed == needed && granted & !EVERY_ACCESS == 0,
            format!("the owner of a {what} is granted {granted:#x}, and needs {needed:#x}"),
        )?;
    }
    Ok(())
}

pub(super) fn fsstat(probe: &mut Probe<'_, '_>) -> Checked {
    let request = Request::Fsstat { file: &probe.dir };
    let space = probe.caller.call(request, &[], |reply| match reply.body {
        Body::Space(space) => Some(space),
        _ => None,
    })?;
    let (free, total) = (space.free_bytes, space.total_bytes);
    require(free <= total, format!("{free} bytes of {total} are said to be free"))
}

pub(super) fn fsinfo(probe: &mut Probe<'_, '_>) -> Checked {
    let request = Request::Fsinfo { file: &probe.dir };
    let limits = probe.caller.call(request, &[], |reply| match reply.body {
        Body::Limits(limits) => Some(limits),
        _ => None,
    })?;
    probe.needs_limit(Op::Fsinfo, limits.read_bytes.min(limits.write_bytes))?;
    require(limits.read_bytes > 0, "the largest READ is said to be 0 bytes")?;
    require(limits.write_bytes > 0, "the largest WRITE is said to be 0 bytes")
}

pub(super) fn pathconf(probe: &mut Probe<'_, '_>) -> Checked {
    let request = Request::Pathconf { file: &probe.dir };
    let name_max = probe.caller.call(request, &[], |reply| match reply.body {
        Body::PathLimits { name_max, .. } => Some(name_max as usize),
        _ => None,
    })?;
    probe.needs_limit(Op::Pathconf, name_max as u32)?;
    require(name_max > 0, "the longest name is said to be 0 bytes")?;
    let name = "n".repeat(name_max.min(MAX_NAME_BYTES));
    probe.file(&name, 0)?;
    probe.find(&name)?;
    // A server that cut the name short would find the file under this one too.
    if name.len() > 1 { probe.is_gone(&name[1..]) } else { Ok(()) }
}
