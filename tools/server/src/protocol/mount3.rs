//! MOUNT version 3 (RFC 1813, appendix I).

use std::collections::BTreeSet;

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::rpc::{AUTH_NONE, AUTH_SYS, Header, Refusal};
use crate::backend::FileSystem;
use crate::output::Output;

pub(crate) const PROGRAM: u32 = 100_005;
pub(crate) const VERSION: u32 = 3;

const NULL: u32 = 0;
const MNT: u32 = 1;
const DUMP: u32 = 2;
const UMNT: u32 = 3;
const UMNTALL: u32 = 4;
const EXPORT: u32 = 5;

const MAX_PATH_BYTES: usize = 1024;
/// The list is only advice, so mounts past this many succeed without being listed.
const MAX_LISTED: usize = 512;

/// Who has mounted what: machine names and paths.
#[derive(Default)]
pub(crate) struct Mounts(BTreeSet<(Vec<u8>, Vec<u8>)>);

impl Mounts {
    pub(crate) fn run(
        &mut self,
        fs: &impl FileSystem,
        header: &Header<'_>,
        input: &mut Decoder<'_>,
        out: &mut Output<'_>,
    ) -> Result<(), Refusal> {
        let machine = header.caller.machine;
        match header.procedure {
            NULL => {}
            MNT => self.mount(fs, machine, input.opaque(MAX_PATH_BYTES)?, out),
            DUMP => {
                for (machine, path) in &self.0 {
                    out.bool(true).opaque(machine).opaque(path);
                }
                out.bool(false);
            }
            UMNT => {
                self.0.remove(&(machine.to_vec(), input.opaque(MAX_PATH_BYTES)?.to_vec()));
            }
            UMNTALL => self.0.retain(|(mounter, _)| mounter != machine),
            EXPORT => {
                // One export, with no list of groups, and no export after it.
                out.bool(true).opaque(b"/").bool(false).bool(false);
            }
            _ => return Err(Refusal::Procedure),
        }
        Ok(())
    }

    fn mount(&mut self, fs: &impl FileSystem, machine: &[u8], path: &[u8], out: &mut Output<'_>) {
        match fs.mount(path) {
            Ok(handle) => {
                if self.0.len() < MAX_LISTED {
                    self.0.insert((machine.to_vec(), path.to_vec()));
                }
                out.u32(Status::OK.0).opaque(&handle).u32(2).u32(AUTH_SYS).u32(AUTH_NONE)
            }
            Err(status) => out.u32(status.0),
        };
    }
}
