//! MOUNT version 1 (RFC 1094, appendix A), 2, which adds PATHCONF, and 3 (RFC 1813, appendix I).

use std::collections::BTreeSet;

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::nfs2;
use super::rpc::{AUTH_NONE, AUTH_SYS, Header, Refusal};
use crate::backend::{FileSystem, MAX_LINKS, MAX_NAME_BYTES};
use crate::output::Output;

pub(crate) const PROGRAM: u32 = 100_005;
pub(crate) const FIRST_VERSION: u32 = 1;
pub(crate) const LAST_VERSION: u32 = 3;

const NULL: u32 = 0;
const MNT: u32 = 1;
const DUMP: u32 = 2;
const UMNT: u32 = 3;
const UMNTALL: u32 = 4;
const EXPORT: u32 = 5;
const EXPORTALL: u32 = 6;
const PATHCONF: u32 = 7;

/// In the mask of PATHCONF: a name that is too long is refused.
const NO_TRUNCATION: u32 = 0x100;
const MAX_PATH_BYTES: usize = 1024;
/// The list is only advice, so mounts past this many succeed without being listed.
const MAX_LISTED: usize = 512;

/// Who has mounted what: machine names and paths.
#[derive(Default)]
pub(crate) struct Mounts(BTreeSet<(Vec<u8>, Vec<u8>)>);

impl Mounts {
    /// DUMP leaves out the mounts that would take its list past `max_list_bytes`.
    pub(crate) fn run(
        &mut self,
        fs: &impl FileSystem,
        header: &Header<'_>,
        input: &mut Decoder<'_>,
        max_list_bytes: usize,
        out: &mut Output<'_>,
    ) -> Result<(), Refusal> {
        let machine = header.machine;
        match (header.procedure, header.version) {
            (NULL, _) => {}
            (MNT, _) => self.mount(fs, header, input.opaque(MAX_PATH_BYTES)?, out),
            (DUMP, _) => self.dump(max_list_bytes, out),
            (UMNT, _) => {
                self.0.remove(&(machine.to_vec(), input.opaque(MAX_PATH_BYTES)?.to_vec()));
            }
            (UMNTALL, _) => self.0.retain(|(mounter, _)| mounter != machine),
            (EXPORT, _) | (EXPORTALL, 1 | 2) => {
                // One export, with no list of groups, and no export after it.
                out.bool(true).opaque(b"/").bool(false).bool(false);
            }
            (PATHCONF, 2) => pathconf(fs, input.opaque(MAX_PATH_BYTES)?, out),
            _ => return Err(Refusal::Procedure),
        }
        Ok(())
    }

    fn dump(&self, max_list_bytes: usize, out: &mut Output<'_>) {
        let limit = out.position() + max_list_bytes;
        for (machine, path) in &self.0 {
            let start = out.position();
            if out.bool(true).opaque(machine).opaque(path).position() > limit {
                out.rewind(start);
                break;
            }
        }
        out.bool(false);
    }

    fn mount(
        &mut self,
        fs: &impl FileSystem,
        header: &Header<'_>,
        path: &[u8],
        out: &mut Output<'_>,
    ) {
        match fs.mount(path) {
            Ok(handle) => {
                if self.0.len() < MAX_LISTED {
                    self.0.insert((header.machine.to_vec(), path.to_vec()));
                }
                out.u32(Status::OK.0);
                match header.version {
                    LAST_VERSION => out.opaque(&handle).u32(2).u32(AUTH_SYS).u32(AUTH_NONE),
                    _ => out.bytes(&handle),
                }
            }
            Err(status) => out.u32(status.0),
        };
    }
}

/// `ppathcnf`, which has no status: the lowest bit of its mask says that the call failed.
fn pathconf(fs: &impl FileSystem, path: &[u8], out: &mut Output<'_>) {
    let (terminal_line, terminal_input, pipe_buffer, disabling_character) = (0, 0, 0, 0);
    out.u32(MAX_LINKS).u32(terminal_line).u32(terminal_input);
    out.u32(MAX_NAME_BYTES as u32).u32(nfs2::MAX_PATH_BYTES as u32).u32(pipe_buffer);
    let (filler, mask) = (0, [NO_TRUNCATION | u32::from(fs.mount(path).is_err()), 0]);
    out.u32(disabling_character).u32(filler).u32(mask[0]).u32(mask[1]);
}
