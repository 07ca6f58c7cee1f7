//! The run rules of SFS 1.1.

use std::collections::BTreeSet;
use std::fmt::Display;

use nfsload_pacing::Arrivals;
use nfsload_rpc::{Transport, Version};
use nfsload_workload::{Io, Workload};

use crate::rules::NOT_SPEC;
use crate::{Assignment, Config, Point, Report, Rule, Rules, Status};

impl Rules {
    pub fn sfs_1_1(report: &Report, assignment: Vec<Assignment>) -> Self {
        let mut checks = parameters(report);
        checks.extend(conduct(report));
        checks.extend(testbed(&report.config));
        Self { name: "sfs1.1".into(), disclaimer: NOT_SPEC.into(), assignment, checks }
    }
}

/// One that is for the submitter to assert, until it is checked.
fn rule(code: &str, text: &str) -> Rule {
    Rule { code: code.into(), status: Status::ToAssert, text: format!("{text}.") }
}

impl Rule {
    /// `found` says what was so instead, and is shown only if the rule is broken.
    fn check(self, is_met: bool, found: impl Display) -> Self {
        match is_met {
            true => Self { status: Status::Met, ..self },
            false => self.broken(found),
        }
    }

    fn broken(self, found: impl Display) -> Self {
        Self { status: Status::Broken, text: format!("{} Here: {found}.", self.text), ..self }
    }
}

fn parameters(report: &Report) -> Vec<Rule> {
    let config = &report.config;
    let window = report.hosts.iter().map(|host| host.connections * config.depth).sum::<usize>();
    let Config { nfs, transport, retries, duration_seconds, warmup_seconds, workload, .. } = config;
    let is_classic = (*nfs, *transport, *retries) == (Version::V2, Transport::Udp, 0);
    let rises = config.rates.iter().all(Option::is_some) && config.rates.is_sorted_by(|a, b| a < b);
    let changed = changes_from_laddis(config);
    let processes = config.processes.unwrap_or(0);
    let (reads, writes) = (workload.read.biods, workload.write.biods);
    vec![
        rule("protocol", "Calls are NFSv2 over UDP, and none is sent twice").check(
            is_classic,
            format!("NFSv{nfs} over {} with --retries {retries}", report.netid()),
        ),
        rule(
            "workload",
            "The mix, the transfers, the timeouts and the pacing are those of laddis, as is the \
             file set: 40 files for each op/s, a fifth of them in use",
        )
        .check(changed.is_empty(), format!("changed {}", changed.join(", "))),
        rule("duration", "Each load is measured for 600 s")
            .check(*duration_seconds == 600.0, format!("{duration_seconds} s")),
        rule("warmup", "Each load warms up for 60 s")
            .check(*warmup_seconds == 60.0, format!("{warmup_seconds} s")),
        rule("processes", "At least 8 processes make the load").check(processes >= 8, processes),
        rule("biods", "A process may have at least 2 READs, or 2 WRITEs, in flight").check(
            reads >= 2 && writes >= 2 && window as u64 >= 2 * u64::from(processes),
            format!("{reads} and {writes}, in a window of {window} for all {processes}"),
        ),
        rule("rising_loads", "The loads are fixed rates, from the lowest to the highest")
            .check(rises, "--rate has max, or does not rise"),
    ]
}

/// The number of biods is the user's to choose.
fn changes_from_laddis(config: &Config) -> Vec<&'static str> {
    let Some(laddis) = Workload::built_in("laddis") else { return vec!["workload"] };
    let ours = &config.workload;
    let same_io =
        |a: &Io, b: &Io| (a.access, a.block, &a.transfers) == (b.access, b.block, &b.transfers);
    let writing = |workload: &Workload| {
        (workload.changes.append_percent, workload.changes.growth_percent, workload.stability())
    };
    let sameness = [
        (
            "mix",
            ours.operation_shares() == laddis.operation_shares()
                && ours.sequences == laddis.sequences,
        ),
        ("file set", ours.files == laddis.files && ours.names == laddis.names),
        ("popularity", ours.popularity == laddis.popularity),
        ("transfers", same_io(&ours.read, &laddis.read) && same_io(&ours.write, &laddis.write)),
        ("writes", writing(ours) == writing(&laddis) && ours.data == laddis.data),
        ("timeouts", ours.timeouts == laddis.timeouts && config.timeout_seconds.is_none()),
        ("arrivals", config.arrivals == Arrivals::Laddis),
    ];
    sameness.into_iter().filter(|(_, same)| !same).map(|(name, _)| name).collect()
}

