use std::fmt::Display;
use std::ops::RangeInclusive;

use nfsload_rpc::fs::Op;

use super::{Access, Data, Io, Popularity, Workload, WorkloadError};
use crate::units::format_size;

pub const MAX_FILES: u64 = 1_000_000_000;
pub const MAX_FILE_BYTES: u64 = 16 << 40;
pub const MAX_BLOCK_BYTES: u64 = 64 << 20;
pub(crate) const MAX_TRANSFER_BLOCKS: u32 = 65_536;

const PERCENT: RangeInclusive<f64> = 0.0..=100.0;
const WEIGHT: RangeInclusive<f64> = 0.0..=1e15;

type Checked = Result<(), WorkloadError>;

fn require(holds: bool, otherwise: impl Display) -> Checked {
    if holds { Ok(()) } else { Err(WorkloadError(otherwise.to_string())) }
}

fn within<T: PartialOrd + Display>(setting: &str, value: T, range: RangeInclusive<T>) -> Checked {
    let (low, high) = (range.start(), range.end());
    require(range.contains(&value), format_args!("{setting} is {value}; give {low} to {high}"))
}

fn size_within(setting: &str, bytes: u64, range: RangeInclusive<u64>) -> Checked {
    let [size, low, high] = [bytes, *range.start(), *range.end()].map(format_size);
    require(range.contains(&bytes), format_args!("{setting} is {size}; give {low} to {high}"))
}

fn totals_100(setting: &str, percents: impl Iterator<Item = f64>) -> Checked {
    let mut total = 0.0;
    for percent in percents {
        within(&format!("a percent in {setting}"), percent, PERCENT)?;
        total += percent;
    }
    let wrong = format_args!("the percents in {setting} total {total}; make them total 100");
    require((total - 100.0).abs() < 0.01, wrong)
}

pub(super) fn check_format(format: u32) -> Checked {
    let fix = if format > 1 {
        "a newer nfsload wrote this workload; upgrade to read it"
    } else {
        "give 1"
    };
    require(format == 1, format_args!("format is {format}, not 1: {fix}"))
}

impl Workload {
    /// Refuses settings that can't be run.
    pub fn check(&self) -> Checked {
        check_format(self.format)?;
        for (operation, weight) in self.whole_mix() {
            within(&format!("mix.{operation}"), weight, WEIGHT)?;
        }
        for (op, &weight) in &self.mix_v2 {
            within(&format!("mix_v2.{op}"), weight, WEIGHT)?;
        }
        require(
            !self.operation_shares().is_empty(),
            "the mix is empty; give a procedure a share above 0",
        )?;
        let v2_calls = self.mix_v2.is_empty() || self.mix_v2.values().any(|&weight| weight > 0.0);
        require(v2_calls, "mix_v2 is empty; give a procedure a share above 0")?;
        self.check_files()?;
        check_io("read", &self.read)?;
        check_io("write", &self.write)?;
        let appends = self.read.access == Access::Append;
        require(!appends, "read.access is append; give random or sequential")?;
        within("changes.append_percent", self.changes.append_percent, PERCENT)?;
        within("changes.growth_percent", self.changes.growth_percent, 0.0..=100_000.0)?;
        self.check_data()?;
        self.check_times()?;
        self.check_names()?;
        self.check_sequences()
    }

    fn check_data(&self) -> Checked {
        within("data.compress", self.data.compress, 1.0..=Data::MAX_COMPRESS)?;
        within("data.dedupe", self.data.dedupe, 1.0..=Data::MAX_DEDUPE)?;
        let untrue = "data.kind is pooled, which shrinks by a ratio of its own; for a ratio of \
                      compress or dedupe, make it fresh (--data fresh)";
        require(!(self.data.is_pooled() && self.data.has_ratio()), untrue)
    }

