//! Refusing a file set that the server could not hold.

use nfsload_rpc::fs::{Body, Request, Space};
use nfsload_workload::units::format_size;
use nfsload_workload::{Layout, Workload};

use super::Session;
use crate::{Error, Share};

/// What a file costs a server beyond its size, on average: half a block.
const SLACK_BYTES_PER_FILE: u64 = 2048;
/// How much of what is free an advised size takes at most.
const ADVISED_SHARE: f64 = 0.9;

impl Session {
    pub(super) fn check_space(
        &self,
        target: usize,
        layout: &Layout,
        is_ahead: bool,
    ) -> Result<(), Error> {
        let export = &self.exports[target];
        let root = export.mounted.root.clone();
        let space = self.call(target, "learn the free space", move |caller| {
            caller.call(Request::Fsstat { file: &root }, &[], |reply| {
                if let Body::Space(space) = reply.body { Some(space) } else { None }
            })
        })?;
        let (workload, earlier_files) = (
            &self.settings.workload,
            export.work_dir.as_ref().map_or(0, |work_dir| work_dir.marker.files),
        );
        // Until the others begin to fill it, a rank may count on only its own part of the room.
        let Share { ranks, has_common_servers, .. } = self.settings.share;
        let rivals = if has_common_servers && is_ahead { ranks.into() } else { 1 };
        let free_files = space.free_files.map(|files| files / rivals);
        let space = Space { free_bytes: space.free_bytes / rivals, free_files, ..space };
        let Some((lacking, fitting)) = shortage(workload, layout, earlier_files, space) else {
            return Ok(());
        };
        let scales = workload.file_count(Some(1.0)) != workload.file_count(Some(1e9));
        let lower = if scales { "the rate, with which the set scales" } else { "--file-size" };
        let remedy = match fitting * self.parts() {
            0 => "Free some space, or lower --files and --file-size".into(),
            fitting => {
                format!("Fix a smaller size with --files {fitting} or less, or lower {lower}")
            }
        };
        let (files, target) = (layout.files(), &self.settings.targets[target]);
        Err(Error::Failed(format!(
            "the set of {files} files on {target} needs {lacking}. {remedy}."
        )))
    }
}

/// What is lacking, and how many files would fit.
fn shortage(
    workload: &Workload,
    layout: &Layout,
    earlier_files: u32,
    space: Space,
) -> Option<(String, u64)> {
    let (bytes, inodes) = needs(workload, layout, earlier_files);
    // A server that reports no size at all does not know it.
    let free_bytes = if space.total_bytes > 0 { space.free_bytes } else { u64::MAX };
    let free_files = space.free_files.unwrap_or(u64::MAX);
    let lacking = if bytes > free_bytes {
        format!("{} more space, and only {} is free", format_size(bytes), format_size(free_bytes))
    } else if inodes > free_files {
        format!("{inodes} more inodes, and only {free_files} are free")
    } else {
        return None;
    };
    // Some inodes are needed whatever the count of files, so that is found by bisection.
    let (mut fitting, mut too_many) = (0, layout.files());
    while too_many - fitting > 1 {
        let files = fitting.midpoint(too_many);
        let (bytes, inodes) = needs(workload, &Layout::new(workload, files), earlier_files);
        let fits = |needed: u64, free: u64| needed as f64 <= ADVISED_SHARE * free as f64;
        *(if fits(bytes, free_bytes) && fits(inodes, free_files) {
            &mut fitting
        } else {
            &mut too_many
        }) = files;
    }
    Some((lacking, fitting.into()))
}

/// The bytes and the inodes that the set has yet to take.
fn needs(workload: &Workload, layout: &Layout, earlier_files: u32) -> (u64, u64) {
    let new_files = u64::from(layout.files().saturating_sub(earlier_files));
    let growth_percent = if workload.appends() { workload.changes.growth_percent } else { 0.0 };
    let file_sizes = new_files as f64 + f64::from(layout.working_files()) * growth_percent / 100.0;
    let bytes = ((file_sizes * workload.files.mean_bytes()) as u64)
        .saturating_add(new_files * SLACK_BYTES_PER_FILE);
    (bytes, layout.inodes() + layout.temp_directories() - u64::from(layout.files()) + new_files)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_size_that_is_advised_fits() {
        let workload = Workload::built_in("laddis").unwrap();
        let check = |files, space| shortage(&workload, &Layout::new(&workload, files), 0, space);
        for (free_bytes, free_files, word) in
            [(1 << 30, None, "space"), (1 << 40, Some(5000), "inodes")]
        {
            let space = Space { total_bytes: 1 << 41, free_bytes, free_files };
            let (lacking, fitting) = check(100_000, space).unwrap();
            assert!(lacking.contains(word), "{lacking}");
            assert_eq!(check(fitting as u32, space), None);
            assert!(check(fitting as u32 * 5 / 4, space).is_some());
        }
    }
}
