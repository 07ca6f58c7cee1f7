use std::path::PathBuf;

use clap::Args;
use nfsload_engine::{Error, Existing, Settings};
use nfsload_rpc::Version;
use nfsload_rpc::fs::Stability;
use nfsload_workload::legacy::{parse_block_sizes, parse_mix_with_notes};
use nfsload_workload::{Data, DataKind, MAX_FILES, Overrides, Workload, WorkloadError};

use crate::values::{self, choice, input, mix::Mix};

#[derive(Debug, Args)]
#[command(next_help_heading = "Workload")]
pub(crate) struct WorkloadFlags {
    /// A TOML file, or a name from `nfsload workloads`; mixed is a file server's mix of calls on a small file set [default: mixed, less what the server lacks]
    #[arg(long, value_name = "NAME|FILE", value_parser = values::workload)]
    pub(crate) workload: Option<Workload>,
    /// Shares of calls by NFSv3 procedure, such as read=70,write=30 [default: the workload's]
    #[arg(long, value_name = "SHARES")]
    pub(crate) mix: Option<Mix>,
    /// Take the shares from an SFS mix file, or from statistics such as the output of nfsstat
    #[arg(long, value_name = "FILE", conflicts_with = "mix")]
    pub(crate) mix_file: Option<PathBuf>,
    /// Take the lengths of transfers from an SFS block-size file
    #[arg(long, value_name = "FILE", conflicts_with = "io_size")]
    pub(crate) block_file: Option<PathBuf>,
    /// One size for every READ and WRITE; 4k is 4,096 bytes [default: the workload's]
    #[arg(long, value_name = "SIZE", value_parser = values::io_size, allow_hyphen_values = true)]
    pub(crate) io_size: Option<u64>,
    /// One size for every data file [default: the workload's]
    #[arg(long, value_name = "SIZE", value_parser = values::file_size, allow_hyphen_values = true)]
    pub(crate) file_size: Option<u64>,
    /// A fixed count of data files, such as 5000 or 100k [default: the workload's]
    #[arg(long, value_name = "N", value_parser = values::count::<{ MAX_FILES as usize }>)]
    pub(crate) files: Option<usize>,
    /// Read the files that are in the export already, or under PATH in it, and change nothing; --files caps their number
    #[arg(long, value_name = "PATH", require_equals = true, num_args = 0..=1, default_missing_value = "")]
    #[arg(conflicts_with_all = ["file_size", "keep", "stability", "data", "compress", "dedupe"])]
    pub(crate) existing: Option<String>,
    /// How far a WRITE must get before its reply; unstable ones are committed [default: the workload's]
    #[arg(long, ignore_case = true)]
    #[arg(value_parser = choice([
        ("unstable", Stability::Unstable),
        ("data-sync", Stability::DataSync),
        ("file-sync", Stability::FileSync),
    ]))]
    stability: Option<Stability>,
    /// Make each WRITE's data anew, or stamp a small pool, which is cheaper and which a server can shrink [default: fresh]
    #[arg(long, ignore_case = true)]
    #[arg(value_parser = choice([("fresh", DataKind::Fresh), ("pooled", DataKind::Pooled)]))]
    data: Option<DataKind>,
    /// How far compression may shrink the data, such as 2 [default: 1, not at all]
    #[arg(long, value_name = "RATIO", allow_hyphen_values = true)]
    #[arg(value_parser = |text: &str| ratio(text, Data::MAX_COMPRESS))]
    compress: Option<f64>,
    /// How far deduplication of 4 KiB blocks may shrink the data, such as 2 [default: 1, not at all]
    #[arg(long, value_name = "RATIO", allow_hyphen_values = true)]
    #[arg(value_parser = |text: &str| ratio(text, Data::MAX_DEDUPE))]
    dedupe: Option<f64>,
    /// The same seed gives the same schedule and choices [default: random, and recorded]
    #[arg(long, value_name = "N", value_parser = values::seed)]
    pub(crate) seed: Option<u64>,
    /// Leave the file set on the server
    #[arg(long)]
    pub(crate) keep: bool,
}

/// Reads `2.5`, or as vendors write it, `2.5:1` or `2.5x`.
fn ratio(text: &str, most: f64) -> Result<f64, String> {
    let text = text.trim();
    let number = text.strip_suffix(":1").or(text.strip_suffix(['x', 'X'])).unwrap_or(text);
    let ratio = number.parse().ok().filter(|ratio| (1.0..=most).contains(ratio));
    ratio.ok_or_else(|| format!("give a ratio from 1 to {most}, such as 2 or 1.5"))
}

