//! How a message is signed and sealed: the flavours of RFC 5531.

mod sys;

use nfsload_rpc::message::{Credential, Refusal};
use nfsload_rpc::xdr::{Decoder, Encoder};

pub use self::sys::Sys;
use crate::transport::Message;

/// A flavour, and its state for one connection.
pub trait Auth: 'static {
    fn new(program: u32, version: u32, credential: &Credential) -> Self;

    /// Writes a call's header, up to its arguments.
    fn sign(&mut self, xid: u32, procedure: u32, out: &mut Encoder<'_>);

    /// The same as a layout's synthetic user and group, if the flavour can claim those.
    fn sign_as(&mut self, _user: [u32; 2], xid: u32, procedure: u32, out: &mut Encoder<'_>) {
        self.sign(xid, procedure, out);
    }

    /// May rewrite the finished call, which lies at the start of `buffer`.
    #[inline(always)]
    fn seal(&mut self, _buffer: &mut [u8], _call: &mut Message) {}

    /// Reads a reply from after its XID, and leaves `reply` at the results. If those were sealed,
    /// it points into `plaintext` then.
    fn verify<'a>(
        &mut self,
        xid: u32,
        reply: &mut Decoder<'a>,
        plaintext: &'a mut Vec<u8>,
    ) -> Result<(), Refusal>;
}
