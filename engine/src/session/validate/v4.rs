//! Checks of the operations that only NFSv4 has.

use nfsload_rpc::fs::{Extent, Stability, Status, V4Request};
use nfsload_rpc::nfs41::v42::{Segment, V4Body};

use super::probe::{Checked, File, Probe, noise, require, same};
use crate::session::caller::{CallError, at};

/// A multiple of any file system's block.
const BLOCK: usize = 128 << 10;
/// Room for a few of the names below, so that listing them takes several pages.
const LIST_BYTES: u32 = 128;

/// Twice, since state that the first call left behind would show in the second.
fn twice(probe: &mut Probe<'_, '_>, request: fn(&[u8]) -> V4Request<'_>) -> Checked {
    let file = probe.file("file", 100)?;
    for _ in 0..2 {
        probe.caller.perform_v4(request(&file.handle), Some(at(&probe.dir, "file")))?;
    }
    probe.is_intact(&file)
}

pub(super) fn open(probe: &mut Probe<'_, '_>) -> Checked {
    twice(probe, |file| V4Request::Open { file })
}

pub(super) fn lock(probe: &mut Probe<'_, '_>) -> Checked {
    twice(probe, |file| V4Request::Lock { file })
}

/// Data in its first 100 bytes and from the third block on. A server need not keep the gap a hole.
fn sparse_file(probe: &mut Probe<'_, '_>) -> Checked<File> {
    let mut file = probe.file("sparse", 100)?;
    probe.write(&mut file, 2 * BLOCK, 5000, Stability::FileSync)?;
    Ok(file)
}

pub(super) fn read_plus(probe: &mut Probe<'_, '_>) -> Checked {
    let (file, mut found) = (sparse_file(probe)?, Vec::new());
    let size = file.content.len();
    loop {
        let (start, len) = (found.len(), probe.read_bytes.min(BLOCK / 2));
        let request =
            V4Request::ReadPlus { file: &file.handle, offset: start as u64, len: len as u32 };
        let eof = probe.caller.call_v4(request, None, |body, eof| {
            let V4Body::Segments(segments) = body else { return None };
            found.truncate(start);
            for Segment { offset, len: segment_len, data } in segments {
                let end = offset.saturating_add(segment_len).min((start + len) as u64);
                match data {
                    Some(data) => {
                        found.extend(data.get(found.len().checked_sub(offset as usize)?..)?)
                    }
                    None => found.resize(found.len().max(end as usize), 0),
                }
            }
            Some(eof)
        })?;
        require(found.len() <= size, format!("it read {} bytes of a file of {size}", found.len()))?;
        if let Some(byte) = found.iter().zip(&file.content).position(|(found, ours)| found != ours)
        {
            return require(
                false,
                format!("wrong data: byte {byte} differs from what was written"),
            );
        }
        if eof {
            return same("the length read before the end was reported", found.len(), size);
        }
        require(found.len() > start, format!("it returned nothing at {start}, and no end"))?;
    }
}

pub(super) fn seek(probe: &mut Probe<'_, '_>) -> Checked {
    let file = sparse_file(probe)?;
    let (second, size) = (2 * BLOCK as u64, file.content.len() as u64);
    for (offset, hole, allowed) in [
        (7, false, 7..=7),
        (BLOCK as u64, false, BLOCK as u64..=second),
        (0, true, 100..=size),
        (second, true, size..=size),
    ] {
        let request = V4Request::Seek { file: &file.handle, offset, hole };
        let found = probe.caller.call_v4(request, None, |body, _| match body {
            V4Body::Sought { offset, .. } => Some(offset),
            _ => None,
        })?;
        let is_in_data = hole && (second..size).contains(&found);
        let what = if hole { "a hole" } else { "data" };
        require(
            allowed.contains(&found) && !is_in_data,
            format!("from {offset}, it found {what} at {found}, where there can be none"),
        )?;
    }
    Ok(())
}

pub(super) fn allocate(probe: &mut Probe<'_, '_>) -> Checked {
    let mut file = probe.file("file", 5000)?;
    let request = V4Request::Allocate { file: &file.handle, offset: 1000, len: 19_000 };
    probe.caller.perform_v4(request, None)?;
    file.content.resize(20_000, 0);
    probe.is_intact(&file)
}

pub(super) fn deallocate(probe: &mut Probe<'_, '_>) -> Checked {
    let mut file = probe.file("file", 20_000)?;
    let request = V4Request::Deallocate { file: &file.handle, offset: 1000, len: 14_000 };
    probe.caller.perform_v4(request, None)?;
    file.content[1000..15_000].fill(0);
    probe.is_intact(&file)
}

