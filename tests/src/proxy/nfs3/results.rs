//! Changing results on their way back.

use super::{Injector, Quirk, State};
use crate::proxy::message::{Reader, opaque, set_word, words};

const ATTRIBUTES_BYTES: usize = 84;
const EARLIER_ATTRIBUTES_BYTES: usize = 24;
const HUGE_LENGTH: u32 = 1 << 31;

#[derive(Clone, Copy)]
enum Part {
    /// `post_op_attr`
    After,
    /// `pre_op_attr`
    Before,
    Handle,
    /// `post_op_fh3`
    NewHandle,
    Entries,
}

/// The parts that follow the status, as far as they matter here.
fn parts(procedure: &str, is_ok: bool) -> &'static [Part] {
    use Part::{After, Before, Entries, Handle, NewHandle};
    match (procedure, is_ok) {
        ("getattr", _) => &[],
        ("lookup", true) => &[Handle, After, After],
        ("create" | "mkdir" | "symlink" | "mknod", true) => &[NewHandle, After, Before, After],
        ("create" | "mkdir" | "symlink" | "mknod", false)
        | ("setattr" | "write" | "remove" | "rmdir" | "commit", _) => &[Before, After],
        ("rename", _) => &[Before, After, Before, After],
        ("link", _) => &[After, Before, After],
        ("readdir" | "readdirplus", true) => &[After, Entries],
        _ => &[After],
    }
}

pub(super) fn failure(procedure: &str, status: u32) -> Vec<u8> {
    [words(&[status]), vec![0; 4 * parts(procedure, false).len()]].concat()
}

pub(super) fn rewrite(
    procedure: &str,
    results: &[u8],
    quirks: &Injector<Quirk>,
    state: &mut State,
) -> Vec<u8> {
    let mut copier = Copier { input: Reader(results), out: Vec::new(), quirks, state };
    let is_ok = copier.word() == 0;
    for part in parts(procedure, is_ok) {
        match part {
            Part::After => copier.optional(ATTRIBUTES_BYTES, Quirk::NoAttributes),
            Part::Before => copier.optional(EARLIER_ATTRIBUTES_BYTES, Quirk::NoAttributes),
            Part::Handle => copier.handle(),
            Part::NewHandle => copier.optional_handle(Quirk::NoNewHandle),
            Part::Entries => copier.entries(procedure == "readdirplus"),
        }
    }
    let mut rest = copier.input.0.to_vec();
    match procedure {
        _ if !is_ok => {}
        // The verifier comes last.
        "write" | "commit" => *rest.last_mut().expect("a verifier") ^= copier.state.restarts,
        "read" if quirks.fires(Quirk::HugeLength) => {
            [0, 8].into_iter().for_each(|at| set_word(&mut rest, at, HUGE_LENGTH));
        }
        "fsinfo" => {
            let limit = quirks.first(|quirk| matches!(quirk, Quirk::TransferLimit(_)));
            if let Some(Quirk::TransferLimit(bytes)) = limit {
                // rtmax, rtpref, wtmax and wtpref.
                [0, 4, 12, 16].into_iter().for_each(|at| set_word(&mut rest, at, bytes));
            }
        }
        _ => {}
    }
    [copier.out, rest].concat()
}

struct Copier<'a> {
    input: Reader<'a>,
    out: Vec<u8>,
    quirks: &'a Injector<Quirk>,
    state: &'a mut State,
}

impl Copier<'_> {
    fn copy(&mut self, len: usize) {
        self.out.extend(self.input.take(len));
    }

    fn word(&mut self) -> u32 {
        let word = self.input.word();
        self.out.extend(words(&[word]));
        word
    }

    /// Copies the flag of an optional item. Returns `None` if there is none, else whether it stays.
    fn flag(&mut self, omission: Quirk) -> Option<bool> {
        let stays = (self.input.word() == 1).then(|| !self.quirks.fires(omission));
        self.out.extend(words(&[u32::from(stays == Some(true))]));
        stays
    }

    fn optional(&mut self, len: usize, omission: Quirk) {
        match self.flag(omission) {
            Some(true) => self.copy(len),
            Some(false) => _ = self.input.take(len),
            None => {}
        }
    }

    fn optional_handle(&mut self, omission: Quirk) {
        match self.flag(omission) {
            Some(true) => self.handle(),
            Some(false) => _ = self.input.opaque(),
            None => {}
        }
    }

    fn handle(&mut self) {
        let handle = self.input.opaque();
        let mut encoded = match self.quirks.fires(Quirk::OddHandles) {
            true => opaque(&self.state.handles.alias(handle, self.quirks)),
            false => opaque(handle),
        };
        if self.quirks.fires(Quirk::HugeLength) {
            set_word(&mut encoded, 0, HUGE_LENGTH);
        }
        self.out.extend(encoded);
    }

    fn entries(&mut self, is_plus: bool) {
        let (verifier_bytes, file_id_bytes, cookie_bytes) = (8, 8, 8);
        self.copy(verifier_bytes);
        while self.word() == 1 {
            self.copy(file_id_bytes);
            self.out.extend(opaque(self.input.opaque()));
            self.copy(cookie_bytes);
            if is_plus {
                self.optional(ATTRIBUTES_BYTES, Quirk::NoEntryAttributes);
                self.optional_handle(Quirk::NoEntryHandle);
            }
        }
    }
}
