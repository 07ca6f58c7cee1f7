//! Getting an export's root, and making sure that it can be used.

use std::path::{Path, PathBuf};

use nfsload_rpc::fs::{Body, FileKind, Name, Request, Status};
use nfsload_rpc::message::{AUTH_NONE, AUTH_SYS, Credential, Refusal};
use nfsload_rpc::nfs2::Nfs2;
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::xdr::Decoder;
use nfsload_rpc::{Codec, NFS_PROGRAM, Version, mount};

use super::Mounted;
use super::client::{Client, RpcError, RpcProgram};
use super::explain::{self, Program, RefusedMount};

pub(super) struct Root {
    pub(super) handle: Vec<u8>,
    /// The security flavours that the export accepts.
    pub(super) flavors: Vec<u32>,
    /// The path that was mounted, and the rest of the one that was asked for.
    pub(super) export: String,
    pub(super) below: String,
}

/// Some servers mount only a path as they list it: with no doubled slash, and no directory below.
pub(super) fn fetch(
    mountd: &mut Client,
    program: &RpcProgram,
    path: &str,
    version: Version,
) -> Result<Root, String> {
    let decode = if version == Version::V2 { mount::decode_mnt1 } else { mount::decode_mnt };
    let mnt = |mountd: &mut Client, export: &str, below: &str| -> Result<_, RpcError> {
        let results =
            mountd.call(program, mount::MNT, |out| mount::encode_path(export.as_bytes(), out))?;
        Ok(decode(&mut Decoder::new(&results))?.map(|root| Root {
            handle: root.handle.to_vec(),
            flavors: root.flavors().collect(),
            export: export.to_owned(),
            below: below.to_owned(),
        }))
    };
    let reason = match mnt(mountd, path, "") {
        Ok(Ok(root)) => return Ok(root),
        Ok(Err(status)) => Ok(status),
        Err(RpcError::Refused(refusal @ Refusal::Auth(_))) => Err(refusal),
        Err(fault) => return Err(explain::fault(Program::Mount, mountd.place, &fault)),
    };
    let had_reserved_port = mountd.has_reserved_port;
    let export_list = &mountd.call(program, mount::EXPORT, |_| ()).unwrap_or_default();
    let refused = RefusedMount { path, reason, had_reserved_port, export_list };
    let plain: PathBuf = Path::new(path).components().collect();
    let listed = refused.nearest_export();
    let export = listed.or(plain.to_str()).filter(|&export| export != path);
    let second_try = export.and_then(|export| {
        mnt(mountd, export, plain.strip_prefix(export).ok()?.to_str()?).ok()?.ok()
    });
    second_try.ok_or_else(|| refused.explain())
}

/// Moves the root down to a directory within the export.
pub(super) fn descend(nfs: &mut Client, mounted: &mut Mounted, below: &str) -> Result<(), String> {
    let ask = if mounted.version == Version::V2 { look_up::<Nfs2> } else { look_up::<Nfs3> };
    for name in below.split('/').filter(|name| !name.is_empty()) {
        let request = Request::Lookup(Name { dir: &mounted.root, name: name.as_bytes() });
        let found = ask(nfs, &mounted.credential, &request)
            .map_err(|fault| explain::fault(Program::Nfs, nfs.place, &fault))?;
        mounted.lookups += 1;
        mounted.root = found.map_err(|status| {
            format!(
                "cannot enter {name:?} in the export {}: {status}; correct the path, or give a \
                 --uid that may",
                explain::shown(mounted.export.as_bytes())
            )
        })?;
    }
    Ok(())
}

fn look_up<C: Codec>(
    nfs: &mut Client,
    credential: &Credential,
    request: &Request<'_>,
) -> Result<Result<Vec<u8>, Status>, RpcError> {
    let program = RpcProgram::new(NFS_PROGRAM, C::VERSION, credential);
    let results = nfs.call(&program, C::procedure(request.op()), |out| C::encode(request, out))?;
    let reply = C::decode(request.op(), &mut Decoder::new(&results))?;
    Ok(match reply.body {
        _ if reply.attrs.is_some_and(|it| it.kind != FileKind::Directory) => Err(Status::NOTDIR),
        Body::Handle(handle) => Ok(handle.to_vec()),
        _ => Err(reply.status),
    })
}

pub(super) fn choose_credential(
    flavors: &[u32],
    credential: &mut Credential,
) -> Result<(), String> {
    if flavors.is_empty() || flavors.contains(&AUTH_SYS) {
        Ok(())
    } else if flavors.contains(&AUTH_NONE) {
        *credential = Credential::None;
        Ok(())
    } else {
        Err(explain::flavors(flavors))
    }
}

/// Some servers give anyone the root, and apply the export's rules only to NFS calls.
///
/// Failures that say nothing about the mount are left for the run to meet and count.
pub(super) fn check(nfs: &mut Client, mounted: &Mounted) -> Result<(), String> {
    if mounted.v41.is_some() {
        return super::nfs41::check(nfs, mounted.caller(), &mounted.root);
    }
    let ask = if mounted.version == Version::V2 { status_of::<Nfs2> } else { status_of::<Nfs3> };
    let status = ask(nfs, &mounted.credential, &probe(mounted));
    match status {
        Err(RpcError::Refused(refusal @ Refusal::Auth(_))) => {
            Err(explain::root_refused(&refusal, nfs.has_reserved_port))
        }
        Ok(status @ (Status::PERM | Status::ACCES)) => {
            Err(explain::root_refused(&status, nfs.has_reserved_port))
        }
        Ok(status @ (Status::STALE | Status::BADHANDLE)) => {
            Err(explain::foreign_root(nfs.place, mounted.mount_place, status))
        }
        _ => Ok(()),
    }
}

/// A call on the root that servers allow to anyone who may mount it.
pub(super) fn probe(mounted: &Mounted) -> Request<'_> {
    let file = &mounted.root;
    if mounted.version == Version::V2 { Request::Fsstat { file } } else { Request::Fsinfo { file } }
}

fn status_of<C: Codec>(
    nfs: &mut Client,
    credential: &Credential,
    request: &Request<'_>,
) -> Result<Status, RpcError> {
    let program = RpcProgram::new(NFS_PROGRAM, C::VERSION, credential);
    let results = nfs.call(&program, C::procedure(request.op()), |out| C::encode(request, out))?;
    Ok(C::decode(request.op(), &mut Decoder::new(&results))?.status)
}
