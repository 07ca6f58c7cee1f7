//! What NFSv4's open files did to a load.

use nfsload_rpc::fs::Operation;

use super::Evidence;
use crate::number::{count, fraction, percent};

/// The share of READs and WRITEs that may wait for an OPEN without a warning.
const REOPENED: f64 = 0.01;
const ON_OPEN_FILES: [&str; 9] =
    ["read", "write", "lock", "read_plus", "seek", "allocate", "deallocate", "copy", "clone"];

impl Evidence<'_> {
    /// Where to look for the cause of failed calls.
    pub(super) fn advice_on_failures(&self) -> &'static str {
        let has = |status| self.measured.failures.contains_key(status);
        if self.measured.is_v4 && ["IO", "RESOURCE", "SERVERFAULT"].into_iter().any(has) {
            "The server's log may say why. If it ran out of file descriptors, raise its limit or \
             lower --open-files"
        } else {
            "The server's log may say why"
        }
    }
}

pub(super) fn files_reopened(evidence: &Evidence<'_>) -> Option<String> {
    let sent = |name| evidence.measured.wire_calls.get(name).copied().unwrap_or(0);
    let asked = evidence.ops.get(&Operation::Open).map_or(0, |it| it.ok + it.failed + it.timed_out);
    // A CLOSE that ends no CREATE, and no OPEN of the mix, made room. OPENs after a restart need none.
    let reopened = sent("open").min(sent("close").saturating_sub(sent("create")));
    let reopened = reopened.saturating_sub(asked);
    let share = fraction(reopened, ON_OPEN_FILES.into_iter().map(sent).sum()).min(1.0);
    (share > REOPENED).then(|| {
        format!(
            "{} of the READs and WRITEs waited for an OPEN, because the working set of {} files \
             exceeds --open-files, which the shards, targets and addresses share. The wait counts as latency. \
             Raise --open-files, or use --stateid anonymous.",
            percent(share),
            count(evidence.conditions.file_set.working_files)
        )
    })
}

#[cfg(test)]
mod tests {
    use nfsload_rpc::fs::Operation;

    use crate::fixture::Case;

    fn warnings(case: &Case) -> Vec<String> {
        case.point().warnings.into_iter().map(|found| found.code).collect()
    }

    #[test]
    fn io_errors_point_to_open_files_only_in_nfs4() {
        for (failed, is_v4) in [(1, false), (1, true), (5_000, false), (5_000, true)] {
            let mut case = Case::paced();
            case.outcomes(Operation::Read).failed = failed;
            (case.measured.failures, case.measured.is_v4) = ([("IO".into(), failed)].into(), is_v4);
            assert_eq!(crate::text::point(&case.point()).contains("--open-files"), is_v4);
        }
    }

    #[test]
    fn the_opens_of_the_mix_are_not_blamed_on_the_limit() {
        for (opens, is_blamed) in [(5_000, false), (9_000, true)] {
            let mut case = Case::paced();
            case.measured.ops.entry(Operation::Open).or_default().outcomes.ok = 5_000;
            let sent = [("read_plus", 10_000), ("open", opens), ("close", opens)];
            case.measured.wire_calls = sent.map(|(name, calls)| (name.into(), calls)).into();
            assert_eq!(warnings(&case).contains(&"files_reopened".into()), is_blamed, "{opens}");
        }
    }

    #[test]
    fn only_opens_that_needed_room_are_blamed_on_the_limit() {
        for (opens, closes, is_blamed) in
            [(101, 601, true), (100, 600, false), (5_000, 500, false), (0, 5_000, false)]
        {
            let mut case = Case::paced();
            let sent = [("read", 10_000), ("create", 500), ("open", opens), ("close", closes)];
            case.measured.wire_calls = sent.map(|(name, calls)| (name.into(), calls)).into();
            assert_eq!(warnings(&case) == ["files_reopened"], is_blamed, "{opens}, {closes}");
        }
    }
}
