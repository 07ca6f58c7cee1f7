//! Long loads under random faults, whose memory must stay flat. `tests/soak` runs this.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use nfsload_tests::proxy::nfs3::{JUKEBOX, Nfs3, Quirk};
use nfsload_tests::proxy::{Fault, Proxy};
use nfsload_tests::{Binary, Server, drivers};
use tempfile::NamedTempFile;

/// The result keeps each second's figures, which take about 1 KiB.
const TIMELINE_KIB_PER_SECOND: u64 = 2;
/// For the pages of histograms that a rare latency touches first.
const SLACK_KIB: u64 = 512;
/// In each such period the server is down for 2 s, and later restarts.
const PERIOD_SECONDS: u64 = 30;

const WIRE_FAULTS: [(Fault, f64); 14] = [
    (Fault::Reorder, 0.02),
    (Fault::Verifier, 0.02),
    (Fault::Fragment, 0.02),
    (Fault::ByteByByte, 0.001),
    (Fault::Duplicate, 0.01),
    (Fault::UnknownXid, 0.01),
    (Fault::Truncate, 0.002),
    (Fault::LoseCall, 0.002),
    (Fault::LoseReply, 0.002),
    (Fault::Garbage, 0.001),
    (Fault::HugeMark, 0.001),
    (Fault::CutOff, 0.001),
    (Fault::Reset, 0.001),
    (Fault::HalfClose, 0.001),
];
const SILENCE: (Fault, f64) = (Fault::Silence, 0.0005);
const QUIRKS: [(Quirk, f64); 8] = [
    (Quirk::OddHandles, 1.0),
    (Quirk::NoAttributes, 0.1),
    (Quirk::NoNewHandle, 0.1),
    (Quirk::ShortRead, 0.02),
    (Quirk::ShortWrite, 0.02),
    (Quirk::EmptyWrite, 0.005),
    (Quirk::HugeLength, 0.002),
    (Quirk::RefuseAny(JUKEBOX), 0.01),
];

struct Soak {
    name: String,
    _server: Server,
    proxy: Proxy,
    nfs3: Nfs3,
    load: Child,
    result: NamedTempFile,
    /// One a second.
    resident_kib: Vec<u64>,
}

fn setting(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("no {name}: run this test through tests/soak"))
}

impl Soak {
    fn start(binary: &Binary, flags: String, seed: u64) -> Soak {
        let (server, result) = (binary.serve(""), NamedTempFile::new().unwrap());
        let proxy = Proxy::before(server.address, seed);
        let nfs3 = Nfs3::within(&proxy, seed);
        let arguments = format!(
            "run {} {flags} --shards 1 --poll sleep --files 200 --timeout 1s --warmup 0 \
             --seed {seed} --rate {} --duration {}",
            proxy.target(),
            setting("SOAK_RATE"),
            setting("SOAK_SECONDS")
        );
        nfs3.quirks.set(&QUIRKS[..1]);
        let mut command = Command::new(binary.0);
        command.args(arguments.split_whitespace()).arg("--json").arg(result.path());
        let load = command.stdout(Stdio::null()).spawn().unwrap();
        Soak { name: flags, _server: server, proxy, nfs3, load, result, resident_kib: Vec::new() }
    }

    fn tick(&mut self, second: u64, is_faulty: bool) {
        assert_eq!(self.load.try_wait().unwrap(), None, "{} ended early", self.name);
        let status = fs::read_to_string(format!("/proc/{}/status", self.load.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
        self.resident_kib.push(line.trim_end_matches("kB").trim().parse().unwrap());
        self.nfs3.quirks.set(if is_faulty { &QUIRKS } else { &QUIRKS[..1] });
        match second % PERIOD_SECONDS {
            _ if !is_faulty => self.proxy.faults.set(&[]),
            10 | 11 => self.proxy.faults.set(&[(Fault::Down, 1.0)]),
            20 => self.nfs3.restart(),
            _ => self.proxy.faults.set(&[&WIRE_FAULTS[..], &[SILENCE]].concat()),
        }
    }

    /// Returns whether its memory was flat, once the first fifth of the time had passed.
    fn finish(mut self) -> bool {
        // Exit code 3 is for the share of errors, which the faults may push past 1%.
        assert!(matches!(self.load.wait().unwrap().code(), Some(0 | 3)), "{} failed", self.name);
        let result: serde_json::Value =
            serde_json::from_slice(&fs::read(self.result.path()).unwrap()).unwrap();
        let (point, settled) =
            (&result["points"][0], &self.resident_kib[self.resident_kib.len() / 5..]);
        let (first_kib, peak_kib) = (settled[0], *settled.iter().max().unwrap());
        let allowed_kib = SLACK_KIB + TIMELINE_KIB_PER_SECOND * settled.len() as u64;
        let outages = point["outages"].as_array().unwrap().len();
        println!("{}\n  calls {}\n  failures {}", self.name, point["calls"], point["failures"]);
        println!("  incidents {}\n  {outages} outages", point["incidents"]);
        println!(
            "  resident {first_kib} KiB, then at most {peak_kib} ({allowed_kib} more allowed)"
        );
        let count = |outcome: &str| point["calls"][outcome].as_u64().unwrap();
        assert!(count("ok") > count("scheduled") * 9 / 10 && outages > 0, "{}", self.name);
        assert_eq!(result["warnings"].to_string(), "[]", "{}", self.name);
        peak_kib - first_kib <= allowed_kib
    }
}

impl Drop for Soak {
    fn drop(&mut self) {
        // Both fail only if it is gone already.
        let _ = self.load.kill();
        let _ = self.load.wait();
    }
}

#[test]
#[ignore = "takes 10 minutes: run tests/soak"]
fn memory_is_flat_under_random_faults() {
    let binary = Binary(setting("SOAK_BINARY").leak());
    let [seconds, seed] = ["SOAK_SECONDS", "SOAK_SEED"].map(|name| setting(name).parse().unwrap());
    assert!(seconds >= PERIOD_SECONDS, "run for {PERIOD_SECONDS} s or more");
    let kinds = drivers().iter().flat_map(|driver| {
        ["tcp", "udp --retries 2"].map(|how| format!("--driver {driver} --transport {how}"))
    });
    let start = Instant::now();
    let mut soaks: Vec<_> =
        kinds.zip(seed..).map(|(flags, seed)| Soak::start(&binary, flags, seed)).collect();
    for second in 1..seconds {
        thread::sleep(Duration::from_secs(second).saturating_sub(start.elapsed()));
        // Making and removing the file set are left in peace.
        soaks.iter_mut().for_each(|soak| soak.tick(second, (5..seconds - 3).contains(&second)));
    }
    let flat: Vec<_> = soaks.into_iter().map(Soak::finish).collect();
    assert!(flat.iter().all(|&is_flat| is_flat), "memory grew");
}
