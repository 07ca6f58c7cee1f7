//! How much file data a workload's calls move.

use nfsload_rpc::fs::{Operation, TransferLimits};

use super::{Access, Io, Workload};

/// How many lengths stand for a range of them.
const SAMPLES: u64 = 1024;

impl Workload {
    /// The mean over all calls, as far as the definition tells. The files that are drawn, and the
    /// COMMITs that they need, can move it.
    #[doc(hidden)]
    pub fn data_bytes_per_call(&self, limits: TransferLimits) -> f64 {
        let shares = self.target_shares(1, 0, 0);
        let of = |op, io, limit_bytes: u32| {
            let share = shares.get(&op).map(|percent| percent / 100.0);
            share.map_or(0.0, |share| share * self.mean_call_bytes(io, limit_bytes.into()))
        };
        of(Operation::Read, &self.read, limits.read_bytes)
            + of(Operation::ReadPlus, &self.read, limits.read_bytes)
            + of(Operation::Write, &self.write, limits.write_bytes)
    }

    fn mean_call_bytes(&self, io: &Io, limit_bytes: u64) -> f64 {
        let (block, call_bytes) = (io.block.0, io.block.0.min(limit_bytes).max(1));
        let (mut bytes, mut calls) = (0.0, 0.0);
        // Lengths from `least` to `most` in even steps.
        let mut add = |percent: f64, least: u64, most: u64, step: u64| {
            let choices = most.saturating_sub(least) / step + 1;
            let samples = choices.min(SAMPLES);
            for index in 0..samples {
                let length = least + (2 * index + 1) * choices / (2 * samples) * step;
                bytes += percent * length as f64 / samples as f64;
                calls += percent * length.div_ceil(call_bytes) as f64 / samples as f64;
            }
        };
        if io.access == Access::Sequential {
            self.files.sizes.iter().for_each(|it| add(it.percent, it.size.0, it.largest(), 1));
        } else {
            let largest = self.files.sizes.iter().map(|class| class.largest()).max();
            let longest = largest.filter(|_| io.access != Access::Append).unwrap_or(u64::MAX);
            for class in &io.transfers {
                let whole = u64::from(class.blocks) * block;
                let [least, most] = match block.div_ceil(1024).saturating_sub(1) {
                    _ if !class.fragment => [whole; 2],
                    0 => [whole + block; 2],
                    kib => [whole + 1024, whole + kib * 1024],
                };
                add(class.percent, least.min(longest), most.min(longest), 1024);
            }
        }
        if calls > 0.0 { bytes / calls } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn metadata_fragments_splits_and_whole_files_all_count() {
        let of = |toml: &str, limit| {
            let workload = Workload::from_toml(&format!("name = 'a'\n{toml}")).unwrap();
            workload.data_bytes_per_call(TransferLimits { read_bytes: limit, write_bytes: limit })
        };
        assert_eq!(of("mix = { getattr = 1 }", 8192), 0.0);
        assert_eq!(of("mix = { getattr = 3, read = 1 }", 8192), 2048.0);
        assert_eq!(of("mix = { write = 1 }", 6000), 4096.0);
        let fragment = "read.transfers = [{ percent = 100, blocks = 1, fragment = true }]";
        assert!((of(&format!("mix = {{ read = 1 }}\n{fragment}"), 8192) - 6144.0).abs() < 1e-6);
        let whole = "read.access = 'sequential'\nfiles.sizes = [{ percent = 100, size = '18k' }]";
        assert_eq!(of(&format!("mix = {{ read = 1 }}\n{whole}"), 8192), 6144.0);
    }
}
