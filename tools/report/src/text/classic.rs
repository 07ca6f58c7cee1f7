//! The report and the summary line that users of LADDIS and SFS know.

use nfsload_rpc::fs::Operation;
use nfsload_workload::{Layout, Names};

use super::facts::paragraph;
use super::labelled;
use super::point::verdict;
use super::tables::row;
use crate::rules::NOT_SPEC;
use crate::{Config, Latency, OpResult, Point, Report};

const KIB: u64 = 1024;

/// `mix` names where the mix came from.
pub fn classic_report(report: &Report, point: &Point, mix: &str) -> String {
    let parts = [
        parameters(report, point),
        procedures(report, point),
        totals(report, point, mix),
        format!("{}\n{NOT_SPEC}", verdict(point)),
    ];
    parts.join("\n\n")
}

fn fields(heading: &str, fields: &[(&str, String)]) -> String {
    let lines = fields.iter().map(|(name, value)| labelled(&format!("  {name:<30} "), value));
    [heading.to_owned()].into_iter().chain(lines).collect::<Vec<_>>().join("\n")
}

fn requested(point: &Point) -> String {
    point.requested_ops_per_sec.map_or("max".to_owned(), |rate| rate.to_string())
}

/// With three decimals, since a server may now answer in a few microseconds.
fn milliseconds(us: Option<f64>) -> String {
    us.map_or("-".to_owned(), |us| format!("{:.3}", us / 1e3))
}

/// The non-I/O names, symlinks and directories that go with `files` data files: what the layout
/// loses as each kind is taken out.
fn other_objects(config: &Config, clients: usize, files: u64) -> [u64; 3] {
    let sets = (config.targets.len() * clients).max(1) as u64;
    let files = files.div_ceil(sets).max(1);
    let mut workload = config.workload.clone();
    let mut others_after = |change: fn(&mut Names)| {
        change(&mut workload.names);
        (Layout::new(&workload, files as u32).inodes() - files) * sets
    };
    let all = others_after(|names| names.directory_entries = 0);
    let no_files = others_after(|names| (names.non_io_files, names.non_io_percent) = (0, 0.0));
    let directories = others_after(|names| names.symlinks = 0);
    [all - no_files, no_files - directories, directories]
}

/// As `-p` and PROCS count them.
fn processes_per_client(report: &Report) -> u32 {
    report.config.processes.unwrap_or(0) / report.hosts.len().max(1) as u32
}

fn parameters(report: &Report, point: &Point) -> String {
    let config = &report.config;
    let [non_io_files, symlinks, directories] =
        other_objects(config, report.hosts.len(), point.file_set.files);
    let parameters = [
        ("Protocol", format!("NFSv{} over {}", config.nfs, report.netid())),
        ("Processes on each client", processes_per_client(report).to_string()),
        ("Requested load (op/s)", requested(point)),
        ("Biod writes in flight", config.workload.write.biods.to_string()),
        ("Biod reads in flight", config.workload.read.biods.to_string()),
        ("Warm-up time (s)", config.warmup_seconds.to_string()),
        ("Run time (s)", config.duration_seconds.to_string()),
        ("Files created for I/O", point.file_set.files.to_string()),
        ("Files accessed for I/O", point.file_set.working_files.to_string()),
        ("Files for other calls", non_io_files.to_string()),
        ("Symlinks", symlinks.to_string()),
        ("Directories", directories.to_string()),
    ];
    fields("Parameters", &parameters)
}

fn procedures(report: &Report, point: &Point) -> String {
    const WIDTHS: [usize; 9] = [11, 6, 6, 11, 7, 8, 8, 8, 7];
    let mut lines = vec![
        row(
            WIDTHS,
            ["", "target", "actual", "success", "error", "mean", "std dev", "±95%", "of all"],
        ),
        row(WIDTHS, ["procedure", "mix", "mix", "count", "count", "ms", "ms", "ms", "time"]),
    ];
    let time_us = |result: &OpResult| result.ok as f64 * result.latency_us.map_or(0.0, |l| l.mean);
    let all_us: f64 = point.operations().map(|(_, result)| time_us(result)).sum();
    for op in Operation::ALL.into_iter().filter(|&op| report.config.nfs.has_operation(op)) {
        if op.op().is_none() && point.operation(op).is_none() {
            continue;
        }
        let result = point.operation(op);
        let share = |of: &dyn Fn(&OpResult) -> f64| format!("{:.1}%", result.map_or(0.0, of));
        let count = |of: fn(&OpResult) -> u64| result.map_or(0, of).to_string();
        let time = |of: fn(Latency) -> Option<f64>| {
            milliseconds(result.and_then(|result| result.latency_us).and_then(of))
        };
        let cells = [
            op.name(),
            &share(&|result| result.target_percent),
            &share(&|result| result.actual_percent),
            &count(|result| result.ok),
            &count(|result| result.failed + result.timed_out),
            &time(|latency| Some(latency.mean)),
            &time(|latency| latency.std_dev),
            &milliseconds(point.mean_ci95(result.and_then(|result| result.latency_us))),
            &share(&|result| if all_us > 0.0 { 100.0 * time_us(result) / all_us } else { 0.0 }),
        ];
        lines.push(row(WIDTHS, cells));
    }
    lines.extend(point.why_no_interval().map(|why| paragraph("Intervals", why)));
    lines.join("\n")
}

