//! Loads through the faulty proxy. Each lasts until its test has seen enough, however busy the
//! machine is, and is then interrupted.

use nfsload_tests::proxy::nfs3::Nfs3;
use nfsload_tests::proxy::{Injector, Proxy};
use nfsload_tests::{Load, Measured, Output, Server, drivers};

use crate::NFSLOAD;

pub(crate) const SEED: u64 = 5;

/// A built-in server behind a proxy, and the driver to reach it with.
pub(crate) struct Rig {
    pub(crate) server: Server,
    pub(crate) proxy: Proxy,
    pub(crate) nfs3: Nfs3,
    pub(crate) target: String,
    pub(crate) driver: &'static str,
    pub(crate) version: &'static str,
}

/// A load that is being measured.
pub(crate) struct Running<'a> {
    pub(crate) load: Load,
    rig: &'a Rig,
}

/// A fresh rig for each driver.
pub(crate) fn rigs() -> impl Iterator<Item = Rig> {
    drivers().iter().map(|driver| Rig::new(driver, 0))
}

/// Those, and one on NFSv4.1, to which only the proxy's own faults apply.
pub(crate) fn rigs_of_both_versions() -> impl Iterator<Item = Rig> {
    rigs().chain(rigs().take(1).map(|rig| Rig { version: "4.1", ..rig }))
}

impl Rig {
    pub(crate) fn new(driver: &'static str, port: u16) -> Rig {
        let server = NFSLOAD.serve("");
        let proxy = Proxy::on(([127, 0, 0, 1], port).into(), server.address, SEED);
        let (nfs3, target) = (Nfs3::within(&proxy, SEED), proxy.target());
        Rig { nfs3, target, server, proxy, driver, version: "3" }
    }

    pub(crate) fn is_v41(&self) -> bool {
        self.version == "4.1"
    }

    pub(crate) fn command(&self, flags: &str) -> String {
        let Rig { target, driver, version, .. } = self;
        format!(
            "run {target} --nfs {version} --driver {driver} --shards 1 --poll sleep --files 40 \
             --file-size 64k --verify --seed {SEED} --warmup 1ms --duration 100s {flags}"
        )
    }

    /// Returns once measuring has begun.
    pub(crate) fn start(&self, flags: &str) -> Running<'_> {
        let mut running = Running { load: NFSLOAD.start(&self.command(flags)), rig: self };
        running.until_shown("\nwarm-up");
        running
    }

    #[track_caller]
    pub(crate) fn assert_export_is_empty(&self) {
        let output = NFSLOAD.output(&format!("clean --dry-run {}", self.server.target()));
        assert!(output.stdout.contains("There is nothing of nfsload's"), "{output}");
    }
}

impl Running<'_> {
    pub(crate) fn until(&mut self, what: &str, mut condition: impl FnMut() -> bool) {
        self.load.process.wait_until(what, |_| condition());
    }

    pub(crate) fn until_shown(&mut self, text: &str) {
        self.load.process.wait_until(text, |process| process.stdout().contains(text));
    }

    pub(crate) fn pass_calls(&mut self, calls: usize) {
        let seen = || self.rig.proxy.with_calls(<[u32]>::len);
        let goal = seen() + calls;
        self.until("further calls", || seen() >= goal);
    }

    /// Has each of `faults` fire so many `times` or more, and then lets the load recover.
    pub(crate) fn suffer<F: Copy + PartialEq>(
        &mut self,
        injector: &Injector<F>,
        faults: &[(F, f64)],
        times: u64,
    ) {
        injector.set(faults);
        self.until("the faults", || injector.all_hit(times));
        injector.set(&[]);
        self.pass_calls(500);
    }

    /// Waits for a load that ends by itself, with no result.
    pub(crate) fn into_output(self) -> Output {
        self.load.process.finish()
    }

    /// Checks that the load ends, and leaves nothing behind.
    #[track_caller]
    pub(crate) fn finish(self) -> Measured {
        let run = self.load.interrupt();
        run.output.assert_exit_code(130);
        assert_eq!(run.field("client/driver"), self.rig.driver);
        assert!(run.count("calls/ok") > 0 && run.count("wrong_data") == 0, "{run}");
        assert!(!run.result["warnings"].to_string().contains("cleanup_failed"), "{run}");
        self.rig.assert_export_is_empty();
        run
    }
}

/// The keys of a map in the point, such as `failures`.
pub(crate) fn kinds<'a>(run: &'a Measured, path: &str) -> Vec<&'a str> {
    run.field(path).as_object().expect("a map").keys().map(String::as_str).collect()
}

/// The start and the length of the run's only outage, which ended.
#[track_caller]
pub(crate) fn only_outage(run: &Measured) -> (f64, f64) {
    assert_eq!(run.field("outages").as_array().map(Vec::len), Some(1), "{run}");
    assert_eq!(run.field("outages/0/ended"), true, "{run}");
    (run.number("outages/0/start_seconds"), run.number("outages/0/seconds"))
}
