//! ONC-RPC and NFS on the wire: bytes in, bytes out.
//!
//! Calls are encoded into the caller's buffer, and replies borrow from the bytes that they came in.
#![forbid(unsafe_code)]

pub mod fs;
pub mod message;
pub mod mount;
pub mod nfs2;
pub mod nfs3;
pub mod nfs41;
pub mod portmap;
#[doc(hidden)]
pub mod rdma;
pub mod record;
mod version;
pub mod xdr;

use fs::{Op, Reply, Request, Stability};
pub use version::{Netid, Transport, Version};
use xdr::{Decoder, Encoder, Malformed};

/// The RPC program number of NFS.
pub const NFS_PROGRAM: u32 = 100_003;

/// One version of NFS: how it encodes file operations.
pub trait Codec {
    const VERSION: u32;

    /// Whether a WRITE that succeeds has written everything, so that its reply gives no length.
    const WRITES_WHOLE: bool = false;

    /// The number of the procedure that carries `op`.
    fn procedure(op: Op) -> u32;

    /// Writes the arguments, which follow the RPC header.
    fn encode(request: &Request<'_>, out: &mut Encoder<'_>);

    /// Reads the results of a call of `op`, which follow the RPC header.
    fn decode<'a>(op: Op, input: &mut Decoder<'a>) -> Result<Reply<'a>, Malformed>;

    /// The same, where a WRITE counts as stable from the level `enough` on.
    #[doc(hidden)]
    #[inline(always)]
    fn decode_stable_from<'a>(
        op: Op,
        _enough: Stability,
        input: &mut Decoder<'a>,
    ) -> Result<Reply<'a>, Malformed> {
        Self::decode(op, input)
    }
}