fn conduct(report: &Report) -> Vec<Rule> {
    let Report { config, points, hosts, .. } = report;
    // Several ranks on one host are one load generator.
    let hosts: BTreeSet<_> = hosts.iter().map(|host| &host.name).collect();
    let is_whole = |point: &&Point| point.warnings.iter().all(|found| found.code != "interrupted");
    let (whole, planned) = (points.iter().filter(is_whole).count(), config.rates.len());
    let valid = points.iter().filter(|point| point.valid).count();
    vec![
        rule("validation", "The server passes validation before the first load").check(
            report.validated == Some(true),
            if report.validated.is_some() { "it failed" } else { "it was not completed" },
        ),
        rule("one_run", "One unbroken run measures every load")
            .check(whole == planned, format!("{whole} of {planned} were completed")),
        rule("valid_points", "Every point is valid")
            .check(valid == points.len() && valid > 0, format!("{valid} of {}", points.len())),
        rule("load_generators", "At least 2 hosts make the load")
            .check(hosts.len() >= 2, hosts.len()),
        rule("benchmark_code", "The load comes from SPEC's own program")
            .broken("nfsload, which is independent of it"),
    ]
}

fn testbed(config: &Config) -> Vec<Rule> {
    const STORAGE: &str = "The server replies to a change only once it would survive a power cut \
                           or a crash, and no file system lives in volatile memory";
    let mut storage = rule("stable_storage", STORAGE);
    if config.built_in_server {
        storage = storage.broken("the built-in server keeps files in memory");
    }
    let unseen = [
        ("conformance", "The server follows the NFSv2 specification"),
        (
            "uniform_access",
            "Taken in turn, the targets alternate first between networks, then between cluster \
             nodes and controllers, and last between file systems",
        ),
        ("each_network", "Each network has 2 load generators and 8 processes of its own"),
        ("new_file_systems", "The file systems were made anew before the run"),
        ("disk_space", "They have room for 6 MiB for each op/s of the highest load"),
        ("no_changes", "Nothing was rebooted or reconfigured between loads"),
        ("udp_checksums", "UDP checksums are on, for calls and for replies"),
        ("isolated_network", "The network carries no other traffic"),
        ("no_special_software", "No part of the system was made specially for this benchmark"),
        ("availability", "Customers can get every part within six months of publication"),
        ("disclosure", "The report describes all hardware, software, networks and options"),
    ];
    [storage].into_iter().chain(unseen.map(|(code, text)| rule(code, text))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::by_the_rules;

    fn broken(report: &Report) -> Vec<String> {
        let checks = Rules::sfs_1_1(report, Vec::new()).checks.into_iter();
        let broken = checks.filter(|rule| rule.status == Status::Broken).map(|rule| rule.code);
        broken.filter(|code| code != "benchmark_code").collect()
    }

    #[test]
    fn each_departure_breaks_its_own_rule() {
        assert_eq!(broken(&by_the_rules()), [""; 0]);
        type Departure = fn(&mut Report);
        let departures: [(&str, Departure); 18] = [
            ("protocol", |report| report.config.nfs = Version::V3),
            ("protocol", |report| report.config.retries = 1),
            ("workload", |report| report.config.workload.files.working_percent = 10.0),
            ("workload", |report| report.config.arrivals = Arrivals::Poisson),
            ("workload", |report| report.config.timeout_seconds = Some(9.0)),
            ("duration", |report| report.config.duration_seconds = 601.0),
            ("warmup", |report| report.config.warmup_seconds = 0.0),
            ("processes", |report| report.config.processes = Some(7)),
            ("biods", |report| report.config.workload.write.biods = 1),
            ("biods", |report| report.config.depth = 1),
            ("rising_loads", |report| report.config.rates.reverse()),
            ("validation", |report| report.validated = Some(false)),
            ("one_run", |report| report.points.truncate(1)),
            ("valid_points", |report| report.points[1].valid = false),
            ("load_generators", |report| report.hosts.truncate(1)),
            ("load_generators", |report| report.hosts[1] = report.hosts[0].clone()),
            ("biods", |report| report.hosts.iter_mut().for_each(|host| host.connections = 0)),
            ("stable_storage", |report| report.config.built_in_server = true),
        ];
        for (code, depart) in departures {
            let mut report = by_the_rules();
            depart(&mut report);
            assert_eq!(broken(&report), [code]);
        }
    }
}
