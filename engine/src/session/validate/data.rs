//! Checks of a file's contents.

use nfsload_rpc::fs::{Body, Change, Request, Stability};

use super::probe::{CheckFailure, Checked, Probe, same};

/// A verifier changes when the server restarts, which it won't do this often in a row.
const COMMIT_ATTEMPTS: usize = 3;

pub(super) fn read(probe: &mut Probe<'_, '_>) -> Checked {
    let most = probe.read_bytes;
    let file = probe.file("file", 2 * most + 9001)?;
    let ranges = [(0, 1), (1, 2), (3, 509), (4095, 2), (4096, 4096), (8191, 810), (5, most)];
    for (offset, len) in ranges {
        probe.read(&file, offset, len)?;
    }
    probe.is_intact(&file)
}

pub(super) fn read_at_end(probe: &mut Probe<'_, '_>) -> Checked {
    let file = probe.file("file", 1001)?;
    for (offset, len) in [(1000, 1), (900, 500), (1001, 100), (20_000, 100)] {
        probe.read(&file, offset, len)?;
    }
    let empty = probe.file("empty", 0)?;
    probe.read(&empty, 0, 100)
}

pub(super) fn append(probe: &mut Probe<'_, '_>) -> Checked {
    let mut file = probe.file("file", 0)?;
    for stability in [Stability::FileSync, Stability::DataSync] {
        for len in [1, 2, 4093, probe.write_bytes] {
            let end = file.content.len();
            probe.write(&mut file, end, len, stability)?;
        }
        probe.is_intact(&file)?;
    }
    Ok(())
}

pub(super) fn overwrite(probe: &mut Probe<'_, '_>) -> Checked {
    let (mut file, neighbour) = (probe.file("file", 20_000)?, probe.file("neighbour", 5000)?);
    for (offset, len) in [(0, 1), (4095, 2), (8192, 4096), (701, 7001), (19_990, 30)] {
        probe.write(&mut file, offset, len, Stability::FileSync)?;
        probe.is_intact(&file)?;
    }
    probe.is_intact(&neighbour)
}

pub(super) fn gap(probe: &mut Probe<'_, '_>) -> Checked {
    let mut file = probe.file("file", 100)?;
    probe.write(&mut file, 20_001, 100, Stability::FileSync)?;
    probe.is_intact(&file)
}

pub(super) fn resize(probe: &mut Probe<'_, '_>) -> Checked {
    let mut file = probe.file("file", 10_000)?;
    for size in [4097, 12_000, 0] {
        let change = Change { size: Some(size), ..Change::default() };
        let request = Request::Setattr { file: &file.handle, change };
        if let Some(attrs) = probe.caller.call(request, &[], |reply| Some(reply.attrs))? {
            same("the size in SETATTR's reply", attrs.size, size)?;
        }
        file.content.resize(size as usize, 0);
        probe.is_intact(&file)?;
    }
    Ok(())
}

pub(super) fn commit(probe: &mut Probe<'_, '_>) -> Checked {
    let mut file = probe.file("file", 0)?;
    'ranges: for (offset, len, committed_len) in [(0, 30_000, 0), (4096, 5000, 5000)] {
        for _ in 0..COMMIT_ATTEMPTS {
            let verifiers = probe.write(&mut file, offset, len, Stability::Unstable)?;
            let request =
                Request::Commit { file: &file.handle, offset: offset as u64, len: committed_len };
            let committed = probe.caller.call(request, &[], |reply| match reply.body {
                Body::Committed { verifier } => Some(verifier),
                _ => None,
            })?;
            if verifiers.iter().all(|&verifier| verifier == committed) {
                probe.is_intact(&file)?;
                continue 'ranges;
            }
        }
        return Err(CheckFailure::Wrong(
            "COMMIT's verifier never matches that of the WRITEs".into(),
        ));
    }
    Ok(())
}
