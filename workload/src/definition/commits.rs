//! When unstable writes are committed, and what that means for the mix.

use std::collections::BTreeMap;

use nfsload_rpc::fs::{Op, Operation, Stability};
use serde::{Deserialize, Serialize};

use super::{Access, Workload};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Commits {
    /// A file is committed once its WRITEs are answered, and nothing is overwritten before that.
    ByNeed,
    /// COMMIT has its share of the mix, however much that covers.
    ByShare,
}

impl Workload {
    /// `None` if there are no unstable writes. Unless the workload says, they are committed by
    /// need where the mix has no COMMIT, or does nothing but write whole files.
    pub fn commits(&self) -> Option<Commits> {
        let only_writes_files = self.write.access == Access::Sequential
            && self
                .operation_shares()
                .keys()
                .all(|op| matches!(op, Operation::Write | Operation::Commit));
        let by_need = only_writes_files || !self.calls(Op::Commit);
        let implied = if by_need { Commits::ByNeed } else { Commits::ByShare };
        (self.calls(Op::Write) && self.stability() == Stability::Unstable)
            .then(|| self.changes.commits.unwrap_or(implied))
    }

    /// The [`Self::operation_shares`] to judge a load by, which sent `commits` COMMITs among `calls` calls
    /// and left out `waived` more because the data came back stable.
    ///
    /// COMMITs that come by need are their own target, and those left out lower it. The other
    /// operations divide the rest in their own proportions.
    #[doc(hidden)]
    pub fn target_shares(&self, calls: u64, commits: u64, waived: u64) -> BTreeMap<Operation, f64> {
        let mut shares = self.operation_shares();
        if !self.calls(Op::Write) {
            return shares;
        }
        let specified = shares.remove(&Operation::Commit).unwrap_or(0.0);
        let of_calls = |count: f64| 100.0 * count / calls.max(1) as f64;
        let target = match self.commits() {
            None => 0.0,
            Some(Commits::ByNeed) => of_calls(commits as f64),
            Some(Commits::ByShare) if waived == 0 => return self.operation_shares(),
            Some(Commits::ByShare) => {
                let drawn = specified / 100.0 * (calls + waived) as f64;
                of_calls((drawn - waived as f64).max(0.0))
            }
        };
        shares.values_mut().for_each(|share| *share *= (100.0 - target) / (100.0 - specified));
        shares.extend((target > 0.0).then_some((Operation::Commit, target)));
        shares
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Overrides;

    fn built_in(name: &str) -> Workload {
        Workload::built_in(name).unwrap()
    }

    #[test]
    fn only_a_mix_that_gives_commit_a_share_of_its_own_keeps_it() {
        let with = |name, stability| {
            let mut workload = built_in(name);
            workload.changes.stability = stability;
            workload.commits()
        };
        assert_eq!(with("seq-write", None), Some(Commits::ByNeed));
        assert_eq!(with("rand-write", Some(Stability::Unstable)), Some(Commits::ByNeed));
        assert_eq!(with("seq-write", Some(Stability::DataSync)), None);
        assert_eq!(with("seq-read", Some(Stability::Unstable)), None);
        for name in ["mixed", "sfs97", "db", "p2p", "mail", "news"] {
            assert_eq!(with(name, None), Some(Commits::ByShare), "{name}");
        }
        let mut given = built_in("seq-write");
        let mix = Some([(Op::Write, 90.0), (Op::Commit, 10.0)].into());
        given.apply(&Overrides { mix, ..Default::default() }).unwrap();
        assert_eq!(given.commits(), Some(Commits::ByShare));
    }

    #[test]
    fn targets_make_room_for_the_commits_that_were_needed() {
        let by_need = built_in("seq-write").target_shares(1000, 200, 0);
        assert!(
            (by_need[&Operation::Write] - 80.0).abs() < 1e-9 && by_need[&Operation::Commit] == 20.0
        );

        let mixed = built_in("mixed");
        assert_eq!(
            mixed.target_shares(1000, 0, 0),
            mixed.operation_shares(),
            "a real miss must show"
        );
        for (calls, waived, commit) in [(950, 50, 0.0), (980, 20, 30.0 / 9.8)] {
            let targets = mixed.target_shares(calls, 0, waived);
            assert!((targets.get(&Operation::Commit).unwrap_or(&0.0) - commit).abs() < 1e-9);
            assert!((targets[&Operation::Lookup] - 27_000.0 / calls as f64).abs() < 1e-9);
        }
    }
}