pub(super) fn copy(probe: &mut Probe<'_, '_>) -> Checked {
    let (source, mut file) = (probe.file("source", 20_000)?, probe.file("file", 5000)?);
    let (mut done, len) = (0, 15_000);
    while done < len {
        let request = V4Request::Copy(Extent {
            source: &source.handle,
            source_offset: 300 + done,
            file: &file.handle,
            offset: 1000 + done,
            len: len - done,
        });
        let (copied, stable) = probe.caller.call_v4(request, None, |body, _| match body {
            V4Body::Copied { len, stable } => Some((len, stable)),
            _ => None,
        })?;
        let claim = format!("a COPY of {} bytes claims to have copied {copied}", len - done);
        require((1..=len - done).contains(&copied), claim)?;
        require(stable, "its verifier differs from that of the COMMIT in the same call")?;
        done += copied;
    }
    file.content.splice(1000.., source.content[300..15_300].iter().copied());
    probe.is_intact(&file)?;
    probe.is_intact(&source)
}

pub(super) fn clone(probe: &mut Probe<'_, '_>) -> Checked {
    let (mut source, mut file) = (probe.file("source", BLOCK)?, probe.file("file", 100)?);
    probe.caller.perform_v4(
        V4Request::Clone(Extent {
            source: &source.handle,
            source_offset: 0,
            file: &file.handle,
            offset: 0,
            len: BLOCK as u64,
        }),
        None,
    )?;
    file.content = source.content.clone();
    probe.write(&mut source, 10, 100, Stability::FileSync)?;
    probe.is_intact(&file)?;
    probe.is_intact(&source)
}

fn set(probe: &mut Probe<'_, '_>, file: &File, name: &str, len: usize) -> Checked<Vec<u8>> {
    let value = noise(len);
    let request = V4Request::Setxattr { file: &file.handle, name: name.as_bytes(), value: &value };
    probe.caller.perform_v4(request, None)?;
    Ok(value)
}

fn get(probe: &mut Probe<'_, '_>, file: &File, name: &str) -> Checked<Option<Vec<u8>>> {
    let request = V4Request::Getxattr { file: &file.handle, name: name.as_bytes() };
    let value = probe.caller.call_v4(request, None, |body, _| match body {
        V4Body::Value(value) => Some(value.to_vec()),
        _ => None,
    });
    match value {
        Err(error) if error.is(Status::NOXATTR) => Ok(None),
        value => Ok(Some(value?)),
    }
}

pub(super) fn getxattr(probe: &mut Probe<'_, '_>) -> Checked {
    let file = probe.file("file", 0)?;
    same("an attribute that was never set", get(probe, &file, "one")?, None)?;
    let value = set(probe, &file, "one", 13)?;
    same("the value", get(probe, &file, "one")?, Some(value))
}

pub(super) fn setxattr(probe: &mut Probe<'_, '_>) -> Checked {
    let file = probe.file("file", 0)?;
    let other = set(probe, &file, "other", 8)?;
    for len in [40, 3] {
        let value = set(probe, &file, "one", len)?;
        same("the value", get(probe, &file, "one")?, Some(value))?;
    }
    same("another attribute's value", get(probe, &file, "other")?, Some(other))
}

pub(super) fn listxattrs(probe: &mut Probe<'_, '_>) -> Checked {
    let file = probe.file("file", 0)?;
    let names: Vec<_> = (10..22).map(|number| format!("attribute-{number}")).collect();
    names.iter().try_for_each(|name| set(probe, &file, name, 1).map(drop))?;
    let (mut listed, mut cookie) = (Vec::new(), 0);
    for _ in 0..=names.len() {
        let request = V4Request::Listxattrs { file: &file.handle, cookie, max_bytes: LIST_BYTES };
        let eof = probe.caller.call_v4(request, None, |body, _| {
            let V4Body::Names { names, cookie: next, eof } = body else { return None };
            listed.extend(names.map(|name| String::from_utf8_lossy(name).into_owned()));
            cookie = next;
            Some(eof)
        })?;
        if eof {
            listed.sort();
            return same("the list", listed, names);
        }
    }
    require(false, "the list has more pages than there are names")
}

pub(super) fn removexattr(probe: &mut Probe<'_, '_>) -> Checked {
    let file = probe.file("file", 0)?;
    let (_, other) = (set(probe, &file, "one", 8)?, set(probe, &file, "other", 8)?);
    let request = V4Request::Removexattr { file: &file.handle, name: b"one" };
    probe.caller.perform_v4(request, None)?;
    same("the removed attribute", get(probe, &file, "one")?, None)?;
    same("another attribute's value", get(probe, &file, "other")?, Some(other))?;
    let again = match probe.caller.perform_v4(request, None) {
        Ok(()) => Status::OK,
        Err(CallError::Status(_, status)) => status,
        Err(error) => return Err(error.into()),
    };
    require(again == Status::NOXATTR, format!("a second one gave {again}, and should give NOXATTR"))
}
