//! The null back end's results, encoded once and then copied.

use nfsload_rpc::fs::Op;
use nfsload_rpc::xdr::{Decoder, padded};

use super::arguments::{Call, List};
use super::procedures::Procedures;
use crate::backend::{Null, Owner};
use crate::output::Output;
use crate::protocol::common::ANY_ACCESS;

pub(crate) struct Prebuilt {
    results: [Vec<u8>; Op::COUNT],
    write_verifier: u64,
    max_transfer_bytes: u32,
}

impl Prebuilt {
    pub(crate) fn new(write_verifier: u64, max_transfer_bytes: u32) -> Self {
        let mut prebuilt = Self { results: Default::default(), write_verifier, max_transfer_bytes };
        for op in Op::ALL {
            // Zeros are the plainest arguments of all procedures but MKNOD, which is not prebuilt.
            if let Ok(mut call) = Call::decode(op, &mut Decoder::new(&[0; 64]), max_transfer_bytes)
            {
                if let Call::List(list) = &mut call {
                    (list.names_bytes, list.total_bytes) = (u32::MAX, i32::MAX as u32);
                }
                let mut results = Vec::new();
                prebuilt.encode(&call, &mut Output::new(&mut results));
                prebuilt.results[op as usize] = results;
            }
        }
        prebuilt
    }

    #[inline(always)]
    pub(crate) fn run(&self, op: Op, call: &Call<'_>, out: &mut Output<'_>) {
        let results = &self.results[op as usize];
        match call {
            Call::Access { wanted, .. } => {
                out.bytes(results).patch_back(4, wanted & ANY_ACCESS);
            }
            &Call::Read { count, .. } => {
                out.bytes(results).patch_back(12, count).patch_back(4, count);
                out.end_with_zeros(padded(count as usize));
            }
            Call::Write(write) => {
                out.bytes(results).patch_back(16, write.count).patch_back(12, write.stable as u32);
            }
            Call::List(list) if !self.has_room(list) => self.encode(call, out),
            _ if op == Op::Mknod => self.encode(call, out),
            _ => _ = out.bytes(results),
        }
    }

    fn has_room(&self, list: &List<'_>) -> bool {
        let op = if list.plus { Op::Readdirplus } else { Op::Readdir };
        list.names_bytes as usize >= self.results[Op::Readdir as usize].len()
            && list.total_bytes as usize >= self.results[op as usize].len()
    }

    fn encode(&self, call: &Call<'_>, out: &mut Output<'_>) {
        let &Self { write_verifier, max_transfer_bytes, .. } = self;
        let caller = Owner::default();
        Procedures { fs: &mut Null, out, caller, write_verifier, max_transfer_bytes }.run(call);
    }
}