    fn check_times(&self) -> Checked {
        for (setting, time) in [
            ("latency_limit", self.latency_limit),
            ("timeouts.tcp", Some(self.timeouts.tcp)),
            ("timeouts.udp_attributes", Some(self.timeouts.udp_attributes)),
            ("timeouts.udp_read", Some(self.timeouts.udp_read)),
            ("timeouts.udp_write", Some(self.timeouts.udp_write)),
        ] {
            let is_zero = time.is_some_and(|time| time.0.is_zero());
            require(
                !is_zero,
                format_args!("{setting} is 0; give a time such as \"40ms\" or \"3s\""),
            )?;
        }
        Ok(())
    }

    fn check_files(&self) -> Checked {
        let files = &self.files;
        within("files.count", files.count, 1..=MAX_FILES)?;
        within("files.working_percent", files.working_percent, 0.01..=100.0)?;
        within("files.per_directory", files.per_directory, 1..=u32::MAX)?;
        within("files.depth", files.depth, 1..=8)?;
        within("files.fanout", files.fanout, 1..=1_000_000)?;
        totals_100("files.sizes", files.sizes.iter().map(|class| class.percent))?;
        for class in &files.sizes {
            size_within("a size in files.sizes", class.size.0, 0..=MAX_FILE_BYTES)?;
            size_within("an up_to in files.sizes", class.largest(), class.size.0..=MAX_FILE_BYTES)?;
        }
        let needs_data = self.needs_data() || files.bytes_per_op_per_sec.is_some();
        let empty = "the files are empty, but the workload needs data; give them a size";
        require(!needs_data || files.mean_bytes() >= 1.0, empty)?;
        if let Some(count) = files.count_per_op_per_sec {
            within("files.count_per_op_per_sec", count, 1e-9..=1e9)?;
            let both = "give files.count_per_op_per_sec or files.bytes_per_op_per_sec, not both";
            require(files.bytes_per_op_per_sec.is_none(), both)?;
        }
        match self.popularity {
            Popularity::Uniform => Ok(()),
            Popularity::Zipf { exponent } => within("popularity.exponent", exponent, 0.0..=10.0),
            Popularity::PoissonGroups { groups, mean } => {
                within("popularity.groups", groups, 1..=100)?;
                within("popularity.mean", mean, 0.1..=100.0)
            }
        }
    }

    fn check_names(&self) -> Checked {
        let names = &self.names;
        within("names.non_io_files", names.non_io_files, 0..=10_000_000)?;
        within("names.non_io_percent", names.non_io_percent, PERCENT)?;
        within("names.symlinks", names.symlinks, self.calls(Op::Readlink).into()..=10_000_000)?;
        within("names.directories", names.directories, 0..=1_000_000)?;
        within("names.directory_entries", names.directory_entries, 0..=100_000)?;
        within("names.scale_from_files", names.scale_from_files.unwrap_or(1), 1..=MAX_FILES)?;
        within("names.missing_lookup_percent", names.missing_lookup_percent, PERCENT)
    }

    fn check_sequences(&self) -> Checked {
        const ON_A_FILE: [Op; 6] =
            [Op::Getattr, Op::Setattr, Op::Lookup, Op::Access, Op::Read, Op::Write];
        for sequence in &self.sequences {
            within("a percent in sequences", sequence.percent, PERCENT)?;
            for op in [sequence.first, sequence.then] {
                let allowed = ON_A_FILE.map(Op::name).join(", ");
                let wrong = format_args!("a sequence has {op}; it takes only {allowed}");
                require(ON_A_FILE.contains(&op), wrong)?;
            }
        }
        Ok(())
    }
}

fn check_io(section: &str, io: &Io) -> Checked {
    size_within(&format!("{section}.block"), io.block.0, 1..=MAX_BLOCK_BYTES)?;
    within(&format!("{section}.biods"), io.biods, 0..=1024)?;
    totals_100(&format!("{section}.transfers"), io.transfers.iter().map(|class| class.percent))?;
    for class in io.transfers.iter().filter(|class| class.percent > 0.0) {
        let least = u32::from(!class.fragment);
        within(
            &format!("blocks in {section}.transfers"),
            class.blocks,
            least..=MAX_TRANSFER_BLOCKS,
        )?;
    }
    Ok(())
}
