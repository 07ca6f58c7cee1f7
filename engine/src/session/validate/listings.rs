//! Checks of directory listings.

use std::collections::BTreeMap;

use nfsload_rpc::fs::{FileKind, Op, Page, Status};

use super::probe::{CheckFailure, Checked, Probe, require, same};
use crate::session::caller::listing_request;

/// The names alone take more than two pages.
const FILES: usize = 100;
const PAGE_BYTES: u32 = 2048;

pub(super) fn readdir(probe: &mut Probe<'_, '_>) -> Checked {
    lists(probe, Op::Readdir)
}

pub(super) fn readdirplus(probe: &mut Probe<'_, '_>) -> Checked {
    lists(probe, Op::Readdirplus)
}

fn lists(probe: &mut Probe<'_, '_>, op: Op) -> Checked {
    let mut unlisted = BTreeMap::new();
    for number in 0..FILES {
        let name = format!("{number}-{}", "n".repeat(30 + number % 23));
        let file = probe.file(&name, number % 4)?;
        unlisted.insert(name, file);
    }
    let mut entries = Vec::new();
    let pages = probe.caller.list(&probe.dir, op, PAGE_BYTES, |entry| {
        let name = String::from_utf8_lossy(entry.name).into_owned();
        if name != "." && name != ".." {
            entries.push((name, entry.attrs, entry.handle.map(<[u8]>::to_vec)));
        }
        entries.len() <= FILES
    })?;
    for (name, attrs, handle) in entries {
        let file = unlisted.remove(&name).ok_or_else(|| {
            CheckFailure::Wrong(format!("{name:?} is listed twice, or was never made"))
        })?;
        // READDIRPLUS may leave out either.
        let by_handle = handle.map(|handle| probe.caller.getattr(&handle)).transpose()?;
        if attrs.or(by_handle).is_none() {
            continue;
        }
        let id = probe.caller.getattr(&file.handle)?.file_id;
        for attrs in attrs.into_iter().chain(by_handle) {
            same("a listed file's type", attrs.kind, FileKind::Regular)?;
            same("a listed file's size", attrs.size, file.content.len() as u64)?;
            same("a listed file's id", attrs.file_id, id)?;
        }
    }
    if let Some(name) = unlisted.keys().next() {
        let count = unlisted.len();
        return Err(CheckFailure::Wrong(format!(
            "the listing lacks {count} names, such as {name:?}"
        )));
    }
    require(pages > 1, format!("a reply is longer than the {PAGE_BYTES} bytes asked for"))?;
    let file = probe.file("file", 0)?.handle;
    let page = Page { dir: &file, cookie: 0, verifier: 0, max_bytes: PAGE_BYTES };
    probe.refuses("a regular file", listing_request(op, page), &[Status::NOTDIR])
}
