//! Changing a call on its way to the server, or answering it.

use super::results::failure;
use super::{Injector, Quirk, STALE, State};
use crate::proxy::message::{Reader, opaque, set_word, word_at, words};

/// Room for one entry of READDIRPLUS with the longest name.
const SMALL_PAGE_BYTES: u32 = 520;
const ENDLESS_PAGE_NAMES: u32 = 16;

/// Returns results, if the server is not to see the call.
pub(super) fn rewrite(
    procedure: &str,
    arguments: &mut Vec<u8>,
    quirks: &Injector<Quirk>,
    state: &mut State,
) -> Option<Vec<u8>> {
    let answers = |quirk| match quirk {
        Quirk::Refuse(refused, _) => refused == procedure,
        Quirk::RefuseAny(_) => true,
        Quirk::EndlessListing(_) => procedure.starts_with("readdir"),
        _ => false,
    };
    let Some((handles, mut rest)) = split_after_handles(procedure, arguments, state) else {
        return Some(failure(procedure, STALE));
    };
    match quirks.first(answers) {
        Some(Quirk::Refuse(_, status) | Quirk::RefuseAny(status)) => {
            return Some(failure(procedure, status));
        }
        // The low half of the cookie is all that a test gets through.
        Some(Quirk::EndlessListing(stem)) => {
            return Some(endless_page(procedure, stem, word_at(&rest, 4)));
        }
        _ => {}
    }
    match procedure {
        "read" | "write" => shorten_transfer(procedure, &mut rest, quirks, state),
        "readdir" | "readdirplus" if quirks.fires(Quirk::SmallPage) => {
            let at = rest.len() - 4;
            set_word(&mut rest, at, SMALL_PAGE_BYTES);
        }
        _ => {}
    }
    *arguments = [handles, rest].concat();
    None
}

/// The first part has the server's own handles. `None` if one is stale.
fn split_after_handles(
    procedure: &str,
    arguments: &[u8],
    state: &State,
) -> Option<(Vec<u8>, Vec<u8>)> {
    let mut input = Reader(arguments);
    let mut head = opaque(state.handles.original(input.opaque())?);
    if procedure == "rename" {
        head.extend(opaque(input.opaque()));
    }
    if matches!(procedure, "rename" | "link") {
        head.extend(opaque(state.handles.original(input.opaque())?));
    }
    Some((head, input.0.into()))
}

/// `rest` is the offset, the count, and for a WRITE the stability and the data.
fn shorten_transfer(
    procedure: &str,
    rest: &mut Vec<u8>,
    quirks: &Injector<Quirk>,
    state: &mut State,
) {
    let count = word_at(rest, 8);
    state.longest_transfer_bytes = state.longest_transfer_bytes.max(count);
    let applies = |quirk| match quirk {
        Quirk::ShortRead => procedure == "read" && count > 1,
        Quirk::ShortWrite => procedure == "write" && count > 1,
        Quirk::EmptyWrite => procedure == "write",
        _ => false,
    };
    let count = match quirks.first(applies) {
        None => return,
        Some(Quirk::EmptyWrite) => 0,
        Some(_) => quirks.within(1..count as usize),
    };
    set_word(rest, 8, count as u32);
    if procedure == "write" {
        let data = opaque(&rest[20..][..count]);
        rest.splice(16.., data);
    }
}

fn endless_page(procedure: &str, stem: &str, cookie: u32) -> Vec<u8> {
    // The status, no attributes, and the verifier.
    let mut page = words(&[0; 4]);
    for cookie in cookie + 1..=cookie + ENDLESS_PAGE_NAMES {
        page.extend(words(&[1, 0, cookie]));
        page.extend(opaque(format!("{stem}{cookie}").as_bytes()));
        page.extend(words(&[0, cookie]));
        if procedure == "readdirplus" {
            page.extend(words(&[0, 0]));
        }
    }
    page.extend(words(&[0, 0]));
    page
}
