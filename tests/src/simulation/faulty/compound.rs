//! Where things lie in the client's COMPOUNDs, which have no credential or tag, and in their replies.

use std::ops::Range;

use nfsload_server::Responder;

use super::{ARGUMENTS_AT, STATUS_AT, word};

pub(super) const CLOSE: u32 = 4;
pub(super) const DELEGRETURN: u32 = 8;
pub(super) const GETFH: u32 = 10;
pub(super) const LOOKUP: u32 = 15;
pub(super) const READ: u32 = 25;
pub(super) const WRITE: u32 = 38;
pub(super) const BIND_CONN_TO_SESSION: u32 = 41;
pub(super) const CREATE_SESSION: u32 = 43;
pub(super) const DESTROY_SESSION: u32 = 44;
pub(super) const SEQUENCE: u32 = 53;

/// In a call. The session is that of its first operation, and the handle that of its second.
const COUNT_AT: usize = ARGUMENTS_AT + 8;
const FIRST_AT: usize = ARGUMENTS_AT + 12;
pub(super) const SESSION: Range<usize> = 56..72;
const HANDLE: Range<usize> = 96..128;
const READ_COUNT_AT: usize = 156;
const WRITE_COUNT_AT: usize = 160;
const WRITE_TRAILER_BYTES: usize = 16;
/// In a reply.
const DONE_AT: usize = STATUS_AT + 8;
pub(super) const FIRST_STATUS_AT: usize = 40;
pub(super) const GRANTED_SESSION: Range<usize> = 44..60;
pub(super) const TARGET_SLOT_AT: usize = 72;
pub(super) const GRANTED_SLOTS_AT: usize = 88;
pub(super) const COMMITTED_AT: usize = 100;
pub(super) const FOUND_HANDLE: Range<usize> = 108..140;

pub(super) fn set_word(bytes: &mut [u8], offset: usize, value: u32) {
    bytes[offset..][..4].copy_from_slice(&value.to_be_bytes());
}

pub(super) fn count(call: &[u8]) -> u32 {
    word(call, COUNT_AT)
}

pub(super) fn first(call: &[u8]) -> u32 {
    word(call, FIRST_AT)
}

/// The handle of a call on a file, and the operation that follows it.
pub(super) fn on_file(call: &[u8]) -> Option<(&[u8], u32)> {
    (count(call) > 2).then(|| (&call[HANDLE], word(call, HANDLE.end)))
}

/// Runs only the first `count` operations.
pub(super) fn run_first(count: u32, call: &[u8], responder: &mut Responder) -> Vec<u8> {
    let (mut call, mut reply) = (call.to_vec(), Vec::new());
    set_word(&mut call, COUNT_AT, count);
    assert!(responder.answer(&call, &mut reply), "the client sent no RPC call");
    reply
}

/// The number of an operation, which shows where the null back end's reply grows by it.
pub(super) fn operation(index: u32, call: &[u8], null: &mut Responder) -> u32 {
    word(&run_first(index + 1, call, null), run_first(index, call, null).len())
}

/// Adds an operation that failed, unless one has already.
pub(super) fn add_failure(reply: &mut Vec<u8>, operation: u32, status: u32) {
    if word(reply, STATUS_AT) == 0 {
        let done = word(reply, DONE_AT);
        set_word(reply, STATUS_AT, status);
        set_word(reply, DONE_AT, done + 1);
        reply.extend([operation, status].map(u32::to_be_bytes).concat());
    }
}

/// A call that ends `session`, with the header of `call`.
pub(super) fn destruction(call: &[u8], session: &[u8]) -> Vec<u8> {
    [&call[..FIRST_AT], &DESTROY_SESSION.to_be_bytes(), session].concat()
}

/// It asks for about half the data, if it is a READ or a WRITE.
pub(super) fn shortened(call: &[u8]) -> Vec<u8> {
    let mut short = call.to_vec();
    match on_file(call) {
        Some((_, READ)) => {
            set_word(&mut short, READ_COUNT_AT, word(call, READ_COUNT_AT).div_ceil(2))
        }
        Some((_, WRITE)) => {
            let half = word(call, WRITE_COUNT_AT).div_ceil(2);
            set_word(&mut short, WRITE_COUNT_AT, half);
            let end = WRITE_COUNT_AT + 4 + half.next_multiple_of(4) as usize;
            short.drain(end..call.len() - WRITE_TRAILER_BYTES);
        }
        _ => {}
    }
    short
}
