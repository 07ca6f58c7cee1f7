//! What a spinning shard asks of the kernel.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;
use std::time::Duration;

use nfsload_tests::{Process, Signal};
use tempfile::NamedTempFile;

use super::{SMALL, target};
use crate::NFSLOAD;
use crate::guest::server_count;

/// Soft-RoCE's, where a card has a register.
const DOORBELL: &str = "doorbell";
const CPU_CLOCK: &str = "CPU clock";
const CONNECTION_MANAGER: &str = "connection manager";

#[derive(Debug)]
struct Trace {
    seconds: f64,
    nfs_calls: u64,
    system_calls: BTreeMap<String, u64>,
}

fn shard_thread(process: u32) -> String {
    let mut tasks = fs::read_dir(format!("/proc/{process}/task")).unwrap().flatten();
    let name = |task: &fs::DirEntry| fs::read_to_string(task.path().join("comm"));
    let shard = tasks.find(|task| name(task).is_ok_and(|name| name == "shard-0\n"));
    shard.expect("a shard").file_name().into_string().unwrap()
}

fn purpose(call: &str) -> &str {
    let name = call.split('(').next().unwrap();
    match name {
        "write" if call.contains("/infiniband/uverbs") => DOORBELL,
        "clock_gettime" if call.contains("CLOCK_THREAD_CPUTIME_ID") => CPU_CLOCK,
        _ if call.contains("/infiniband/rdma_cm") => CONNECTION_MANAGER,
        _ => name,
    }
}

fn trace(version: &str, rate: &str) -> Trace {
    let flags = "--poll spin --connections 1 --depth 30 --mix getattr=80,read=10,write=10 \
                 --io-size 8k --duration 100s";
    let mut load = NFSLOAD.start(&format!("run {} {SMALL} {flags} --rate {rate}", target(version)));
    load.process.wait_until("a second of load", |load| load.stdout().contains("\n1s "));

    let log = NamedTempFile::new().unwrap();
    let thread = shard_thread(load.process.id());
    let mut strace = Command::new("strace");
    let mut strace = Process::start(strace.args(["-yttt", "-p", &thread, "-o"]).arg(log.path()));
    strace.wait_until("attaching", |strace| strace.stderr().contains("attached"));
    let before = server_count("rpc");
    std::thread::sleep(Duration::from_secs(2));
    let nfs_calls = server_count("rpc") - before;
    strace.signal(Signal::Interrupt);
    strace.finish();
    load.interrupt().assert_no_call_failed();

    let (mut times, mut system_calls) = (Vec::new(), BTreeMap::new());
    for line in fs::read_to_string(log).unwrap().lines().filter(|it| !it.contains("detached")) {
        let (time, call) = line.split_once(' ').expect("a time");
        times.push(time.parse::<f64>().expect("a time"));
        *system_calls.entry(purpose(call).to_owned()).or_default() += 1;
    }
    Trace { seconds: times[times.len() - 1] - times[0], nfs_calls, system_calls }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn a_spinning_shard_makes_none_for_a_call() {
    for (version, rate) in [("3", "10"), ("3", "max"), ("4.1", "max")] {
        let trace = trace(version, rate);
        println!("v{version} at --rate {rate}: {trace:?}");
        assert!(trace.system_calls.contains_key(DOORBELL), "{trace:?}");
        for (purpose, &count) in &trace.system_calls {
            let every = |period: f64| (trace.seconds / period) as u64 + 2;
            let most = match purpose.as_str() {
                DOORBELL => continue,
                CPU_CLOCK => every(0.004),
                CONNECTION_MANAGER => every(0.010),
                // Handing over each second's figures.
                _ => 2 * every(1.0),
            };
            assert!(count <= most, "{purpose}, in v{version}: {trace:?}");
            // Under strace so few calls are made that a bound by time could hide one for each.
            assert!(rate != "max" || count < trace.nfs_calls / 2, "{purpose}: {trace:?}");
        }
    }
}
