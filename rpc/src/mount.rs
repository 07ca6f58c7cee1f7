//! MOUNT (the appendices of RFC 1094 and RFC 1813): from an export's path to its root's handle.

use crate::fs::Status;
use crate::xdr::{Decoder, Encoder, Malformed};
use crate::{Version, nfs2, nfs3};

pub const PROGRAM: u32 = 100_005;

pub const MNT: u32 = 1;
/// Has no results.
pub const UMNT: u32 = 3;
/// Takes no arguments.
pub const EXPORT: u32 = 5;

/// The longest path of an export.
pub const MAX_PATH_BYTES: usize = 1024;

/// The versions that give handles for `nfs`, the usual one first. Version 2 only adds to 1.
pub fn versions(nfs: Version) -> &'static [u32] {
    if nfs == Version::V2 { &[1, 2] } else { &[3] }
}

/// Writes the arguments of MNT or UMNT.
pub fn encode_path(path: &[u8], out: &mut Encoder<'_>) {
    out.opaque(path);
}

/// What a successful MNT returns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Root<'a> {
    pub handle: &'a [u8],
    flavors: &'a [[u8; 4]],
}

impl Root<'_> {
    /// The kinds of credential that the export accepts. Some servers list none.
    pub fn flavors(&self) -> impl Iterator<Item = u32> {
        self.flavors.iter().map(|word| u32::from_be_bytes(*word))
    }
}

/// The root, or the server's reason to refuse it. MOUNT numbers its errors as NFS does.
pub fn decode_mnt<'a>(input: &mut Decoder<'a>) -> Result<Result<Root<'a>, Status>, Malformed> {
    let status = Status(input.u32()?);
    if status != Status::OK {
        return Ok(Err(status));
    }
    let handle = nfs3::handle(input)?;
    let flavor_bytes = input.u32()?.checked_mul(4).ok_or(Malformed)?;
    let (flavors, _) = input.fixed(flavor_bytes as usize)?.as_chunks();
    Ok(Ok(Root { handle, flavors }))
}

/// Like [`decode_mnt`], for versions 1 and 2, which list no flavours.
pub fn decode_mnt1<'a>(input: &mut Decoder<'a>) -> Result<Result<Root<'a>, Status>, Malformed> {
    Ok(match Status(input.u32()?) {
        Status::OK => Ok(Root { handle: input.fixed(nfs2::HANDLE_BYTES)?, flavors: &[] }),
        status => Err(status),
    })
}

/// One entry of an EXPORT reply.
#[derive(Debug, Clone)]
pub struct Export<'a> {
    pub path: &'a [u8],
    clients: Decoder<'a>,
}

impl<'a> Export<'a> {
    /// The hosts, networks and groups that may mount it. An empty list means everyone.
    pub fn clients(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let mut list = self.clients.clone();
        // The list was checked when the entry was decoded.
        std::iter::from_fn(move || next_text(&mut list).ok().flatten()).fuse()
    }
}

/// The next entry of an EXPORT reply.
pub fn decode_export<'a>(input: &mut Decoder<'a>) -> Result<Option<Export<'a>>, Malformed> {
    let Some(path) = next_text(input)? else { return Ok(None) };
    let clients = input.clone();
    while next_text(input)?.is_some() {}
    Ok(Some(Export { path, clients }))
}

/// The string that starts the next node of a linked list.
fn next_text<'a>(input: &mut Decoder<'a>) -> Result<Option<&'a [u8]>, Malformed> {
    if input.bool()? { input.opaque(MAX_PATH_BYTES).map(Some) } else { Ok(None) }
}