fn version(report: &Report) -> String {
    format!("nfsload-{}", report.hosts.first().map_or("", |host| &host.nfsload_version))
}

fn totals(report: &Report, point: &Point, mix: &str) -> String {
    let set = point.working_set;
    let mut accessed = format!("{} to {}", set.bytes / KIB, set.peak_bytes / KIB);
    if let Some(growth) = set.growth_percent {
        accessed += &format!(" (100% to {:.1}%)", 100.0 + growth);
    }
    let truncations = match point.truncations.latency_us {
        Some(latency) => {
            format!("{}, mean {} ms", point.truncations.ok, milliseconds(Some(latency.mean)))
        }
        None => "0".to_owned(),
    };
    let totals = [
        ("Throughput (op/s)", format!("{:.2}", point.achieved_ops_per_sec)),
        ("Mean response time (ms)", milliseconds(point.latency_us.map(|latency| latency.mean))),
        ("Mix", mix.to_owned()),
        ("Requested load (op/s)", requested(point)),
        ("Successful calls", point.calls.ok.to_string()),
        ("Truncating calls among them", truncations),
        ("Test time (s)", format!("{:.1}", point.seconds)),
        ("Clients", report.hosts.len().to_string()),
        ("File set created (KB)", (point.file_set.bytes / KIB).to_string()),
        ("File set accessed (KB)", accessed),
    ];
    fields(&format!("Results of {}, started {}", version(report), report.started), &totals)
}

/// One line for scripts, which is never wrapped.
pub fn summary_line(report: &Report, point: &Point) -> String {
    let config = &report.config;
    format!(
        "{:7} {:>7} {:>7.0} {:>8} {:>9} {:>4.0} {} {} {:>9} {} {} {} {} {}",
        if point.valid { "" } else { "INVALID" },
        requested(point),
        point.achieved_ops_per_sec.round(),
        milliseconds(point.latency_us.map(|latency| latency.mean)),
        point.calls.ok,
        point.seconds,
        config.nfs,
        &report.netid().to_string()[..1],
        point.file_set.bytes / KIB,
        report.hosts.len(),
        processes_per_client(report),
        config.workload.read.biods,
        config.workload.write.biods,
        version(report),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::{Case, by_the_rules};

    fn words(line: &str) -> String {
        line.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_row_has_the_deviation_the_interval_and_the_share_of_time() {
        let mut case = Case::paced();
        let reads = [1_000_000, 5_000_000].repeat(5_000).into_iter().collect();
        case.measured.ops.get_mut(&Operation::Read).unwrap().latency = reads;
        let mut point = case.point();
        point.ci95_basis = crate::Ci95Basis::Batches;
        point
            .ops
            .get_mut(&nfsload_rpc::fs::Op::Read)
            .unwrap()
            .latency_us
            .as_mut()
            .unwrap()
            .mean_ci95 = Some(39.0);
        let text = classic_report(&by_the_rules(), &point, "x");
        let row = |name| words(text.lines().find(|line| line.starts_with(name)).unwrap());
        assert_eq!(row("read "), "read 50.0% 50.0% 50000 0 3.000 2.000 0.039 75.0%");
        assert_eq!(row("null "), "null 0.0% 0.0% 0 0 - - - 0.0%");
        assert!(!text.contains("commit") && text.contains("not a SPEC result"), "{text}");
        assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");
    }

    #[test]
    fn other_objects_are_counted_over_all_targets_and_clients() {
        let mut config = by_the_rules().config;
        config.targets.push("filer:/other".into());
        config.workload = nfsload_workload::Workload::built_in("mixed").unwrap();
        let (files, names) = (&mut config.workload.files, &mut config.workload.names);
        (files.per_directory, files.depth) = (30, 1);
        *names = Names::default();
        assert_eq!(other_objects(&config, 1, 180), [200, 40, 6]);
        assert_eq!(other_objects(&config, 3, 540), [600, 120, 18]);
    }

    #[test]
    fn the_summary_line_has_its_fields_in_order() {
        let (mut report, mut point) = (by_the_rules(), Case::paced().point());
        report.config.workload.write.biods = 5;
        let expected = "10000 10000 1.000 100000 10 2 U 1024 2 4 2 5 nfsload-1.0";
        assert_eq!(words(&summary_line(&report, &point)), expected);
        point.valid = false;
        assert_eq!(words(&summary_line(&report, &point)), format!("INVALID {expected}"));
    }
}