impl WorkloadFlags {
    /// The workload with the flags applied and fitted to `version`, and notes for the user.
    pub(crate) fn resolve(&self, version: Version) -> Result<(Workload, Vec<String>), Error> {
        let filed_mix = self
            .mix_file
            .as_ref()
            .map(|path| input::read_pasted(path, input::MAX_BYTES, parse_mix_with_notes));
        let (filed_mix, mix_notes) = filed_mix.transpose()?.unzip();
        let filed_mix =
            filed_mix.map(|mix| mix.into_iter().map(|(op, it)| (op.into(), it)).collect());
        let block_sizes = self.block_file.as_ref().map(|path| input::read(path, parse_block_sizes));
        let overrides = Overrides {
            mix: None,
            block_sizes: block_sizes.transpose()?,
            io_size: self.io_size,
            file_size: self.file_size,
            files: self.files.map(|files| files as u64),
        };
        let usage = |error: WorkloadError| Error::Usage(error.to_string());
        let base = self.base();
        let mut workload = base.clone();
        self.set_writes(&mut workload);
        if let Some(mix) = filed_mix.or(self.mix.as_ref().map(Mix::percentages)) {
            workload.override_mix(mix);
        }
        let mut notes = workload.apply(&overrides).map_err(usage)?;
        if self.existing.is_some() {
            // They are about files that would be made.
            notes.clear();
            notes.extend(self.keep_reading_calls(&mut workload)?);
        }
        if workload != base {
            let what = if base.description.is_empty() { &base.name } else { &base.description };
            workload.description = format!("{what}; changed by {}", self.overriding());
        }
        notes.extend(workload.fit_to(version).map_err(usage)?);
        notes.extend(self.mix.as_ref().and_then(Mix::scaling_note));
        notes.extend(mix_notes.into_iter().flatten());
        Ok((workload, notes))
    }

    /// The workload before the other flags change it.
    pub(crate) fn base(&self) -> Workload {
        self.workload.clone().or(Workload::built_in("mixed")).expect("mixed is built in")
    }

    /// A call that --mix names in so many words stays, for the session to refuse.
    fn keep_reading_calls(&self, workload: &mut Workload) -> Result<Option<String>, Error> {
        let left_out = workload.leave_out(|op| op.modifies() && self.mix.is_none());
        if workload.operation_shares().is_empty() {
            return Err(Error::Usage(format!(
                "--existing changes nothing, and {} has no other calls; choose another --workload",
                workload.name
            )));
        }
        let names = left_out.iter().map(|op| op.name()).collect::<Vec<_>>().join(", ");
        Ok((!names.is_empty())
            .then(|| format!("--existing changes nothing, so the mix goes without {names}.")))
    }

    pub(super) fn apply(&self, settings: &mut Settings) {
        let choosers = [
            self.mix.as_ref().map(|_| "--mix"),
            self.mix_file.as_ref().map(|_| "--mix-file"),
            self.workload.as_ref().map(|_| "--workload"),
        ];
        settings.mix_chosen_by = choosers.into_iter().flatten().next().map(String::from);
        settings.existing = self.existing.clone().map(|path| {
            let mut existing = Existing::default();
            (existing.path, existing.max_files) = (path, self.files.map(|files| files as u64));
            existing
        });
        // Short enough to retype, and exact in readers that hold JSON numbers as doubles.
        settings.seed = self.seed.unwrap_or_else(|| rand::random::<u32>().into());
        settings.keep = self.keep;
    }

    fn set_writes(&self, workload: &mut Workload) {
        workload.changes.stability = self.stability.or(workload.changes.stability);
        let data = &mut workload.data;
        data.kind = self.data.or(data.kind);
        data.compress = self.compress.unwrap_or(data.compress);
        data.dedupe = self.dedupe.unwrap_or(data.dedupe);
    }

    fn overriding(&self) -> String {
        let flags = [
            self.mix.as_ref().map(|_| "--mix"),
            self.mix_file.as_ref().map(|_| "--mix-file"),
            self.block_file.as_ref().map(|_| "--block-file"),
            self.io_size.map(|_| "--io-size"),
            self.files.map(|_| "--files"),
            self.file_size.map(|_| "--file-size"),
            self.existing.as_ref().map(|_| "--existing"),
            self.stability.map(|_| "--stability"),
            self.data.map(|_| "--data"),
            self.compress.map(|_| "--compress"),
            self.dedupe.map(|_| "--dedupe"),
        ];
        flags.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }
}

#[cfg(test)]
mod tests {
    use clap::{Command, FromArgMatches};
    use nfsload_report::text::workload_name;

    use super::*;

    fn resolved(line: &str) -> Workload {
        let matches =
            WorkloadFlags::augment_args(Command::new("run")).get_matches_from(line.split(' '));
        WorkloadFlags::from_arg_matches(&matches).unwrap().resolve(Version::V3).unwrap().0
    }

    #[test]
    fn a_ratio_is_read_as_vendors_write_it_and_within_its_range() {
        for text in ["2.5", "2.5:1", " 2.5x"] {
            assert_eq!(ratio(text, 10.0), Ok(2.5));
        }
        for text in ["0.5", "11", "nan", "-2", "1:2", "50%", ""] {
            assert!(ratio(text, 10.0).is_err(), "{text}");
        }
    }

    #[test]
    fn a_changed_workload_says_so_and_keeps_its_name() {
        let changed = resolved("run --mix read=70,write=30 --io-size 4k");
        assert_eq!(changed.name, "mixed");
        let description = Workload::built_in("mixed").unwrap().description;
        assert_eq!(changed.description, format!("{description}; changed by --mix --io-size"));
        assert_eq!(workload_name(&changed), "mixed (changed)");
        assert_eq!(workload_name(&resolved("run --seed 1 --keep")), "mixed");
    }
}
