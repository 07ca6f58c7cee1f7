//! The quirks and faults that change NFSv3's calls and results (RFC 1813).

mod arguments;
mod handles;
mod results;

use std::sync::{Arc, Mutex};

use self::handles::Handles;
use super::message::NFS_PROGRAM;
use super::{Call, Injector, Proxy, Rewriter};
use crate::PROCEDURES;

pub const NOSPC: u32 = 28;
pub const DQUOT: u32 = 69;
const STALE: u32 = 70;
pub const NOTSUPP: u32 = 10_004;
pub const JUKEBOX: u32 = 10_008;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Quirk {
    /// Optional attributes are left out, but for those of a listing's entries.
    NoAttributes,
    /// A call that makes something returns no handle.
    NoNewHandle,
    NoEntryAttributes,
    NoEntryHandle,
    /// A page of a listing holds only a few names.
    SmallPage,
    /// Handles have every length from 1 to 64 bytes. Its chance must be 1.
    OddHandles,
    ShortRead,
    ShortWrite,
    /// A WRITE succeeds, with a count of 0.
    EmptyWrite,
    /// FSINFO gives this for `rtmax` and `wtmax`.
    TransferLimit(u32),
    /// A call of this procedure is not run, and gets this status.
    Refuse(&'static str, u32),
    /// The same for any procedure.
    RefuseAny(u32),
    /// A handle, or the data of a READ, claims to be 2 GiB long.
    HugeLength,
    /// A listing never ends. Its names start like this, and do not exist.
    EndlessListing(&'static str),
}

/// A proxy's hold on NFSv3.
#[derive(Clone)]
pub struct Nfs3 {
    pub quirks: Injector<Quirk>,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    handles: Handles,
    restarts: u8,
    longest_transfer_bytes: u32,
}

impl Nfs3 {
    pub fn within(proxy: &Proxy, seed: u64) -> Nfs3 {
        let nfs3 = Nfs3 { quirks: Injector::new(seed), state: Arc::default() };
        proxy.rewrite_with(nfs3.clone());
        nfs3
    }

    /// Changes the write verifier, and makes stale every handle that [`Quirk::OddHandles`] gave out.
    pub fn restart(&self) {
        let mut state = self.state.lock().unwrap();
        state.restarts = state.restarts.wrapping_add(1);
        state.handles.forget();
    }

    /// The most that a READ or a WRITE has asked to move.
    pub fn longest_transfer_bytes(&self) -> u32 {
        self.state.lock().unwrap().longest_transfer_bytes
    }
}

/// The call's name, if it is of NFSv3 and has arguments.
fn procedure(call: &Call) -> Option<&'static str> {
    let is_ours = (call.program, call.version) == (NFS_PROGRAM, 3) && call.procedure > 0;
    is_ours.then(|| PROCEDURES[call.procedure as usize])
}

impl Rewriter for Nfs3 {
    fn call(&mut self, call: &mut Call) -> Option<Vec<u8>> {
        let state = &mut self.state.lock().unwrap();
        arguments::rewrite(procedure(call)?, &mut call.arguments, &self.quirks, state)
    }

    fn results(&mut self, call: &Call, results: &mut Vec<u8>) {
        if let Some(procedure) = procedure(call) {
            let state = &mut self.state.lock().unwrap();
            *results = results::rewrite(procedure, results, &self.quirks, state);
        }
    }
}
