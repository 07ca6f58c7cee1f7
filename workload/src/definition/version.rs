//! Fitting a workload to what a version of NFS can do.

use std::collections::BTreeMap;

use nfsload_rpc::Version;
use nfsload_rpc::fs::{Op, Operation, Stability};

use super::{Workload, WorkloadError};
use crate::units::format_size;

/// NFSv2's sizes have 32 bits, which many servers take as signed.
pub const MAX_V2_FILE_BYTES: u64 = i32::MAX as u64;

impl Workload {
    /// Leaves in `mix` the mix in force on `version`, and empties `mix_v2`. Returns what had to
    /// change, for the user.
    pub fn fit_to(&mut self, version: Version) -> Result<Vec<String>, WorkloadError> {
        let mut notes = Vec::new();
        if version == Version::V2 && !self.mix_v2.is_empty() && self.mix_v2 != self.mix {
            self.v4_mix.clear();
        }
        self.check_v4_mix(version)?;
        if version == Version::V2 {
            self.check_v2_mix()?;
            self.check_v2_sizes()?;
            if self.mix_v2.is_empty() {
                notes.extend(self.replace_procedures_missing_in_v2());
            } else {
                self.mix = self.mix_v2.clone();
            }
            self.mix.retain(|&op, _| version.has(op));
            for sequence in &mut self.sequences {
                for op in [&mut sequence.first, &mut sequence.then] {
                    *op = nearest_in_v2(*op).unwrap_or(*op);
                }
            }
            if self.stability() != Stability::FileSync {
                self.changes.stability = Some(Stability::FileSync);
                notes.push("Writes are file-sync, the only kind that NFSv2 has.".into());
            }
        }
        self.mix_v2.clear();
        self.check().map(|()| notes)
    }

    /// Nothing that an earlier version has could take the place of these operations.
    fn check_v4_mix(&self, version: Version) -> Result<(), WorkloadError> {
        let is_missing = |it: &Operation| it.op().is_none() && !version.has_operation(*it);
        let missing: Vec<_> = self.operation_shares().into_keys().filter(is_missing).collect();
        if missing.is_empty() {
            return Ok(());
        }
        let in_every_v4 = missing.iter().all(|&it| Version::V40.has_operation(it));
        let (flag, them) =
            (if in_every_v4 { "4" } else { "4.2" }, if missing.len() > 1 { "them" } else { "it" });
        let names = missing.iter().map(|it| it.name()).collect::<Vec<_>>().join(", ");
        Err(WorkloadError(format!(
            "the mix has {names}, which NFSv{version} lacks; use --nfs {flag}, or leave {them} out"
        )))
    }

    pub(super) fn check_v2_mix(&self) -> Result<(), WorkloadError> {
        let missing =
            self.mix_v2.iter().find(|&(&op, &weight)| weight > 0.0 && !Version::V2.has(op));
        let Some((&op, _)) = missing else { return Ok(()) };
        let fix =
            nearest_in_v2(op).map_or("leave it out".into(), |nearest| format!("use {nearest}"));
        Err(WorkloadError(format!("the mix for NFSv2 has {op}, which came with NFSv3; {fix}")))
    }

    fn check_v2_sizes(&self) -> Result<(), WorkloadError> {
        let classes = self.files.sizes.iter().filter(|class| class.percent > 0.0);
        let largest = classes.map(|class| class.largest()).max().unwrap_or(0);
        let growth = if self.appends() { self.changes.growth_percent / 100.0 } else { 0.0 };
        let grown = (largest as f64 * (1.0 + growth)) as u64;
        if grown <= MAX_V2_FILE_BYTES {
            return Ok(());
        }
        Err(WorkloadError(format!(
            "files {} {}, and on NFSv2 they must stay under 2 GiB; lower --file-size, or use --nfs 3",
            if grown > largest { "grow to" } else { "are as large as" },
            format_size(grown),
        )))
    }

