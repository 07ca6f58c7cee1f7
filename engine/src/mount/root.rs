//! Getting an export's root, and making sure that it can be used.

use nfsload_rpc::fs::{Request, Status};
use nfsload_rpc::message::{AUTH_NONE, AUTH_SYS, Credential, Refusal};
use nfsload_rpc::nfs2::Nfs2;
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::xdr::Decoder;
use nfsload_rpc::{Codec, NFS_PROGRAM, Version, mount};

use super::Mounted;
use super::client::{Client, RpcError, RpcProgram};
use super::explain::{self, Program, RefusedMount};

/// The root's handle, and the security flavours that the export accepts.
pub(super) fn fetch(
    mountd: &mut Client,
    program: &RpcProgram,
    path: &str,
    version: Version,
) -> Result<(Vec<u8>, Vec<u32>), String> {
    let decode = if version == Version::V2 { mount::decode_mnt1 } else { mount::decode_mnt };
    let results = mountd.call(program, mount::MNT, |out| mount::encode_path(path.as_bytes(), out));
    let root = results.and_then(|results| {
        let root = decode(&mut Decoder::new(&results))?;
        Ok(root.map(|root| (root.handle.to_vec(), root.flavors().collect())))
    });
    let reason = match root {
        Ok(Ok(root)) => return Ok(root),
        Ok(Err(status)) => Ok(status),
        Err(RpcError::Refused(refusal @ Refusal::Auth(_))) => Err(refusal),
        Err(fault) => return Err(explain::fault(Program::Mount, mountd.place, &fault)),
    };
    let had_reserved_port = mountd.has_reserved_port;
    let export_list = &mountd.call(program, mount::EXPORT, |_| ()).unwrap_or_default();
    Err(RefusedMount { path, reason, had_reserved_port, export_list }.explain())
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
        return super::nfs41::check(nfs, &mounted.credential, &mounted.root);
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
