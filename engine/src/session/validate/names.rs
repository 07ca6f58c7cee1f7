//! Checks of the procedures that find, make, move and remove names.

use nfsload_rpc::Version;
use nfsload_rpc::fs::{Body, FileKind, Request, Stability, Status};

use super::probe::{Checked, File, Probe, require, same};
use crate::session::caller::at;

const TAKEN: &str = "a name that exists";
const MISSING: &str = "a name that is not there";
const LINK_TEXT: &[u8] = b"leads/to no-file";

/// Sends a request that makes "new". Its reply and a LOOKUP must show the same thing, of this kind.
fn makes(probe: &mut Probe<'_, '_>, request: Request<'_>, kind: FileKind, mode: u32) -> Checked {
    let (handle, replied) = probe.caller.call(request, &[], |reply| match reply.body {
        Body::Handle(handle) => Some((Some(handle.to_vec()), reply.attrs)),
        _ => Some((None, reply.attrs)),
    })?;
    let by_handle = handle.map(|handle| probe.caller.getattr(&handle)).transpose()?;
    let found = probe.find("new")?.1;
    for attrs in [Some(found), replied, by_handle].into_iter().flatten() {
        same("the new file's type", attrs.kind, kind)?;
        same("the new file's id", attrs.file_id, found.file_id)?;
    }
    // A server's umask or a default ACL may take permissions from others, but gives none.
    require(
        kind == FileKind::Symlink
            || (found.mode & 0o777 & !mode, found.mode & 0o700) == (0, mode & 0o700),
        format!("the new file's mode is {:o}, and should be {mode:o}", found.mode),
    )
}

/// `name` in `dir` must lead to `file`. Handles may differ for one file, so this goes by its id.
fn leads_to(probe: &mut Probe<'_, '_>, dir: &[u8], name: &str, file: &File, id: u64) -> Checked {
    let (handle, attrs) = probe.caller.lookup(at(dir, name))?;
    same(&format!("the file id of {name:?}"), attrs.file_id, id)?;
    same(&format!("the size of {name:?}"), attrs.size, file.content.len() as u64)?;
    probe.is_intact(&File { handle, content: file.content.clone() })
}

pub(super) fn lookup(probe: &mut Probe<'_, '_>) -> Checked {
    let (dir, file) = (probe.dir.clone(), probe.file("file", 77)?);
    let id = probe.caller.getattr(&file.handle)?.file_id;
    leads_to(probe, &dir, "file", &file, id)?;
    probe.directory("directory")?;
    same("a directory's type", probe.find("directory")?.1.kind, FileKind::Directory)?;
    probe.is_gone("fil")?;
    let request = Request::Lookup(at(&file.handle, "name"));
    probe.refuses("a name in a regular file", request, &[Status::NOTDIR, Status::NOENT])
}

pub(super) fn create(probe: &mut Probe<'_, '_>) -> Checked {
    let dir = probe.dir.clone();
    makes(
        probe,
        Request::Create { at: at(&dir, "new"), guarded: false },
        FileKind::Regular,
        0o644,
    )?;
    let attrs = probe.find("new")?.1;
    same("the new file's size", attrs.size, 0)?;
    same("the new file's link count", attrs.links, 1)
}

pub(super) fn create_again(probe: &mut Probe<'_, '_>) -> Checked {
    let (dir, file) = (probe.dir.clone(), probe.file("file", 100)?);
    let place = at(&dir, "file");
    if !probe.is_v2() {
        probe.refuses(TAKEN, Request::Create { at: place, guarded: true }, &[Status::EXIST])?;
        probe.is_intact(&file)?;
    }
    match probe.caller.perform(Request::Create { at: place, guarded: false }) {
        // RFC 1094 leaves open whether CREATE is exclusive.
        Err(error) if probe.is_v2() && error.is(Status::EXIST) => probe.is_intact(&file),
        created => {
            created?;
            same("the size after a CREATE with size 0", probe.find("file")?.1.size, 0)
        }
    }
}

pub(super) fn mkdir(probe: &mut Probe<'_, '_>) -> Checked {
    let dir = probe.dir.clone();
    let request = Request::Mkdir(at(&dir, "new"));
    makes(probe, request, FileKind::Directory, 0o755)?;
    probe.refuses(TAKEN, request, &[Status::EXIST])
}

pub(super) fn symlink(probe: &mut Probe<'_, '_>) -> Checked {
    let dir = probe.dir.clone();
    let request = Request::Symlink { at: at(&dir, "new"), target: LINK_TEXT };
    makes(probe, request, FileKind::Symlink, 0o777)?;
    probe.refuses(TAKEN, request, &[Status::EXIST])
}