    fn replace_procedures_missing_in_v2(&mut self) -> Option<String> {
        let (mut mix, mut changes) = (BTreeMap::new(), Vec::new());
        for (&op, &weight) in self.mix.iter().filter(|(_, weight)| **weight > 0.0) {
            let Some(nearest) = nearest_in_v2(op) else {
                changes.push(format!("{op} is left out"));
                continue;
            };
            *mix.entry(nearest).or_insert(0.0) += weight;
            if nearest != op {
                changes.push(format!("{op} becomes {nearest}"));
            }
        }
        self.mix = mix;
        (!changes.is_empty()).then(|| format!("To fit the mix to NFSv2, {}.", changes.join(", ")))
    }
}

fn nearest_in_v2(op: Op) -> Option<Op> {
    match op {
        Op::Access => Some(Op::Getattr),
        Op::Mknod => Some(Op::Create),
        Op::Readdirplus => Some(Op::Readdir),
        Op::Fsinfo | Op::Pathconf => Some(Op::Fsstat),
        Op::Commit => None,
        _ => Some(op),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Overrides;

    fn fitted(
        name: &str,
        flags: Overrides,
        version: Version,
    ) -> Result<(Workload, Vec<String>), WorkloadError> {
        let mut workload = Workload::built_in(name).unwrap();
        workload.apply(&flags)?;
        workload.fit_to(version).map(|notes| (workload, notes))
    }

    #[test]
    fn every_built_in_workload_fits_v2() {
        for name in Workload::built_in_names() {
            let (workload, _) = fitted(name, Overrides::default(), Version::V2).unwrap();
            assert!(workload.mix.keys().all(|&op| Version::V2.has(op)), "{name}");
            assert_eq!(workload.stability(), Stability::FileSync, "{name}");
        }
    }

    #[test]
    fn each_version_takes_its_own_mix() {
        for (version, getattr) in [(Version::V2, 26.0), (Version::V3, 11.0)] {
            let (workload, notes) = fitted("sfs97", Overrides::default(), version).unwrap();
            assert_eq!(workload.shares()[&Op::Getattr], getattr);
            assert!(workload.mix_v2.is_empty() && notes.is_empty());
        }
    }

    #[test]
    fn missing_procedures_become_their_nearest() {
        let (db, notes) = fitted("db", Overrides::default(), Version::V2).unwrap();
        assert_eq!(db.mix, [(Op::Getattr, 4.0), (Op::Read, 61.0), (Op::Write, 31.0)].into());
        assert!(notes[0].contains("access becomes getattr, commit is left out"));
    }

    #[test]
    fn a_given_mix_is_taken_as_it_is_or_refused() {
        let only = |op| Overrides { mix: Some([(op, 100.0)].into()), ..Default::default() };
        let (workload, _) = fitted("sfs97", only(Op::Read), Version::V2).unwrap();
        assert_eq!(workload.mix, [(Op::Read, 100.0)].into());
        assert!(fitted("sfs97", only(Op::Access), Version::V3).is_ok());
        assert!(fitted("sfs97", only(Op::Access), Version::V2).unwrap_err().0.contains("access"));
    }

    #[test]
    fn an_operation_that_the_version_lacks_is_refused() {
        let fit = |operation, version| {
            let mut workload = Workload::built_in("sfs97").unwrap();
            workload.override_mix([(Operation::Read, 1.0), (operation, 1.0)].into());
            workload.fit_to(version).map_err(|error| error.0)
        };
        assert!(
            fit(Operation::Lock, Version::V40).is_ok()
                && fit(Operation::Copy, Version::V42).is_ok()
        );
        for (operation, version, words) in [
            (Operation::Lock, Version::V2, "has lock, which NFSv2 lacks; use --nfs 4,"),
            (Operation::Open, Version::V3, "has open, which NFSv3 lacks; use --nfs 4,"),
            (Operation::Copy, Version::V41, "has copy, which NFSv4.1 lacks; use --nfs 4.2,"),
        ] {
            assert!(fit(operation, version).unwrap_err().contains(words), "{operation}");
        }
    }

    #[test]
    fn v2_files_stay_under_2_gib_with_their_growth() {
        let sized = |bytes| Overrides { file_size: Some(bytes), ..Default::default() };
        assert!(fitted("db", sized((2 << 30) - 1), Version::V2).is_ok());
        assert!(fitted("db", sized(2 << 30), Version::V2).is_err());
        assert!(
            fitted("mail", sized(1 << 30), Version::V2).unwrap_err().0.contains("grow to 5 GiB")
        );
    }
}
