//! The calls that come to a data server's address.

use nfsload_rpc::NFS_PROGRAM;
use nfsload_rpc::fs::Op;
use nfsload_rpc::xdr::Decoder;

use super::{Responder, Store, lock};
use crate::backend::DataServer;
use crate::counts::Event;
use crate::output::Output;
use crate::protocol::nfs3::{self, Call, Procedures};
use crate::protocol::nfs4;
use crate::protocol::rpc::{Header, Refusal};

impl Responder {
    /// Where COMMIT goes to the metadata server, all must have its verifier (RFC 8881, 13.7).
    pub(super) fn verifier_here(&self) -> u64 {
        match (self.origin.data_server, &self.params.pnfs) {
            (Some(index), Some(pnfs)) if !pnfs.commit_through_mds => {
                self.data_server_verifiers[index]
            }
            _ => self.write_verifier,
        }
    }

    /// A data server has one version of NFS, and no MOUNT.
    #[inline(never)]
    pub(super) fn data_server(
        &mut self,
        index: usize,
        (header, call_bytes): (&Header<'_>, usize),
        input: &mut Decoder<'_>,
        out: &mut Output<'_>,
    ) -> Result<(), Refusal> {
        let pnfs = self.params.pnfs.as_ref().filter(|_| header.program == NFS_PROGRAM);
        let pnfs = pnfs.ok_or(Refusal::Program)?;
        let version = if pnfs.has_v4_data_servers() { nfs4::VERSION } else { nfs3::VERSION };
        if header.version != version {
            return Err(Refusal::Version { low: version, high: version });
        } else if version == nfs4::VERSION {
            return self.nfs4((header, call_bytes), input, out);
        }
        let op = *Op::ALL.get(header.procedure as usize).ok_or(Refusal::Procedure)?;
        let (max_transfer_bytes, write_verifier) = (self.max_transfer_bytes, self.verifier_here());
        let Ok(call) = &Call::decode(op, input, max_transfer_bytes) else {
            return Err(Refusal::Arguments);
        };
        let (caller, tally) = (header.caller, &self.tallies[index + 1]);
        match op {
            Op::Read => tally.add(Event::Read),
            Op::Write => tally.add(Event::Write),
            Op::Commit => tally.add(Event::Commit),
            _ => {}
        }
        match &self.store {
            Store::Null(prebuilt) => {
                prebuilt.run(op, call, out);
                if matches!(op, Op::Write | Op::Commit) {
                    out.rewind(out.position() - size_of_val(&write_verifier));
                    out.u64(write_verifier);
                }
            }
            Store::Memory(memory) => {
                let fs = &mut DataServer { memory: &mut lock(memory), pnfs, index, caller, tally };
                Procedures { fs, out, caller, write_verifier, max_transfer_bytes }.run(call);
            }
        }
        Ok(())
    }
}