pub(super) fn mknod(probe: &mut Probe<'_, '_>) -> Checked {
    let dir = probe.dir.clone();
    let request = Request::Mknod(at(&dir, "new"));
    makes(probe, request, FileKind::Fifo, 0o644)?;
    probe.refuses(TAKEN, request, &[Status::EXIST])
}

pub(super) fn readlink(probe: &mut Probe<'_, '_>) -> Checked {
    // With the longest, neither the call nor the reply fits RDMA's least inline threshold.
    let longest = [&b"abcdefg/".repeat(119)[..], b"abcdefg"].concat();
    for (name, target) in [("short", &b"x"[..]), ("long", LINK_TEXT), ("longest", &longest)] {
        let place = at(&probe.dir, name);
        let link = match probe.caller.make(Request::Symlink { at: place, target }, place) {
            Err(error) if name == "longest" && error.is(Status::NAMETOOLONG) => break,
            made => made?,
        };
        let request = Request::Readlink { file: &link };
        let text = probe.caller.call(request, &[], |reply| match reply.body {
            Body::Target(text) => Some(String::from_utf8_lossy(text).into_owned()),
            _ => None,
        })?;
        same("the link's text", text.as_str(), &String::from_utf8_lossy(target))?;
    }
    let file = probe.file("file", 0)?.handle;
    let allowed: &[Status] = match probe.caller.version {
        Version::V2 => &[],
        version if version.is_v4() => &[Status::WRONG_TYPE, Status::INVAL],
        _ => &[Status::INVAL],
    };
    probe.refuses("a regular file", Request::Readlink { file: &file }, allowed)
}

pub(super) fn remove(probe: &mut Probe<'_, '_>) -> Checked {
    let (dir, neighbour) = (probe.dir.clone(), probe.file("neighbour", 100)?);
    probe.file("file", 100)?;
    let request = Request::Remove(at(&dir, "file"));
    probe.caller.perform(request)?;
    probe.is_gone("file")?;
    probe.refuses(MISSING, request, &[Status::NOENT])?;
    probe.find("neighbour")?;
    probe.is_intact(&neighbour)
}

pub(super) fn rmdir(probe: &mut Probe<'_, '_>) -> Checked {
    let (dir, outer) = (probe.dir.clone(), probe.directory("outer")?);
    let request = Request::Rmdir(at(&dir, "outer"));
    probe.caller.perform(Request::Mkdir(at(&outer, "inner")))?;
    probe.refuses("a directory in use", request, &[Status::NOTEMPTY, Status::EXIST])?;
    probe.caller.perform(Request::Rmdir(at(&outer, "inner")))?;
    probe.caller.perform(request)?;
    probe.is_gone("outer")?;
    probe.refuses(MISSING, request, &[Status::NOENT])?;
    // NFSv4 has one REMOVE for files and directories.
    if probe.is_v41() {
        return Ok(());
    }
    probe.file("file", 0)?;
    probe.refuses("a regular file", Request::Rmdir(at(&dir, "file")), &[Status::NOTDIR])
}

pub(super) fn rename(probe: &mut Probe<'_, '_>) -> Checked {
    let (dir, other) = (probe.dir.clone(), probe.directory("other")?);
    let file = probe.file("first", 300)?;
    let id = probe.caller.getattr(&file.handle)?.file_id;
    probe.file("taken", 10)?;
    for (from, to_dir, to) in
        [("first", &dir, "second"), ("second", &dir, "taken"), ("taken", &other, "moved")]
    {
        probe.caller.perform(Request::Rename { from: at(&dir, from), to: at(to_dir, to) })?;
        probe.is_gone(from)?;
        leads_to(probe, to_dir, to, &file, id)?;
    }
    let request = Request::Rename { from: at(&dir, "first"), to: at(&dir, "second") };
    probe.refuses(MISSING, request, &[Status::NOENT])
}

pub(super) fn link(probe: &mut Probe<'_, '_>) -> Checked {
    let (dir, mut file) = (probe.dir.clone(), probe.file("first", 300)?);
    let id = probe.caller.getattr(&file.handle)?.file_id;
    probe.caller.perform(Request::Link { file: &file.handle, at: at(&dir, "second") })?;
    same("the link count after LINK", probe.caller.getattr(&file.handle)?.links, 2)?;
    probe.file("taken", 0)?;
    let request = Request::Link { file: &file.handle, at: at(&dir, "taken") };
    probe.refuses(TAKEN, request, &[Status::EXIST])?;
    probe.write(&mut file, 250, 100, Stability::FileSync)?;
    probe.caller.perform(Request::Remove(at(&dir, "first")))?;
    same("the link count after REMOVE", probe.find("second")?.1.links, 1)?;
    leads_to(probe, &dir, "second", &file, id)
}
