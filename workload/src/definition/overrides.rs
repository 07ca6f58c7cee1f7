use std::collections::BTreeMap;

use nfsload_rpc::fs::{Op, Operation};

use super::{Access, Commits, Files, SizeClass, TransferClass, Workload, WorkloadError};
use crate::units::{Bytes, format_size};

/// Growing the files for `--io-size` shrinks their number to keep about this much data.
const GROWN_SET_BYTES: f64 = (256 << 20) as f64;

/// The lengths of transfers. Rows of 0 percent are left out.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BlockSizes {
    pub read: Vec<TransferClass>,
    pub write: Vec<TransferClass>,
}

/// The flags that take the place of a workload's own settings.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Overrides {
    /// Replaces `mix_v2` too, so that `fit_to` refuses it rather than change it.
    pub mix: Option<BTreeMap<Op, f64>>,
    pub block_sizes: Option<BlockSizes>,
    pub io_size: Option<u64>,
    pub file_size: Option<u64>,
    pub files: Option<u64>,
}

impl Workload {
    /// Applies the flags and checks the outcome. Returns what else had to change, for the user.
    pub fn apply(&mut self, overrides: &Overrides) -> Result<Vec<String>, WorkloadError> {
        let mut notes = Vec::new();
        if let Some(mix) = &overrides.mix {
            self.override_mix(mix.iter().map(|(&op, &weight)| (op.into(), weight)).collect());
        }
        if let Some(sizes) = &overrides.block_sizes {
            self.read.transfers = sizes.read.clone();
            self.write.transfers = sizes.write.clone();
            for (op, io) in [(Op::Read, &self.read), (Op::Write, &self.write)] {
                if self.calls(op) && io.access == Access::Sequential {
                    notes.push(format!("This workload {op}s whole files, so the block-size file's {op} table does not apply."));
                }
            }
        }
        if let Some(bytes) = overrides.file_size {
            self.files.sizes = vec![SizeClass::exactly(bytes)];
        }
        if let Some(count) = overrides.files {
            self.files.count = count;
            self.files.count_per_op_per_sec = None;
            self.files.bytes_per_op_per_sec = None;
        }
        if let Some(bytes) = overrides.io_size {
            for io in [&mut self.read, &mut self.write] {
                io.block = Bytes(bytes);
                io.transfers = vec![TransferClass::ONE_BLOCK];
            }
            notes.extend(self.fit_files_to(bytes, overrides)?);
        }
        self.check().map(|()| notes)
    }

    /// What [`Overrides::mix`] does, for a mix of any operations.
    #[doc(hidden)]
    pub fn override_mix(&mut self, weights: BTreeMap<Operation, f64>) {
        self.set_whole_mix(weights);
        self.mix_v2 = self.mix.clone();
        // A share that is given in so many words is meant.
        if self.calls(Op::Commit) && self.commits() == Some(Commits::ByNeed) {
            self.changes.commits = Some(Commits::ByShare);
        }
    }

    /// Takes calls out of the mix, and returns those that it had. The others keep their proportions.
    #[doc(hidden)]
    pub fn leave_out(&mut self, is_unwanted: impl Fn(Operation) -> bool) -> Vec<Operation> {
        let had = self.operation_shares().into_keys().filter(|&op| is_unwanted(op)).collect();
        self.v4_mix.retain(|&operation, _| !is_unwanted(operation));
        let is_unwanted = |op: Op| is_unwanted(op.into());
        self.mix.retain(|&op, _| !is_unwanted(op));
        self.mix_v2.retain(|&op, _| !is_unwanted(op));
        self.sequences.retain(|it| !is_unwanted(it.first) && !is_unwanted(it.then));
        had
    }

    /// Has the files be those that were found on a server, as far as it can tell of them.
    #[doc(hidden)]
    pub fn describe_found(&mut self, count: u64, bytes: u64) {
        let sizes = vec![SizeClass::exactly((bytes / count).max(1))];
        self.files = Files { count, sizes, shared: true, ..Files::default() };
    }

    /// A file shorter than the transfer would quietly turn it into a smaller one.
    fn fit_files_to(
        &mut self,
        io_bytes: u64,
        overrides: &Overrides,
    ) -> Result<Option<String>, WorkloadError> {
        let needs_room = |op, access| {
            let calls = if op == Op::Read { self.reads() } else { self.calls(op) };
            (calls || self.mix_v2.contains_key(&op)) && access != Access::Sequential
        };
        let needs_room =
            needs_room(Op::Read, self.read.access) || needs_room(Op::Write, self.write.access);
        let files = &mut self.files;
        if !needs_room || files.sizes.iter().all(|class| class.size.0 >= io_bytes) {
            return Ok(None);
        }
        let io_size = format_size(io_bytes);
        if let Some(file_size) = overrides.file_size.map(format_size) {
            return Err(WorkloadError(format!(
                "--io-size {io_size} is more than --file-size {file_size}; lower one or raise the other"
            )));
        }
        let budget_bytes = (files.mean_bytes() * files.count as f64).max(GROWN_SET_BYTES);
        for class in &mut files.sizes {
            class.size = class.size.max(Bytes(io_bytes));
            class.up_to = class.up_to.map(|up_to| up_to.max(class.size));
        }
        let mut note = format!("Files are at least {io_size} long, to fit --io-size");
        let affordable = ((budget_bytes / files.mean_bytes()) as u64).max(1);
        if overrides.files.is_none() && affordable < files.count {
            files.count = affordable;
            note += &format!(", and there are {affordable} (see --files)");
        }
        Ok(Some(note + "."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mixed_with(overrides: Overrides) -> Result<Workload, WorkloadError> {
        let mut workload = Workload::built_in("mixed").unwrap();
        workload.apply(&overrides).map(|_| workload)
    }

    #[test]
    fn files_grow_to_hold_a_transfer_and_the_set_stays_small() {
        let files =
            mixed_with(Overrides { io_size: Some(1 << 20), ..Default::default() }).unwrap().files;
        assert_eq!((files.mean_bytes(), files.count), (1_048_576.0, 256));
    }

    #[test]
    fn a_transfer_longer_than_the_given_file_size_is_refused() {
        let flags = Overrides { io_size: Some(8192), file_size: Some(4096), ..Default::default() };
        assert!(mixed_with(flags).unwrap_err().0.contains("--file-size 4 KiB"));
    }
}
