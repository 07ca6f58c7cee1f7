//! The summary of one point. The verdict comes last, where the eye rests in a terminal.

use nfsload_rpc::fs::Operation;

use super::facts::{Fact, fact, paragraph, paragraphs};
use super::tables;
use crate::client::Driver;
use crate::number::{bytes, count, counted, percent, rate, three_digits, time};
use crate::verdict::{CREDITS_LIMITED, SLOTS_LIMITED};
use crate::{Calls, Client, Limit, Point, TimeShares};

pub fn point(point: &Point) -> String {
    let lines = [tables::procedures(point), String::new(), tables::latencies(point), String::new()];
    let summary = [paragraphs(totals(point)), verdict(point)];
    [&lines[..], &super::data_servers::table(point), &super::ranks::ranks(point), &summary]
        .concat()
        .join("\n")
}

pub(crate) fn totals(point: &Point) -> impl Iterator<Item = Fact> {
    let totals = [
        fact("Throughput", throughput(point)),
        fact("Calls", calls(&point.calls) + &wire_calls(point).unwrap_or_default()),
        fact("File set", file_set(point)),
        fact("Client", client(&point.client)),
    ];
    let fallback = point.fallback_calls.map(|calls| {
        let servers = counted(
            point.data_servers.iter().filter(|it| it.calls > 0).count() as u64,
            "data server",
        );
        fact(
            "pNFS",
            format!("{servers} at work; {} READs and WRITEs at the metadata server", count(calls)),
        )
    });
    totals
        .into_iter()
        .chain(fallback)
        .chain(point.time_shares.map(|it| fact("Time spent", time_shares(it))))
}

pub(super) fn verdict(point: &Point) -> String {
    let data_server = point.limiting_data_server();
    let named =
        point.unknown_limit.clone().or(data_server.map(|it| format!("the data server {it}")));
    let mut lines = vec![paragraph("Limited by", named.as_deref().unwrap_or(limit(point)))];
    lines.extend(point.warnings.iter().map(|found| paragraph("Warning", &found.message)));
    lines.extend(point.problems.iter().map(|found| paragraph("Problem", &found.message)));
    lines.push(paragraph("Result", tables::validity(point)));
    lines.join("\n")
}

fn throughput(point: &Point) -> String {
    let mut text = format!("{} op/s", rate(point.achieved_ops_per_sec));
    text.extend(point.achieved_ops_per_sec_ci95.map(|half| format!(" (±{})", rate(half))));
    if let Some(requested) = point.requested_ops_per_sec {
        text += &format!(" of {} requested,", rate(requested));
    }
    text += &format!(" over {}", time(point.seconds * 1e6));
    text.extend(data_moved(point).map(|moved| format!("\n{moved}")));
    if let Some(uncommitted) = point.uncommitted_bytes.filter(|&it| it > 0) {
        text += &format!(", {} not committed", bytes(uncommitted as f64));
    }
    text
}

pub(super) fn data_moved(point: &Point) -> Option<String> {
    let (read, written) = (point.read_bytes_per_sec, point.write_bytes_per_sec);
    (read + written > 0.0).then(|| format!("{}/s read, {}/s written", bytes(read), bytes(written)))
}

fn calls(calls: &Calls) -> String {
    let [ok, failed, timed_out, unsent] =
        [calls.ok, calls.failed, calls.timed_out, calls.unsent].map(count);
    format!("{ok} ok, {failed} failed, {timed_out} timed out, {unsent} unsent")
}

/// A line to add where there are sessions, or calls that no operation asked for.
fn wire_calls(point: &Point) -> Option<String> {
    let operations = Some(point.calls.sent()).filter(|&sent| sent > 0)?;
    let each = point.wire_calls.values().sum::<u64>() as f64 / operations as f64;
    let is_added = |name: &str| {
        Operation::from_name(name)
            .is_none_or(|op| point.operation(op).is_none() && op.op().is_none())
    };
    let added = point.wire_calls.iter().filter(|(name, _)| is_added(name));
    let added: Vec<_> = added.map(|(name, &calls)| format!("{name} {}", count(calls))).collect();
    let colon = if added.is_empty() { "" } else { ": " };
    (point.slots.is_some() || !added.is_empty()).then(|| {
        format!("\n{each:.2} calls on the wire for each operation{colon}{}", added.join(", "))
    })
}

fn file_set(point: &Point) -> String {
    let set = point.file_set;
    let (files, working) = (counted(set.files, "file"), count(set.working_files));
    let mut text = format!("{files} ({working} in the working set), {}", bytes(set.bytes as f64));
    if let Some(growth) = point.working_set.growth_percent.filter(|&growth| growth > 0.0) {
        let made = bytes(point.working_set.bytes as f64);
        text += &format!("\nThe working set of {made} grew by up to {growth:.1}%");
    }
    text
}

fn client(client: &Client) -> String {
    let driver = match client.driver() {
        Driver::Uring => "io_uring",
        Driver::Mio => "mio",
        Driver::Verbs => "verbs",
    };
    let driver = client.unknown_driver.as_ref().map_or(driver.into(), |word| format!("{word:?}"));
    let parts = [
        Some(format!("{driver}, {} busy", percent(client.busy_fraction))),
        client.cpu_ns_per_call.map(|ns| format!("{} CPU/call", time(ns / 1e3))),
        client.calls_per_syscall.map(|calls| format!("{} calls/syscall", three_digits(calls))),
        client.batch_delay_us.map(|us| format!("batching added up to {}", time(us))),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// In whole percents, since they are estimates.
fn time_shares(shares: TimeShares) -> String {
    let [client, network, server] =
        [shares.client, shares.network, shares.server].map(|it| 100.0 * it);
    format!("{client:.0}% in the client, {network:.0}% on the network, {server:.0}% in the server")
}

fn limit(point: &Point) -> &'static str {
    let warns = |code| point.warnings.iter().any(|found| found.code == code);
    match point.limited_by {
        Limit::Rate => "the rate requested",
        Limit::Server => "the server",
        Limit::Window if warns(SLOTS_LIMITED) => {
            "the server's slots: how many calls may be in flight"
        }
        Limit::Window if warns(CREDITS_LIMITED) => {
            "the server's credits: how many calls may be in flight"
        }
        Limit::Window => "the window: how many calls may be in flight",
        Limit::Client => "the client",
        Limit::Network => "the network",
    }
}

#[cfg(test)]
mod tests {
    use crate::fixture::Case;

    #[test]
    fn calls_on_the_wire_are_shown_only_for_nfs4() {
        let mut case = Case::paced();
        case.measured.wire_calls = [("read".into(), 50_000), ("write".into(), 50_000)].into();
        assert!(!super::point(&case.point()).contains("wire"));
        case.measured.wire_calls.extend([("open".into(), 1_200), ("close".into(), 800)]);
        let text = super::point(&case.point());
        let line = " 1.02 calls on the wire for each operation: close 800, open 1,200\n";
        assert!(text.contains(line), "{text}");
    }
}
