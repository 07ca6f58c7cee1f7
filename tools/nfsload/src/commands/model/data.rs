//! The curve to fit, from a saved result or a table.

use std::path::Path;

use clap::Args;
use nfsload_report::text::number::counted;
use nfsload_report::{Limit, Point, Report, Saved};
use nfsload_study::model::{DecimalMark, Sample, Table, TableOptions};

use crate::values::{self, choice, input};

const MAX_RESULT_BYTES: u64 = 256 << 20;
const MAX_TABLE_BYTES: usize = 1 << 20;

#[derive(Debug, Args)]
#[command(next_help_heading = "Reading FILE")]
pub(super) struct DataFlags {
    /// A table's columns of load and latency, counted from 1, such as 1,3 [default: by their headings]
    #[arg(long, value_name = "LOAD,LATENCY", value_parser = columns, requires = "file")]
    columns: Option<[usize; 2]>,
    /// A table's decimal mark [default: the one that its numbers show]
    #[arg(long, value_name = "MARK", requires = "file")]
    #[arg(value_parser = choice([("point", DecimalMark::Point), ("comma", DecimalMark::Comma)]))]
    decimal: Option<DecimalMark>,
    /// The unit of a table's latencies [default: the heading's, else ms]
    #[arg(long, value_name = "UNIT", requires = "file")]
    #[arg(value_parser = choice([("us", 1.0), ("ms", 1e3), ("s", 1e6)]))]
    latency_unit: Option<f64>,
    /// Which curve of a table that has several, or of a result of `sensitivity`, counted from 1
    #[arg(long, value_name = "N", value_parser = values::count::<10_000>, requires = "file")]
    curve: Option<usize>,
}

fn columns(text: &str) -> Result<[usize; 2], String> {
    let index = |text| values::count::<10_000>(text).ok().map(|number| number - 1);
    let pair =
        text.split_once(',').and_then(|(load, latency)| Some([index(load)?, index(latency)?]));
    pair.filter(|[a, b]| a != b).ok_or_else(|| "give two different numbers, such as 1,3".into())
}

/// The points, notes on how they were read, and a result's highest valid throughput, steady or not.
type Data = (Vec<Sample>, Vec<String>, Option<f64>);

impl DataFlags {
    pub(super) fn read(&self, path: &Path) -> Result<Data, String> {
        let text = read_text(path)?;
        if !text.trim_start().starts_with('{') {
            return self.of_table(&text);
        }
        if self.columns.is_some() || self.decimal.is_some() || self.latency_unit.is_some() {
            return Err(
                "this is a result; --columns, --decimal and --latency-unit are for tables".into()
            );
        }
        match Saved::from_json(&text)? {
            Saved::Report(report) => self.of_report(&report),
            Saved::Model(saved) if !saved.model.data.is_empty() => {
                Ok((saved.model.data, Vec::new(), None))
            }
            _ => Err("this result has no measured curve; give one of `nfsload run --rate`".into()),
        }
    }

    fn of_table(&self, text: &str) -> Result<Data, String> {
        if text.len() > MAX_TABLE_BYTES {
            return Err("a table is at most 1 MiB; check that it is the right file".into());
        }
        let mut options = TableOptions::default();
        options.columns = self.columns;
        options.decimal_mark = self.decimal;
        options.latency_unit_us = self.latency_unit;
        options.curve = self.curve.map(|number| number - 1);
        Table::read(text, options).map(|table| (table.samples, table.notes, None))
    }

    fn of_report(&self, report: &Report) -> Result<Data, String> {
        let points: Vec<&Point> = match (&report.sensitivity, self.curve) {
            (None, None) => report.points.iter().collect(),
            (None, Some(_)) => return Err("this result has one curve; leave out --curve".into()),
            (Some(section), number) => {
                let count = section.curves().count();
                let curve = number.and_then(|number| section.curves().nth(number - 1));
                let curve =
                    curve.ok_or(format!("choose one of its curves, with --curve 1 to {count}"))?;
                curve.points.iter().map(|&index| &report.points[index]).collect()
            }
        };
        let sample = |point: &&Point| {
            let latency_us = point.latency_us?.mean;
            let is_steady = point.valid && point.limited_by == Limit::Rate;
            is_steady.then_some(Sample { ops_per_sec: point.achieved_ops_per_sec, latency_us })
        };
        let samples: Vec<_> = points.iter().filter_map(sample).collect();
        let left_out = (points.len() - samples.len()) as u64;
        let left_out = (left_out > 0).then(|| {
            format!("Left out, as invalid or not at a steady load: {}.", counted(left_out, "point"))
        });
        let is_fixed = points.windows(2).all(|pair| pair[0].file_set == pair[1].file_set);
        let fixed = (is_fixed && points.len() > 1).then(|| {
            "The model's data grows with the load, and this file set didn't, so a fitted cache is \
             not the server's."
                .to_owned()
        });
        let valid = points.iter().filter(|point| point.valid);
        let highest = valid.map(|point| point.achieved_ops_per_sec).reduce(f64::max);
        Ok((samples, left_out.into_iter().chain(fixed).collect(), highest))
    }
}

fn read_text(path: &Path) -> Result<String, String> {
    let bytes = input::result_bytes(path, MAX_RESULT_BYTES)?;
    input::decode_any(&bytes).map_err(|error| error.to_string())
}
