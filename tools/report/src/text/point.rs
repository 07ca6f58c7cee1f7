//! The summary of one point. The verdict comes last, where the eye rests in a terminal.

use nfsload_engine::DriverKind;

use super::number::{bytes, count, counted, percent, rate, three_digits, time};
use super::{labelled, tables};
use crate::{Calls, Client, Limit, Point};

pub fn point(point: &Point) -> String {
    let lines = [
        tables::procedures(point),
        String::new(),
        tables::latencies(point),
        String::new(),
        labelled("Throughput  ", &throughput(point)),
        labelled("Calls       ", &calls(&point.calls)),
        labelled("File set    ", &file_set(point)),
        labelled("Client      ", &client(&point.client)),
        verdict(point),
    ];
    lines.join("\n")
}

pub(super) fn verdict(point: &Point) -> String {
    let mut lines = vec![labelled("Limited by  ", limit(point.limited_by))];
    lines.extend(point.warnings.iter().map(|found| labelled("Warning     ", &found.message)));
    lines.extend(point.problems.iter().map(|found| labelled("Problem     ", &found.message)));
    lines.push(labelled("Result      ", tables::validity(point)));
    lines.join("\n")
}

fn throughput(point: &Point) -> String {
    let mut text = format!("{} op/s", rate(point.achieved_ops_per_sec));
    if let Some(requested) = point.requested_ops_per_sec {
        text += &format!(" of {} requested,", rate(requested));
    }
    text += &format!(" over {}", time(point.seconds * 1e6));
    let (read, written) = (point.read_bytes_per_sec, point.write_bytes_per_sec);
    if read + written > 0.0 {
        text += &format!("\n{}/s read, {}/s written", bytes(read), bytes(written));
    }
    text
}

fn calls(calls: &Calls) -> String {
    let [ok, failed, timed_out, unsent] =
        [calls.ok, calls.failed, calls.timed_out, calls.unsent].map(count);
    format!("{ok} ok, {failed} failed, {timed_out} timed out, {unsent} unsent")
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
    let driver = match client.driver {
        DriverKind::Uring => "io_uring",
        DriverKind::Mio => "mio",
    };
    let parts = [
        Some(format!("{driver}, {} busy", percent(client.busy_fraction))),
        client.cpu_ns_per_call.map(|ns| format!("{} CPU/call", time(ns / 1e3))),
        client.calls_per_syscall.map(|calls| format!("{} calls/syscall", three_digits(calls))),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn limit(limit: Limit) -> &'static str {
    match limit {
        Limit::Rate => "the rate requested",
        Limit::Server => "the server, or the network to it",
        Limit::Window => "the window: how many calls may be in flight",
        Limit::Client => "the client",
        Limit::Network => "the emulated network",
    }
}
