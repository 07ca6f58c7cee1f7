// The type of each public field, function and constant of nfsload 0.1.0, made from its rustdoc
// JSON. It only has to compile.
#![allow(dead_code, deprecated, clippy::all)]

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::net::SocketAddr;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::AtomicU64;
use std::time::Duration;
use std::time::Instant;

use nfsload_engine as engine;
use nfsload_pacing as pacing;
use nfsload_report as report;
use nfsload_rpc as rpc;
use nfsload_server as server;
use nfsload_study as study;
use nfsload_workload as workload;
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

const _: () = { fn f(a: IpAddr) { let _: Option<u32> = engine::host::interface_toward(a); } };
const _: () = { fn f(x: &engine::host::Timing) {
    let _: *const f64 = &raw const x.read_ns;
    let _: *const Option<u64> = &raw const x.step_ns;
    let _: *const f64 = &raw const x.paused_fraction;
    let _: *const u64 = &raw const x.longest_pause_ns;
    let _: *const engine::Samples = &raw const x.oversleep;
} };
const _: () = { fn f() { let _: u64 = <engine::host::Timing>::PAUSE_NS; } };
const _: () = { fn f(a: Duration) { let _: engine::host::Timing = engine::host::Timing::measure(a); } };
const _: () = { fn f() { let _: engine::host::Topology = engine::host::Topology::of_this_host(); } };
const _: () = { fn f(a: impl Into<PathBuf>) { let _: engine::host::Topology = engine::host::Topology::at(a); } };
const _: () = { fn f(a: &engine::host::Topology, b: usize) { let _: usize = engine::host::Topology::core_of(a, b); } };
const _: () = { fn f(a: &engine::host::Topology, b: &[usize], c: &[usize]) { let _: Vec<usize> = engine::host::Topology::best_first(a, b, c); } };
const _: () = { fn f(a: &engine::host::Topology) { let _: bool = engine::host::Topology::has_several_nodes(a); } };
const _: () = { fn f(a: &engine::host::Topology, b: u32) { let _: Vec<usize> = engine::host::Topology::nodes_of_interface(a, b); } };
const _: () = { fn f(a: &engine::host::Topology, b: usize) { let _: Option<String> = engine::host::Topology::governor(a, b); } };
const _: () = { fn f(a: &engine::host::Topology) { let _: Option<String> = engine::host::Topology::clock_source(a); } };
const _: () = { fn f() { let _: Vec<usize> = engine::host::allowed_cpus(); } };
const _: () = { fn f(a: usize) { let _: std::io::Result<()> = engine::host::pin_to(a); } };
const _: () = { fn f() { let _: u64 = engine::host::raise_file_limit(); } };
const _: () = { fn f() { let _: Option<u64> = engine::host::locked_memory_bytes(); } };
const _: () = { fn f(a: &str) { let _: Option<u64> = engine::host::sysctl(a); } };
const _: () = { fn f() { let _: String = engine::host::host_name(); } };
const _: () = { fn f() { let _: String = engine::host::kernel_release(); } };
const _: () = { fn f() { let _: String = engine::host::cpu_model(); } };
const _: () = { fn f() { let _: (u32, u32, Vec<u32>) = engine::host::user_ids(); } };
const _: () = { fn f() { let _: u64 = engine::host::available_memory_bytes(); } };
const _: () = { fn f(x: &engine::Error) {
    if let engine::Error::Usage { 0: y, .. } = x { let _: *const String = &raw const *y; }
    if let engine::Error::Failed { 0: y, .. } = x { let _: *const String = &raw const *y; }
} };
const _: () = { fn f(x: &engine::AddressLoad) {
    let _: *const usize = &raw const x.target;
    let _: *const IpAddr = &raw const x.address;
    let _: *const usize = &raw const x.connections;
    let _: *const u64 = &raw const x.calls;
} };
const _: () = { fn f(x: &engine::Interval) {
    let _: *const u64 = &raw const x.start_ns;
    let _: *const u64 = &raw const x.length_ns;
    let _: *const engine::Outcomes = &raw const x.outcomes;
    let _: *const u64 = &raw const x.read_bytes;
    let _: *const u64 = &raw const x.write_bytes;
    let _: *const engine::Samples = &raw const x.latency;
} };
const _: () = { fn f(a: &engine::Interval) { let _: BTreeMap<String, u64> = engine::Interval::incidents(a); } };
const _: () = { fn f(a: &mut engine::Interval, b: &engine::Interval<impl engine::Addend>) { let _: () = engine::Interval::merge(a, b); } };
const _: () = { fn f(x: &engine::Measurement) {
    let _: *const u64 = &raw const x.elapsed_ns;
    let _: *const BTreeMap<rpc::fs::Op, engine::OpMeasurement<engine::Samples>> = &raw const x.ops;
    let _: *const u64 = &raw const x.unsent;
    let _: *const u64 = &raw const x.completed;
    let _: *const u64 = &raw const x.read_bytes;
    let _: *const u64 = &raw const x.write_bytes;
    let _: *const engine::Samples = &raw const x.service;
    let _: *const engine::Samples = &raw const x.send_lag;
    let _: *const engine::Samples = &raw const x.truncations;
    let _: *const BTreeMap<String, u64> = &raw const x.failures;
    let _: *const BTreeMap<String, u64> = &raw const x.incidents;
    let _: *const Vec<engine::Outage> = &raw const x.outages;
    let _: *const Vec<engine::AddressLoad> = &raw const x.addresses;
    let _: *const u64 = &raw const x.wrong_data;
    let _: *const u64 = &raw const x.upkeep_calls;
    let _: *const BTreeMap<String, u64> = &raw const x.wire_calls;
    let _: *const Option<u64> = &raw const x.slots;
    let _: *const Option<u64> = &raw const x.idle_service_ns;
    let _: *const u64 = &raw const x.working_bytes;
    let _: *const u64 = &raw const x.peak_working_bytes;
    let _: *const u64 = &raw const x.overwritten_appends;
    let _: *const u64 = &raw const x.raw_samples_dropped;
    let _: *const Vec<engine::ShardCost> = &raw const x.shards;
    let _: *const Option<engine::Stamps> = &raw const x.stamps;
} };
const _: () = { fn f(a: &engine::Measurement) { let _: engine::Outcomes = engine::Measurement::outcomes(a); } };
const _: () = { fn f(a: &engine::Measurement) { let _: engine::Samples = engine::Measurement::latency(a); } };
const _: () = { fn f(a: &mut engine::Measurement, b: &engine::Measurement<impl engine::Addend>) { let _: () = engine::Measurement::merge(a, b); } };
const _: () = { fn f(x: &engine::OpMeasurement) {
    let _: *const engine::Outcomes = &raw const x.outcomes;
    let _: *const engine::Samples = &raw const x.latency;
} };
const _: () = { fn f(x: &engine::Outage) {
    let _: *const usize = &raw const x.target;
    let _: *const IpAddr = &raw const x.address;
    let _: *const u64 = &raw const x.start_ns;
    let _: *const u64 = &raw const x.length_ns;
    let _: *const bool = &raw const x.ended;
} };
const _: () = { fn f(x: &engine::Outcomes) {
    let _: *const u64 = &raw const x.ok;
    let _: *const u64 = &raw const x.failed;
    let _: *const u64 = &raw const x.timed_out;
} };
const _: () = { fn f(x: &engine::RawSample) {
    let _: *const rpc::fs::Op = &raw const x.op;
    let _: *const u32 = &raw const x.bytes;
    let _: *const u64 = &raw const x.due_ns;
    let _: *const u64 = &raw const x.latency_ns;
    let _: *const u64 = &raw const x.service_ns;
} };
const _: () = { fn f(x: &engine::ShardCost) {
    let _: *const u64 = &raw const x.cpu_ns;
    let _: *const u64 = &raw const x.busy_ns;
    let _: *const u64 = &raw const x.paused_ns;
    let _: *const u64 = &raw const x.syscalls;
    let _: *const u64 = &raw const x.calls;
} };
const _: () = { fn f(x: &engine::Stamps) {
    let _: *const engine::Samples = &raw const x.send_error;
    let _: *const engine::Samples = &raw const x.receive_error;
    let _: *const engine::Samples = &raw const x.call_error;
    let _: *const engine::Samples = &raw const x.call_error_as_stamped;
    let _: *const u64 = &raw const x.unstamped;
    let _: *const u64 = &raw const x.bounded;
    let _: *const bool = &raw const x.hardware;
} };
const _: () = { fn f<T: engine::Observer>(a: &mut T, b: &str) { let _: () = <T as engine::Observer>::note(a, b); } };
const _: () = { fn f<T: engine::Observer>(a: &mut T, b: engine::Task, c: u64, d: Option<u64>) { let _: () = <T as engine::Observer>::progress(a, b, c, d); } };
const _: () = { fn f<T: engine::Observer>(a: &mut T, b: engine::Task) { let _: () = <T as engine::Observer>::finished(a, b); } };
const _: () = { fn f<T: engine::Observer>(a: &mut T, b: Range<Instant>) { let _: () = <T as engine::Observer>::will_measure(a, b); } };
const _: () = { fn f<T: engine::Observer>(a: &mut T, b: bool, c: &engine::Interval) { let _: () = <T as engine::Observer>::interval(a, b, c); } };
const _: () = { fn f<T: engine::Observer>(a: &mut T, b: usize, c: &[engine::RawSample]) { let _: () = <T as engine::Observer>::raw_samples(a, b, c); } };
const _: () = { fn f(x: &engine::Check) {
    let _: *const String = &raw const x.target;
    let _: *const engine::Procedure = &raw const x.op;
    let _: *const &'static str = &raw const x.claim;
    let _: *const engine::CheckOutcome = &raw const x.outcome;
} };
const _: () = { fn f(x: &engine::CheckOutcome) {
    if let engine::CheckOutcome::Failed { 0: y, .. } = x { let _: *const String = &raw const *y; }
    if let engine::CheckOutcome::Unsupported { 0: y, .. } = x { let _: *const rpc::fs::Op = &raw const *y; }
} };
const _: () = { fn f(x: &engine::Fate) {
    if let engine::Fate::Removed { 0: y, .. } = x { let _: *const u64 = &raw const *y; }
    if let engine::Fate::WouldRemove { 0: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let engine::Fate::InUse { 0: y, .. } = x { let _: *const String = &raw const *y; }
    if let engine::Fate::Leased { 0: y, .. } = x { let _: *const String = &raw const *y; }
    if let engine::Fate::Failed { 0: y, .. } = x { let _: *const String = &raw const *y; }
} };
const _: () = { fn f(x: &engine::FileSetSize) {
    let _: *const u64 = &raw const x.files;
    let _: *const u64 = &raw const x.working_files;
    let _: *const u64 = &raw const x.bytes;
} };
const _: () = { fn f(x: &engine::Procedure) {
    if let engine::Procedure::InUse { 0: y, .. } = x { let _: *const rpc::fs::Op = &raw const *y; }
    if let engine::Procedure::Obsolete { 0: y, .. } = x { let _: *const &'static str = &raw const *y; }
} };
const _: () = { fn f(a: engine::Procedure) { let _: &'static str = engine::Procedure::name(a); } };
const _: () = { fn f(a: &mut engine::Session, b: Option<f64>, c: &mut dyn engine::Observer) { let _: Result<(), engine::Error> = engine::Session::populate(a, b, c); } };
const _: () = { fn f(a: &mut engine::Session, b: Option<f64>, c: &mut dyn engine::Observer) { let _: Result<(), engine::Error> = engine::Session::check_room(a, b, c); } };
const _: () = { fn f(a: &mut engine::Session, b: engine::SweepOptions, c: &mut dyn engine::Observer, d: impl FnMut(engine::Swept)) { let _: Result<(), engine::Error> = engine::Session::sweep(a, b, c, d); } };
const _: () = { fn f(a: &mut engine::Session, b: &engine::Trial, c: &mut dyn engine::Observer) { let _: Result<engine::Measurement, engine::Error> = engine::Session::measure(a, b, c); } };
const _: () = { fn f(a: &mut engine::Session, b: &engine::Trial, c: &mut dyn engine::Observer) { let _: Result<(), engine::Error> = engine::Session::prepare(a, b, c); } };
const _: () = { fn f(a: &mut engine::Session) { let _: Result<Option<u64>, engine::Error> = engine::Session::probe(a); } };
const _: () = { fn f(a: &mut engine::Session, b: &engine::Trial, c: Option<u64>, d: Instant, e: &mut dyn engine::Observer) { let _: Result<engine::Measurement, engine::Error> = engine::Session::run(a, b, c, d, e); } };
const _: () = { fn f(a: &mut engine::Session, b: Option<rpc::fs::Op>, c: &mut dyn engine::Observer) { let _: Result<Vec<engine::Check>, engine::Error> = engine::Session::validate(a, b, c); } };
const _: () = { fn f(a: engine::Settings, b: Arc<AtomicBool>, c: &mut dyn engine::Observer) { let _: Result<engine::Session, engine::Error> = engine::Session::open(a, b, c); } };
const _: () = { fn f(a: &engine::Session) { let _: engine::DriverKind = engine::Session::driver(a); } };
const _: () = { fn f(a: &engine::Session) { let _: Vec<&'static str> = engine::Session::driver_features(a); } };
const _: () = { fn f(a: &mut engine::Session, b: pacing::Network) { let _: Result<(), engine::Error> = engine::Session::set_network(a, b); } };
const _: () = { fn f(a: &engine::Session) { let _: &engine::Settings = engine::Session::settings(a); } };
const _: () = { fn f(a: &engine::Session) { let _: engine::FileSetSize = engine::Session::file_set(a); } };
const _: () = { fn f(a: &engine::Session) { let _: BTreeMap<rpc::fs::Op, u64> = engine::Session::calls_sent(a); } };
const _: () = { fn f(a: &mut engine::Session, b: &mut dyn engine::Observer) { let _: Result<(), engine::Error> = engine::Session::close(a, b); } };
const _: () = { fn f(x: &engine::SweepOptions) {
    let _: *const bool = &raw const x.dry_run;
    let _: *const bool = &raw const x.force;
    let _: *const bool = &raw const x.only_own_share;
} };
const _: () = { fn f(x: &engine::Swept) {
    let _: *const String = &raw const x.target;
    let _: *const String = &raw const x.name;
    let _: *const engine::Fate = &raw const x.fate;
} };
const _: () = { fn f(a: usize, b: usize) { let _: usize = engine::lane_count(a, b); } };
const _: () = { fn f(x: &engine::Settings) {
    let _: *const Vec<engine::Target> = &raw const x.targets;
    let _: *const Vec<Vec<IpAddr>> = &raw const x.spread;
    let _: *const Vec<IpAddr> = &raw const x.sources;
    let _: *const rpc::message::Credential = &raw const x.credential;
    let _: *const rpc::Version = &raw const x.version;
    let _: *const rpc::Transport = &raw const x.transport;
    let _: *const workload::Workload = &raw const x.workload;
    let _: *const Vec<usize> = &raw const x.shard_cpus;
    let _: *const usize = &raw const x.connections;
    let _: *const usize = &raw const x.depth;
    let _: *const Option<engine::DriverKind> = &raw const x.driver;
    let _: *const engine::Poll = &raw const x.poll;
    let _: *const Option<Duration> = &raw const x.timeout;
    let _: *const u8 = &raw const x.retries;
    let _: *const usize = &raw const x.open_files;
    let _: *const bool = &raw const x.verify;
    let _: *const u64 = &raw const x.seed;
    let _: *const engine::Share = &raw const x.share;
    let _: *const bool = &raw const x.keep;
    let _: *const bool = &raw const x.kernel_stamps;
    let _: *const bool = &raw const x.zero_copy;
    let _: *const Option<Duration> = &raw const x.busy_poll;
    let _: *const Option<pacing::Network> = &raw const x.network;
} };
const _: () = { fn f(a: Vec<engine::Target>, b: workload::Workload) { let _: engine::Settings = engine::Settings::new(a, b); } };
const _: () = { fn f(x: &engine::Share) {
    let _: *const u32 = &raw const x.rank;
    let _: *const u32 = &raw const x.ranks;
    let _: *const bool = &raw const x.has_common_servers;
} };
const _: () = { fn f() { let _: engine::Share = <engine::Share>::WHOLE; } };
const _: () = { fn f(x: &engine::Trial) {
    let _: *const Option<f64> = &raw const x.rate;
    let _: *const pacing::Arrivals = &raw const x.arrivals;
    let _: *const Option<u32> = &raw const x.processes;
    let _: *const bool = &raw const x.raw_samples;
    let _: *const Duration = &raw const x.warmup;
    let _: *const Duration = &raw const x.duration;
} };
const _: () = { fn f(a: Option<f64>) { let _: engine::Trial = engine::Trial::new(a); } };
const _: () = { fn f<T: engine::Addend>(a: &T, b: &mut engine::Samples) { let _: () = <T as engine::Addend>::add_to(a, b); } };
const _: () = { fn f() { let _: engine::Samples = engine::Samples::fine(); } };
const _: () = { fn f() { let _: engine::Samples = engine::Samples::coarse(); } };
const _: () = { fn f(a: &mut engine::Samples, b: u64, c: u64) { let _: () = engine::Samples::record(a, b, c); } };
const _: () = { fn f(a: &mut engine::Samples, b: &impl engine::Addend) { let _: () = engine::Samples::merge(a, b); } };
const _: () = { fn f(a: &engine::Samples) { let _: u64 = engine::Samples::count(a); } };
const _: () = { fn f(a: &engine::Samples) { let _: f64 = engine::Samples::mean_ns(a); } };
const _: () = { fn f(a: &engine::Samples) { let _: f64 = engine::Samples::std_dev_ns(a); } };
const _: () = { fn f(a: &engine::Samples, b: f64) { let _: u64 = engine::Samples::quantile_ns(a, b); } };
const _: () = { fn f(a: &engine::Samples) { let _: u64 = engine::Samples::max_ns(a); } };
const _: () = { fn f(a: &engine::Samples) { let _: &_ = engine::Samples::histogram(a); } };
const _: () = { fn f(x: &engine::Target) {
    let _: *const String = &raw const x.host;
    let _: *const String = &raw const x.export;
    let _: *const Option<u16> = &raw const x.nfs_port;
    let _: *const Option<u16> = &raw const x.mount_port;
    let _: *const Option<String> = &raw const x.version;
    let _: *const Option<u32> = &raw const x.uid;
    let _: *const Option<u32> = &raw const x.gid;
    let _: *const Option<String> = &raw const x.machine;
} };
const _: () = { fn f(a: &engine::Target, b: &rpc::message::Credential) { let _: rpc::message::Credential = engine::Target::credential(a, b); } };
const _: () = { fn f(x: &pacing::Network) {
    let _: *const Duration = &raw const x.latency;
    let _: *const Duration = &raw const x.overhead;
    let _: *const Duration = &raw const x.gap;
    let _: *const Option<f64> = &raw const x.bits_per_sec;
} };
const _: () = { fn f(a: &pacing::Network, b: &pacing::Bottleneck, c: u64, d: usize, e: bool) { let _: u64 = pacing::Network::arrival_ns(a, b, c, d, e); } };
const _: () = { fn f(x: &pacing::ProcessPlan) {
    let _: *const u32 = &raw const x.processes;
    let _: *const f64 = &raw const x.rate;
    let _: *const f64 = &raw const x.calls_per_operation;
    let _: *const f64 = &raw const x.operation_ns;
} };
const _: () = { fn f(a: pacing::ProcessPlan, b: u64, c: Rng) { let _: pacing::Processes = pacing::Processes::new(a, b, c); } };
const _: () = { fn f(a: &pacing::Processes) { let _: u64 = pacing::Processes::due_ns(a); } };
const _: () = { fn f(a: &mut pacing::Processes) { let _: () = pacing::Processes::start_operation(a); } };
const _: () = { fn f(a: &mut pacing::Processes) { let _: u64 = pacing::Processes::continue_operation(a); } };
const _: () = { fn f(a: &mut pacing::Processes, b: usize, c: u64) { let _: () = pacing::Processes::settle(a, b, c); } };
const _: () = { fn f(a: &mut pacing::Processes, b: u64) { let _: () = pacing::Processes::start_measuring(a, b); } };
const _: () = { fn f(a: &pacing::Processes, b: u64) { let _: u64 = pacing::Processes::shortage(a, b); } };
const _: () = { fn f(a: f64, b: u64, c: Rng) { let _: pacing::Schedule = pacing::Schedule::poisson(a, b, c); } };
const _: () = { fn f(a: f64, b: u64, c: f64) { let _: pacing::Schedule = pacing::Schedule::uniform(a, b, c); } };
const _: () = { fn f(a: &pacing::Schedule) { let _: u64 = pacing::Schedule::due_ns(a); } };
const _: () = { fn f(a: &mut pacing::Schedule) { let _: () = pacing::Schedule::advance(a); } };
const _: () = { fn f(a: pacing::Schedule, b: u64) { let _: u64 = pacing::Schedule::backlog_before(a, b); } };
const _: () = { fn f() { let _: f64 = report::calibration::SHARED_CORE; } };
const _: () = { fn f(x: &report::calibration::Calibration) {
    let _: *const u32 = &raw const x.format;
    let _: *const Vec<String> = &raw const x.command_line;
    let _: *const report::Host = &raw const x.host;
    let _: *const String = &raw const x.workload;
    let _: *const u64 = &raw const x.seed;
    let _: *const pacing::Arrivals = &raw const x.arrivals;
    let _: *const Vec<report::Finding> = &raw const x.host_warnings;
    let _: *const Option<report::calibration::Clock> = &raw const x.clock;
    let _: *const Option<engine::DriverKind> = &raw const x.driver;
    let _: *const Vec<&'static str> = &raw const x.driver_features;
    let _: *const Option<report::calibration::Capacity> = &raw const x.capacity;
    let _: *const Vec<report::calibration::Need> = &raw const x.needs;
    let _: *const Option<report::calibration::Accuracy> = &raw const x.accuracy;
    let _: *const Option<report::calibration::Comparison> = &raw const x.comparison;
    let _: *const Vec<String> = &raw const x.notes;
    let _: *const bool = &raw const x.complete;
} };
const _: () = { fn f(x: &report::calibration::Clock) {
    let _: *const Option<String> = &raw const x.source;
    let _: *const f64 = &raw const x.read_ns;
    let _: *const Option<u64> = &raw const x.resolution_ns;
    let _: *const f64 = &raw const x.paused_fraction;
    let _: *const f64 = &raw const x.longest_pause_us;
    let _: *const Option<report::Latency> = &raw const x.oversleep_us;
    let _: *const u64 = &raw const x.naps;
} };
const _: () = { fn f(x: &report::calibration::Capacity) {
    let _: *const f64 = &raw const x.ops_per_sec;
    let _: *const bool = &raw const x.derived;
    let _: *const f64 = &raw const x.achieved_ops_per_sec;
    let _: *const f64 = &raw const x.cpu_ns_per_call;
    let _: *const f64 = &raw const x.waiting_fraction;
    let _: *const usize = &raw const x.connections;
    let _: *const usize = &raw const x.depth;
    let _: *const f64 = &raw const x.sent_bytes_per_call;
    let _: *const f64 = &raw const x.received_bytes_per_call;
} };
const _: () = { fn f(a: &report::Point, b: usize, c: usize, d: [f64; 2]) { let _: Option<report::calibration::Capacity> = report::calibration::Capacity::of(a, b, c, d); } };
const _: () = { fn f(a: &report::calibration::Capacity, b: Option<f64>, c: Option<f64>, d: usize) { let _: Vec<report::calibration::Need> = report::calibration::Capacity::needs(a, b, c, d); } };
const _: () = { fn f(x: &report::calibration::Need) {
    let _: *const f64 = &raw const x.ops_per_sec;
    let _: *const Option<f64> = &raw const x.fills_bits_per_sec;
    let _: *const u64 = &raw const x.cores;
    let _: *const u64 = &raw const x.hosts;
} };
const _: () = { fn f(x: &report::calibration::Accuracy) {
    let _: *const f64 = &raw const x.tolerance_us;
    let _: *const Vec<report::calibration::Step> = &raw const x.steps;
    let _: *const Option<f64> = &raw const x.p50_holds_to_ops_per_sec;
    let _: *const Option<f64> = &raw const x.p99_holds_to_ops_per_sec;
    let _: *const Option<report::calibration::RangeEnd> = &raw const x.p50_ended_by;
    let _: *const Option<report::calibration::RangeEnd> = &raw const x.p99_ended_by;
} };
const _: () = { fn f(a: Vec<report::calibration::Step>, b: f64) { let _: report::calibration::Accuracy = report::calibration::Accuracy::of(a, b); } };
const _: () = { fn f(x: &report::calibration::RangeEnd) {
    let _: *const f64 = &raw const x.ops_per_sec;
    let _: *const report::calibration::EndCause = &raw const x.cause;
} };
const _: () = { fn f(x: &report::calibration::Step) {
    let _: *const f64 = &raw const x.ops_per_sec;
    let _: *const bool = &raw const x.held;
    let _: *const u64 = &raw const x.calls;
    let _: *const Option<report::Latency> = &raw const x.send_lag_us;
    let _: *const Option<report::Latency> = &raw const x.stamp_error_us;
    let _: *const f64 = &raw const x.stamped_fraction;
    let _: *const f64 = &raw const x.bounded_fraction;
    let _: *const usize = &raw const x.gap_count;
    let _: *const Option<report::calibration::Gaps> = &raw const x.gaps;
} };
const _: () = { fn f(x: &report::calibration::Gaps) {
    if let report::calibration::Gaps::Poisson { 0: y, .. } = x { let _: *const study::Fit = &raw const *y; }
    if let report::calibration::Gaps::Uniform { uneven_fraction: y, .. } = x { let _: *const f64 = &raw const *y; }
} };
const _: () = { fn f(a: Vec<u64>, b: f64, c: pacing::Arrivals) { let _: Option<report::calibration::Gaps> = report::calibration::Gaps::of(a, b, c); } };
const _: () = { fn f(a: report::calibration::Gaps) { let _: bool = report::calibration::Gaps::fit(a); } };
const _: () = { fn f(x: &report::calibration::Comparison) {
    let _: *const Vec<String> = &raw const x.targets;
    let _: *const f64 = &raw const x.ops_per_sec;
    let _: *const usize = &raw const x.repeats;
    let _: *const Vec<report::calibration::Variant> = &raw const x.variants;
    let _: *const bool = &raw const x.hardware_stamps;
    let _: *const f64 = &raw const x.stamped_fraction;
    let _: *const f64 = &raw const x.bounded_fraction;
    let _: *const Option<study::Bound> = &raw const x.bound;
    let _: *const Option<String> = &raw const x.no_bound_because;
} };
const _: () = { fn f(x: &report::calibration::Variant) {
    let _: *const String = &raw const x.name;
    let _: *const engine::DriverKind = &raw const x.driver;
    let _: *const engine::Poll = &raw const x.poll;
    let _: *const usize = &raw const x.shards;
    let _: *const usize = &raw const x.connections;
    let _: *const usize = &raw const x.depth;
    let _: *const usize = &raw const x.held;
    let _: *const Option<study::Estimate> = &raw const x.latency_us;
    let _: *const Option<study::Estimate> = &raw const x.change_us;
} };
const _: () = { fn f(x: &report::compare::Gate) {
    if let report::compare::Gate::Passed { 0: y, .. } = x { let _: *const String = &raw const *y; }
    if let report::compare::Gate::Failed { 0: y, .. } = x { let _: *const String = &raw const *y; }
    if let report::compare::Gate::Undecided { 0: y, .. } = x { let _: *const String = &raw const *y; }
} };
const _: () = { fn f(a: &report::compare::Comparison, b: f64) { let _: report::compare::Gate = report::compare::Comparison::gate(a, b); } };
const _: () = { fn f(a: &report::compare::Comparison) { let _: Option<&'static str> = report::compare::Comparison::why_empty(a); } };
const _: () = { fn f(a: &report::Report, b: &report::Report) { let _: report::compare::Comparison = report::compare::Comparison::of(a, b); } };
const _: () = { fn f(a: &[(&str, &report::Report)]) { let _: String = report::csv::render(a); } };
const _: () = { fn f(a: &[(&str, &report::Report)]) { let _: std::io::Result<Vec<u8>> = report::hdr_log::render(a); } };
const _: () = { fn f(a: &[(&str, &report::Saved)]) { let _: String = report::html::render(a); } };
const _: () = { fn f(a: &[report::Finding]) { let _: String = report::text::calibration::host_warnings(a); } };
const _: () = { fn f(a: &report::calibration::Clock) { let _: String = report::text::calibration::clock(a); } };
const _: () = { fn f(a: engine::DriverKind, b: &[&str]) { let _: String = report::text::calibration::driver(a, b); } };
const _: () = { fn f(a: &report::calibration::Capacity, b: &[report::calibration::Need]) { let _: String = report::text::calibration::capacity(a, b); } };
const _: () = { fn f(a: usize, b: usize, c: f64) { let _: String = report::text::calibration::steps_heading(a, b, c); } };
const _: () = { fn f(a: &report::calibration::Step) { let _: String = report::text::calibration::step(a); } };
const _: () = { fn f(a: &report::calibration::Accuracy) { let _: String = report::text::calibration::accuracy(a); } };
const _: () = { fn f(a: &report::calibration::Comparison) { let _: String = report::text::calibration::comparison(a); } };
const _: () = { fn f(a: u64) { let _: String = report::text::number::count(a); } };
const _: () = { fn f(a: u64, b: &str) { let _: String = report::text::number::counted(a, b); } };
const _: () = { fn f(a: f64) { let _: String = report::text::number::rate(a); } };
const _: () = { fn f(a: f64) { let _: String = report::text::number::bytes(a); } };
const _: () = { fn f(a: &report::Report, b: &report::Point, c: &str) { let _: String = report::text::classic_report(a, b, c); } };
const _: () = { fn f(a: &report::Report, b: &report::Point) { let _: String = report::text::summary_line(a, b); } };
const _: () = { fn f(a: &report::compare::Comparison) { let _: String = report::text::comparison(a); } };
const _: () = { fn f(a: &[report::Assignment]) { let _: String = report::text::assignment(a); } };
const _: () = { fn f(a: Option<&report::Curve>) { let _: String = report::text::curve_figures(a); } };
const _: () = { fn f(a: &report::Rules) { let _: String = report::text::rules(a); } };
const _: () = { fn f(a: &report::Model) { let _: String = report::text::model(a); } };
const _: () = { fn f(a: &report::Peak) { let _: String = report::text::peak(a); } };
const _: () = { fn f(a: &report::Peak) { let _: String = report::text::peak_conclusion(a); } };
const _: () = { fn f(a: &study::peak::Search) { let _: String = report::text::peak_limits(a); } };
const _: () = { fn f(a: study::peak::Request, b: &study::peak::Outcome) { let _: String = report::text::peak_trial(a, b); } };
const _: () = { fn f(a: &study::peak::Search) { let _: String = report::text::peak_trial_heading(a); } };
const _: () = { fn f(a: &[report::Point]) { let _: Option<String> = report::text::plot(a); } };
const _: () = { fn f(a: &report::Point) { let _: String = report::text::point(a); } };
const _: () = { fn f(a: &report::Saved) { let _: String = report::text::saved(a); } };
const _: () = { fn f(a: &report::Sensitivity) { let _: String = report::text::sensitivity(a); } };
const _: () = { fn f(a: &report::Point) { let _: String = report::text::swept_point(a); } };
const _: () = { fn f(a: &report::Surface) { let _: String = report::text::surface(a); } };
const _: () = { fn f(a: &[report::Point]) { let _: String = report::text::curve(a); } };
const _: () = { fn f(a: &report::Interval, b: bool) { let _: String = report::text::interval(a, b); } };
const _: () = { fn f() { let _: String = report::text::interval_heading(); } };
const _: () = { fn f(a: &workload::Workload) { let _: String = report::text::workload_name(a); } };
const _: () = { fn f(a: &str, b: &str) { let _: String = report::text::labelled(a, b); } };
const _: () = { fn f(x: &report::AtLimit) {
    let _: *const f64 = &raw const x.latency_limit_us;
    let _: *const Option<f64> = &raw const x.ops_per_sec;
    let _: *const bool = &raw const x.crossed;
} };
const _: () = { fn f(x: &report::Curve) {
    let _: *const usize = &raw const x.valid_points;
    let _: *const f64 = &raw const x.peak_ops_per_sec;
    let _: *const f64 = &raw const x.overall_response_time_us;
    let _: *const bool = &raw const x.includes_saturation;
    let _: *const Option<report::AtLimit> = &raw const x.at_limit;
} };
const _: () = { fn f(a: &[report::Point], b: Option<f64>) { let _: Option<report::Curve> = report::Curve::of(a, b); } };
const _: () = { fn f(a: &report::EncodedHistogram) { let _: Option<_> = report::EncodedHistogram::decode(a); } };
const _: () = { fn f(x: &report::Latency) {
    let _: *const f64 = &raw const x.mean;
    let _: *const Option<f64> = &raw const x.std_dev;
    let _: *const Option<f64> = &raw const x.mean_ci95;
    let _: *const f64 = &raw const x.p50;
    let _: *const f64 = &raw const x.p90;
    let _: *const f64 = &raw const x.p99;
    let _: *const f64 = &raw const x.p999;
    let _: *const f64 = &raw const x.max;
} };
const _: () = { fn f(a: &engine::Samples) { let _: Option<report::Latency> = report::Latency::of(a); } };
const _: () = { fn f(x: &report::Saved) {
    if let report::Saved::Report { 0: y, .. } = x { let _: *const Box<report::Report> = &raw const *y; }
    if let report::Saved::Model { 0: y, .. } = x { let _: *const Box<report::SavedModel> = &raw const *y; }
    if let report::Saved::Calibration { 0: y, .. } = x { let _: *const serde_json::Value = &raw const *y; }
} };
const _: () = { fn f(a: &str) { let _: Result<report::Saved, String> = report::Saved::from_json(a); } };
const _: () = { fn f(x: &report::Model) {
    let _: *const study::model::Parameters = &raw const x.parameters;
    let _: *const f64 = &raw const x.saturation_ops_per_sec;
    let _: *const Vec<study::model::Prediction> = &raw const x.predictions;
    let _: *const Option<String> = &raw const x.source;
    let _: *const Vec<study::model::Sample> = &raw const x.data;
    let _: *const Option<study::model::Fit> = &raw const x.fit;
    let _: *const Vec<String> = &raw const x.notes;
} };
const _: () = { fn f(a: study::model::Parameters, b: &[f64]) { let _: report::Model = report::Model::predicting(a, b); } };
const _: () = { fn f(x: &report::SavedModel) {
    let _: *const u32 = &raw const x.format;
    let _: *const report::Model = &raw const x.model;
} };
const _: () = { fn f(x: &report::AddedNetwork) {
    let _: *const f64 = &raw const x.latency_us;
    let _: *const f64 = &raw const x.overhead_us;
    let _: *const f64 = &raw const x.gap_us;
    let _: *const Option<f64> = &raw const x.bits_per_sec;
} };
const _: () = { fn f(x: &report::Peak) {
    let _: *const study::peak::Found = &raw const x.found;
    let _: *const bool = &raw const x.lower_bound;
    let _: *const String = &raw const x.message;
    let _: *const study::peak::Search = &raw const x.search;
} };
const _: () = { fn f(a: study::peak::Search, b: study::peak::Found) { let _: report::Peak = report::Peak::new(a, b); } };
const _: () = { fn f(a: &report::Peak) { let _: bool = report::Peak::is_settled(a); } };
const _: () = { fn f(x: &report::AddressLoad) {
    let _: *const usize = &raw const x.target;
    let _: *const IpAddr = &raw const x.address;
    let _: *const usize = &raw const x.connections;
    let _: *const u64 = &raw const x.calls;
} };
const _: () = { fn f(x: &report::Calls) {
    let _: *const u64 = &raw const x.scheduled;
    let _: *const u64 = &raw const x.ok;
    let _: *const u64 = &raw const x.failed;
    let _: *const u64 = &raw const x.timed_out;
    let _: *const u64 = &raw const x.unsent;
} };
const _: () = { fn f(x: &report::Client) {
    let _: *const engine::DriverKind = &raw const x.driver;
    let _: *const Option<f64> = &raw const x.cpu_ns_per_call;
    let _: *const f64 = &raw const x.busy_fraction;
    let _: *const f64 = &raw const x.paused_fraction;
    let _: *const Option<f64> = &raw const x.calls_per_syscall;
    let _: *const Option<report::Latency> = &raw const x.send_lag_us;
} };
const _: () = { fn f(x: &report::FileSet) {
    let _: *const u64 = &raw const x.files;
    let _: *const u64 = &raw const x.working_files;
    let _: *const u64 = &raw const x.bytes;
} };
const _: () = { fn f(x: &report::Finding) {
    let _: *const String = &raw const x.code;
    let _: *const String = &raw const x.message;
} };
const _: () = { fn f(a: &str, b: impl Into<String>) { let _: report::Finding = report::Finding::new(a, b); } };
const _: () = { fn f(x: &report::Interval) {
    let _: *const f64 = &raw const x.start_seconds;
    let _: *const f64 = &raw const x.seconds;
    let _: *const f64 = &raw const x.ops_per_sec;
    let _: *const f64 = &raw const x.read_bytes_per_sec;
    let _: *const f64 = &raw const x.write_bytes_per_sec;
    let _: *const u64 = &raw const x.ok;
    let _: *const u64 = &raw const x.failed;
    let _: *const u64 = &raw const x.timed_out;
    let _: *const BTreeMap<String, u64> = &raw const x.incidents;
    let _: *const Option<report::Latency> = &raw const x.latency_us;
    let _: *const report::EncodedHistogram = &raw const x.histogram;
} };
const _: () = { fn f(x: &report::OpResult) {
    let _: *const f64 = &raw const x.target_percent;
    let _: *const f64 = &raw const x.actual_percent;
    let _: *const u64 = &raw const x.ok;
    let _: *const u64 = &raw const x.failed;
    let _: *const u64 = &raw const x.timed_out;
    let _: *const Option<report::Latency> = &raw const x.latency_us;
    let _: *const report::EncodedHistogram = &raw const x.histogram;
} };
const _: () = { fn f(x: &report::Outage) {
    let _: *const usize = &raw const x.target;
    let _: *const IpAddr = &raw const x.address;
    let _: *const f64 = &raw const x.start_seconds;
    let _: *const f64 = &raw const x.seconds;
    let _: *const bool = &raw const x.ended;
} };
const _: () = { fn f(x: &report::Point) {
    let _: *const Option<f64> = &raw const x.requested_ops_per_sec;
    let _: *const f64 = &raw const x.achieved_ops_per_sec;
    let _: *const f64 = &raw const x.seconds;
    let _: *const Option<u32> = &raw const x.processes;
    let _: *const f64 = &raw const x.read_bytes_per_sec;
    let _: *const f64 = &raw const x.write_bytes_per_sec;
    let _: *const report::FileSet = &raw const x.file_set;
    let _: *const report::WorkingSet = &raw const x.working_set;
    let _: *const report::Calls = &raw const x.calls;
    let _: *const Option<report::Latency> = &raw const x.latency_us;
    let _: *const Option<report::Latency> = &raw const x.service_us;
    let _: *const report::EncodedHistogram = &raw const x.service_histogram;
    let _: *const Option<f64> = &raw const x.idle_service_us;
    let _: *const BTreeMap<rpc::fs::Op, report::OpResult> = &raw const x.ops;
    let _: *const report::Truncations = &raw const x.truncations;
    let _: *const report::Client = &raw const x.client;
    let _: *const BTreeMap<String, u64> = &raw const x.failures;
    let _: *const BTreeMap<String, u64> = &raw const x.incidents;
    let _: *const Vec<report::Outage> = &raw const x.outages;
    let _: *const Vec<report::AddressLoad> = &raw const x.addresses;
    let _: *const u64 = &raw const x.wrong_data;
    let _: *const u64 = &raw const x.upkeep_calls;
    let _: *const BTreeMap<String, u64> = &raw const x.wire_calls;
    let _: *const Option<u64> = &raw const x.slots;
    let _: *const Vec<report::RankResult> = &raw const x.ranks;
    let _: *const Option<f64> = &raw const x.start_skew_us;
    let _: *const report::Limit = &raw const x.limited_by;
    let _: *const bool = &raw const x.valid;
    let _: *const Vec<report::Finding> = &raw const x.problems;
    let _: *const Vec<report::Finding> = &raw const x.warnings;
    let _: *const Vec<report::Interval> = &raw const x.intervals;
} };
const _: () = { fn f(a: &report::Point, b: &study::peak::Search, c: f64) { let _: study::peak::Outcome = report::Point::outcome(a, b, c); } };
const _: () = { fn f(a: &mut report::Point, b: report::Finding) { let _: () = report::Point::invalidate(a, b); } };
const _: () = { fn f(a: &mut report::Point, b: Vec<report::RankResult>, c: f64) { let _: () = report::Point::add_ranks(a, b, c); } };
const _: () = { fn f(a: &engine::Measurement, b: &report::Conditions, c: Vec<report::Interval>) { let _: report::Point = report::Point::new(a, b, c); } };
const _: () = { fn f(x: &report::Truncations) {
    let _: *const u64 = &raw const x.ok;
    let _: *const Option<report::Latency> = &raw const x.latency_us;
    let _: *const report::EncodedHistogram = &raw const x.histogram;
} };
const _: () = { fn f(x: &report::WorkingSet) {
    let _: *const u64 = &raw const x.bytes;
    let _: *const u64 = &raw const x.peak_bytes;
    let _: *const Option<f64> = &raw const x.growth_percent;
} };
const _: () = { fn f(x: &report::RankResult) {
    let _: *const f64 = &raw const x.achieved_ops_per_sec;
    let _: *const report::Calls = &raw const x.calls;
    let _: *const Option<report::Latency> = &raw const x.latency_us;
    let _: *const f64 = &raw const x.busy_fraction;
    let _: *const report::Limit = &raw const x.limited_by;
    let _: *const bool = &raw const x.fell_behind;
} };
const _: () = { fn f(a: &report::Point) { let _: report::RankResult = report::RankResult::of(a); } };
const _: () = { fn f(x: &report::Auth) {
    if let report::Auth::Sys { uid: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let report::Auth::Sys { gid: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let report::Auth::Sys { groups: y, .. } = x { let _: *const Vec<u32> = &raw const *y; }
} };
const _: () = { fn f(x: &report::Config) {
    let _: *const Vec<String> = &raw const x.command_line;
    let _: *const Vec<String> = &raw const x.targets;
    let _: *const bool = &raw const x.built_in_server;
    let _: *const Vec<Vec<IpAddr>> = &raw const x.spread;
    let _: *const Vec<IpAddr> = &raw const x.bind;
    let _: *const rpc::Version = &raw const x.nfs;
    let _: *const rpc::Transport = &raw const x.transport;
    let _: *const u8 = &raw const x.retries;
    let _: *const Option<usize> = &raw const x.open_files;
    let _: *const bool = &raw const x.verify;
    let _: *const report::Auth = &raw const x.auth;
    let _: *const Vec<Option<f64>> = &raw const x.rates;
    let _: *const pacing::Arrivals = &raw const x.arrivals;
    let _: *const Option<u32> = &raw const x.processes;
    let _: *const f64 = &raw const x.duration_seconds;
    let _: *const f64 = &raw const x.warmup_seconds;
    let _: *const Option<f64> = &raw const x.timeout_seconds;
    let _: *const Option<f64> = &raw const x.latency_limit_us;
    let _: *const usize = &raw const x.shards;
    let _: *const Vec<usize> = &raw const x.cpus;
    let _: *const usize = &raw const x.connections;
    let _: *const usize = &raw const x.depth;
    let _: *const engine::DriverKind = &raw const x.driver;
    let _: *const engine::Poll = &raw const x.poll;
    let _: *const bool = &raw const x.zero_copy;
    let _: *const Option<u64> = &raw const x.busy_poll_us;
    let _: *const Option<report::AddedNetwork> = &raw const x.network;
    let _: *const u64 = &raw const x.seed;
    let _: *const bool = &raw const x.keep;
    let _: *const workload::Workload = &raw const x.workload;
} };
const _: () = { fn f() { let _: u32 = report::FORMAT; } };
const _: () = { fn f(x: &report::Host) {
    let _: *const String = &raw const x.name;
    let _: *const String = &raw const x.kernel;
    let _: *const String = &raw const x.cpu;
    let _: *const String = &raw const x.nfsload_version;
    let _: *const Vec<usize> = &raw const x.cpus;
    let _: *const usize = &raw const x.connections;
} };
const _: () = { fn f(x: &report::Report) {
    let _: *const u32 = &raw const x.format;
    let _: *const String = &raw const x.started;
    let _: *const report::Config = &raw const x.config;
    let _: *const Vec<report::Host> = &raw const x.hosts;
    let _: *const Vec<report::ServerFact> = &raw const x.server_info;
    let _: *const Vec<report::Point> = &raw const x.points;
    let _: *const Option<report::Curve> = &raw const x.curve;
    let _: *const Option<bool> = &raw const x.validated;
    let _: *const Option<report::Rules> = &raw const x.rules;
    let _: *const Option<report::Peak> = &raw const x.peak;
    let _: *const Option<report::Surface> = &raw const x.surface;
    let _: *const Option<report::Sensitivity> = &raw const x.sensitivity;
    let _: *const BTreeMap<rpc::fs::Op, u64> = &raw const x.calls_sent;
    let _: *const Vec<String> = &raw const x.notes;
    let _: *const Vec<report::Finding> = &raw const x.warnings;
} };
const _: () = { fn f(a: String, b: report::Config, c: Vec<report::Host>) { let _: report::Report = report::Report::new(a, b, c); } };
const _: () = { fn f(x: &report::Assignment) {
    let _: *const String = &raw const x.target;
    let _: *const Vec<usize> = &raw const x.shards;
    let _: *const usize = &raw const x.connections;
} };
const _: () = { fn f(x: &report::Rule) {
    let _: *const String = &raw const x.code;
    let _: *const report::Status = &raw const x.status;
    let _: *const String = &raw const x.text;
} };
const _: () = { fn f(x: &report::Rules) {
    let _: *const String = &raw const x.name;
    let _: *const String = &raw const x.disclaimer;
    let _: *const Vec<report::Assignment> = &raw const x.assignment;
    let _: *const Vec<report::Rule> = &raw const x.checks;
} };
const _: () = { fn f(a: &report::Report, b: Vec<report::Assignment>) { let _: report::Rules = report::Rules::sfs_1_1(a, b); } };
const _: () = { fn f(x: &report::Saturation) {
    let _: *const f64 = &raw const x.ops_per_sec;
    let _: *const report::Limit = &raw const x.limited_by;
    let _: *const bool = &raw const x.is_lower_bound;
} };
const _: () = { fn f(x: &report::Sensitivity) {
    let _: *const report::Knob = &raw const x.knob;
    let _: *const bool = &raw const x.overhead_on_server;
    let _: *const Vec<report::Sweep> = &raw const x.sweeps;
} };
const _: () = { fn f(a: report::Knob, b: bool) { let _: report::Sensitivity = report::Sensitivity::new(a, b); } };
const _: () = { fn f(a: &mut report::Sensitivity, b: rpc::Version, c: rpc::Transport, d: &[report::AddedNetwork]) { let _: () = report::Sensitivity::begin(a, b, c, d); } };
const _: () = { fn f(a: &mut report::Sensitivity, b: usize, c: &[report::Point]) { let _: () = report::Sensitivity::add(a, b, c); } };
const _: () = { fn f(a: &report::Sensitivity) { let _: _ = report::Sensitivity::curves(a); } };
const _: () = { fn f(x: &report::Sweep) {
    let _: *const rpc::Version = &raw const x.nfs;
    let _: *const rpc::Transport = &raw const x.transport;
    let _: *const Vec<report::SweptCurve> = &raw const x.curves;
    let _: *const Option<study::sensitivity::Line> = &raw const x.latency;
    let _: *const Option<f64> = &raw const x.latency_at_ops_per_sec;
    let _: *const Option<study::sensitivity::OverheadFit> = &raw const x.overhead_fit;
} };
const _: () = { fn f(x: &report::SweptCurve) {
    let _: *const report::AddedNetwork = &raw const x.network;
    let _: *const Vec<usize> = &raw const x.points;
    let _: *const Option<f64> = &raw const x.base_us;
    let _: *const Option<f64> = &raw const x.base_ops_per_sec;
    let _: *const Option<study::sensitivity::Line> = &raw const x.line;
    let _: *const Option<report::Saturation> = &raw const x.saturation;
} };
const _: () = { fn f(x: &report::ServerFact) {
    let _: *const Option<String> = &raw const x.heading;
    let _: *const String = &raw const x.key;
    let _: *const String = &raw const x.text;
} };
const _: () = { fn f(x: &report::Conditions) {
    let _: *const Option<f64> = &raw const x.rate;
    let _: *const BTreeMap<rpc::fs::Op, f64> = &raw const x.target_shares;
    let _: *const engine::DriverKind = &raw const x.driver;
    let _: *const usize = &raw const x.window;
    let _: *const Option<u32> = &raw const x.processes;
    let _: *const engine::FileSetSize = &raw const x.file_set;
    let _: *const Option<pacing::Network> = &raw const x.network;
    let _: *const bool = &raw const x.interrupted;
} };
const _: () = { fn f(x: &report::Prediction) {
    let _: *const Vec<String> = &raw const x.levels;
    let _: *const Option<f64> = &raw const x.ops_per_sec;
} };
const _: () = { fn f(x: &report::Sample) {
    let _: *const Vec<String> = &raw const x.levels;
    let _: *const bool = &raw const x.held_out;
    let _: *const Option<report::Peak> = &raw const x.peak;
    let _: *const Option<String> = &raw const x.error;
    let _: *const Option<f64> = &raw const x.predicted_ops_per_sec;
} };
const _: () = { fn f(a: &report::Sample) { let _: Option<f64> = report::Sample::ops_per_sec(a); } };
const _: () = { fn f(x: &report::Surface) {
    let _: *const Vec<study::surface::Factor> = &raw const x.factors;
    let _: *const Vec<report::Sample> = &raw const x.samples;
    let _: *const Option<study::surface::Quadratic> = &raw const x.fit;
    let _: *const Option<f64> = &raw const x.fit_error_percent;
    let _: *const Option<f64> = &raw const x.held_out_error_percent;
    let _: *const Vec<report::Prediction> = &raw const x.predictions;
} };
const _: () = { fn f(a: &[study::surface::Factor], b: &[(usize, Result<report::Peak, String>)], c: &[usize]) { let _: report::Surface = report::Surface::new(a, b, c); } };
const _: () = { fn f() { let _: usize = <rpc::fs::Op>::COUNT; } };
const _: () = { fn f() { let _: [rpc::fs::Op; 22] = <rpc::fs::Op>::ALL; } };
const _: () = { fn f(a: rpc::fs::Op) { let _: &'static str = rpc::fs::Op::name(a); } };
const _: () = { fn f(a: &str) { let _: Option<rpc::fs::Op> = rpc::fs::Op::from_name(a); } };
const _: () = { fn f(a: rpc::fs::Op) { let _: bool = rpc::fs::Op::changes_names(a); } };
const _: () = { fn f(a: rpc::fs::Op) { let _: bool = rpc::fs::Op::modifies(a); } };
const _: () = { fn f(x: &rpc::fs::Attrs) {
    let _: *const rpc::fs::FileKind = &raw const x.kind;
    let _: *const u32 = &raw const x.mode;
    let _: *const u32 = &raw const x.links;
    let _: *const u64 = &raw const x.size;
    let _: *const u64 = &raw const x.file_system;
    let _: *const u64 = &raw const x.file_id;
    let _: *const u64 = &raw const x.modified_seconds;
} };
const _: () = { fn f<'a>(x: &rpc::fs::Body<'a>) {
    if let rpc::fs::Body::Handle { 0: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Body::Access { granted: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let rpc::fs::Body::Target { 0: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Body::Read { len: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let rpc::fs::Body::Read { eof: y, .. } = x { let _: *const bool = &raw const *y; }
    if let rpc::fs::Body::Read { data: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Body::Written { len: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let rpc::fs::Body::Written { stable: y, .. } = x { let _: *const bool = &raw const *y; }
    if let rpc::fs::Body::Written { verifier: y, .. } = x { let _: *const u64 = &raw const *y; }
    if let rpc::fs::Body::Committed { verifier: y, .. } = x { let _: *const u64 = &raw const *y; }
    if let rpc::fs::Body::Listing { 0: y, .. } = x { let _: *const rpc::fs::Listing<'a> = &raw const *y; }
    if let rpc::fs::Body::Space { 0: y, .. } = x { let _: *const rpc::fs::Space = &raw const *y; }
    if let rpc::fs::Body::Limits { 0: y, .. } = x { let _: *const rpc::fs::TransferLimits = &raw const *y; }
    if let rpc::fs::Body::PathLimits { name_max: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let rpc::fs::Body::PathLimits { link_max: y, .. } = x { let _: *const u32 = &raw const *y; }
} };
const _: () = { fn f<'a>(x: &rpc::fs::DirEntry<'a>) {
    let _: *const &'a [u8] = &raw const x.name;
    let _: *const u64 = &raw const x.cookie;
    let _: *const Option<rpc::fs::Attrs> = &raw const x.attrs;
    let _: *const Option<&'a [u8]> = &raw const x.handle;
} };
const _: () = { fn f<'a>(x: &rpc::fs::Listed<'a>) {
    if let rpc::fs::Listed::Entry { 0: y, .. } = x { let _: *const rpc::fs::DirEntry<'a> = &raw const *y; }
    if let rpc::fs::Listed::End { eof: y, .. } = x { let _: *const bool = &raw const *y; }
} };
const _: () = { fn f<'a>(x: &rpc::fs::Listing<'a>) {
    let _: *const u64 = &raw const x.verifier;
} };
const _: () = { fn f<'a>(a: &mut rpc::fs::Listing<'a>) { let _: Result<rpc::fs::Listed<'a>, rpc::xdr::Malformed> = <rpc::fs::Listing<'a>>::read(a); } };
const _: () = { fn f<'a>(x: &rpc::fs::Reply<'a>) {
    let _: *const rpc::fs::Status = &raw const x.status;
    let _: *const Option<rpc::fs::Attrs> = &raw const x.attrs;
    let _: *const rpc::fs::Body<'a> = &raw const x.body;
} };
const _: () = { fn f(x: &rpc::fs::Space) {
    let _: *const u64 = &raw const x.total_bytes;
    let _: *const u64 = &raw const x.free_bytes;
    let _: *const Option<u64> = &raw const x.free_files;
} };
const _: () = { fn f(x: &rpc::fs::TransferLimits) {
    let _: *const u32 = &raw const x.read_bytes;
    let _: *const u32 = &raw const x.write_bytes;
} };
const _: () = { fn f(x: &rpc::fs::Change) {
    let _: *const Option<u32> = &raw const x.mode;
    let _: *const Option<u64> = &raw const x.size;
    let _: *const bool = &raw const x.touch;
} };
const _: () = { fn f<'a>(x: &rpc::fs::Name<'a>) {
    let _: *const &'a [u8] = &raw const x.dir;
    let _: *const &'a [u8] = &raw const x.name;
} };
const _: () = { fn f<'a>(x: &rpc::fs::Page<'a>) {
    let _: *const &'a [u8] = &raw const x.dir;
    let _: *const u64 = &raw const x.cookie;
    let _: *const u64 = &raw const x.verifier;
    let _: *const u32 = &raw const x.max_bytes;
} };
const _: () = { fn f<'a>(x: &rpc::fs::Request<'a>) {
    if let rpc::fs::Request::Getattr { file: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Setattr { file: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Setattr { change: y, .. } = x { let _: *const rpc::fs::Change = &raw const *y; }
    if let rpc::fs::Request::Lookup { 0: y, .. } = x { let _: *const rpc::fs::Name<'a> = &raw const *y; }
    if let rpc::fs::Request::Access { file: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Readlink { file: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Read { file: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Read { offset: y, .. } = x { let _: *const u64 = &raw const *y; }
    if let rpc::fs::Request::Read { len: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let rpc::fs::Request::Write { file: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Write { offset: y, .. } = x { let _: *const u64 = &raw const *y; }
    if let rpc::fs::Request::Write { len: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let rpc::fs::Request::Write { stability: y, .. } = x { let _: *const rpc::fs::Stability = &raw const *y; }
    if let rpc::fs::Request::Create { at: y, .. } = x { let _: *const rpc::fs::Name<'a> = &raw const *y; }
    if let rpc::fs::Request::Create { guarded: y, .. } = x { let _: *const bool = &raw const *y; }
    if let rpc::fs::Request::Mkdir { 0: y, .. } = x { let _: *const rpc::fs::Name<'a> = &raw const *y; }
    if let rpc::fs::Request::Symlink { at: y, .. } = x { let _: *const rpc::fs::Name<'a> = &raw const *y; }
    if let rpc::fs::Request::Symlink { target: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Mknod { 0: y, .. } = x { let _: *const rpc::fs::Name<'a> = &raw const *y; }
    if let rpc::fs::Request::Remove { 0: y, .. } = x { let _: *const rpc::fs::Name<'a> = &raw const *y; }
    if let rpc::fs::Request::Rmdir { 0: y, .. } = x { let _: *const rpc::fs::Name<'a> = &raw const *y; }
    if let rpc::fs::Request::Rename { from: y, .. } = x { let _: *const rpc::fs::Name<'a> = &raw const *y; }
    if let rpc::fs::Request::Rename { to: y, .. } = x { let _: *const rpc::fs::Name<'a> = &raw const *y; }
    if let rpc::fs::Request::Link { file: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Link { at: y, .. } = x { let _: *const rpc::fs::Name<'a> = &raw const *y; }
    if let rpc::fs::Request::Readdir { 0: y, .. } = x { let _: *const rpc::fs::Page<'a> = &raw const *y; }
    if let rpc::fs::Request::Readdirplus { 0: y, .. } = x { let _: *const rpc::fs::Page<'a> = &raw const *y; }
    if let rpc::fs::Request::Fsstat { file: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Fsinfo { file: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Pathconf { file: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Commit { file: y, .. } = x { let _: *const &'a [u8] = &raw const *y; }
    if let rpc::fs::Request::Commit { offset: y, .. } = x { let _: *const u64 = &raw const *y; }
    if let rpc::fs::Request::Commit { len: y, .. } = x { let _: *const u32 = &raw const *y; }
} };
const _: () = { fn f(a: &rpc::fs::Request<'_>) { let _: rpc::fs::Op = <rpc::fs::Request<'_>>::op(a); } };
const _: () = { fn f(x: &rpc::fs::Status) {
    let _: *const u32 = &raw const x.0;
} };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::OK; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::PERM; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::NOENT; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::IO; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::NXIO; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::ACCES; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::EXIST; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::XDEV; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::NODEV; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::NOTDIR; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::ISDIR; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::INVAL; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::FBIG; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::NOSPC; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::ROFS; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::MLINK; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::NAMETOOLONG; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::NOTEMPTY; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::DQUOT; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::STALE; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::REMOTE; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::BADHANDLE; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::NOT_SYNC; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::BAD_COOKIE; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::NOTSUPP; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::TOOSMALL; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::SERVERFAULT; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::BADTYPE; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::JUKEBOX; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::EXPIRED; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::LOCKED; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::GRACE; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::FHEXPIRED; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::SHARE_DENIED; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::WRONGSEC; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::CLID_INUSE; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::RESOURCE; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::MOVED; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::MINOR_VERS_MISMATCH; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::STALE_CLIENTID; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::STALE_STATEID; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::OLD_STATEID; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::BAD_STATEID; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::NOT_SAME; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::SYMLINK; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::ATTRNOTSUPP; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::BADXDR; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::OPENMODE; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::BADNAME; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::FILE_OPEN; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::ADMIN_REVOKED; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::BADSESSION; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::BADSLOT; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::COMPLETE_ALREADY; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::CONN_NOT_BOUND_TO_SESSION; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::SEQ_MISORDERED; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::REQ_TOO_BIG; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::REP_TOO_BIG; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::REP_TOO_BIG_TO_CACHE; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::TOO_MANY_OPS; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::CLIENTID_BUSY; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::DEADSESSION; } };
const _: () = { fn f() { let _: rpc::fs::Status = <rpc::fs::Status>::WRONG_TYPE; } };
const _: () = { fn f(a: rpc::fs::Status) { let _: Option<&'static str> = rpc::fs::Status::name(a); } };
const _: () = { fn f() { let _: usize = rpc::fs::MAX_HANDLE_BYTES; } };
const _: () = { fn f() { let _: usize = rpc::fs::MAX_NAME_BYTES; } };
const _: () = { fn f() { let _: u32 = rpc::message::AUTH_NONE; } };
const _: () = { fn f() { let _: u32 = rpc::message::AUTH_SYS; } };
const _: () = { fn f() { let _: usize = rpc::message::MAX_GROUPS; } };
const _: () = { fn f(x: &rpc::message::Credential) {
    if let rpc::message::Credential::Sys { machine: y, .. } = x { let _: *const String = &raw const *y; }
    if let rpc::message::Credential::Sys { uid: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let rpc::message::Credential::Sys { gid: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let rpc::message::Credential::Sys { groups: y, .. } = x { let _: *const Vec<u32> = &raw const *y; }
} };
const _: () = { fn f(a: u32, b: u32, c: &rpc::message::Credential) { let _: rpc::message::CallHeader = rpc::message::CallHeader::new(a, b, c); } };
const _: () = { fn f(a: &rpc::message::CallHeader, b: u32, c: u32, d: &mut rpc::xdr::Encoder<'_>) { let _: () = rpc::message::CallHeader::encode(a, b, c, d); } };
const _: () = { fn f(x: &rpc::message::Refusal) {
    if let rpc::message::Refusal::VersionMismatch { low: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let rpc::message::Refusal::VersionMismatch { high: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let rpc::message::Refusal::Auth { 0: y, .. } = x { let _: *const u32 = &raw const *y; }
} };
const _: () = { fn f(a: &mut rpc::xdr::Decoder<'_>) { let _: Result<(), rpc::message::Refusal> = rpc::message::accept_reply(a); } };
const _: () = { fn f() { let _: u32 = rpc::mount::PROGRAM; } };
const _: () = { fn f() { let _: u32 = rpc::mount::MNT; } };
const _: () = { fn f() { let _: u32 = rpc::mount::UMNT; } };
const _: () = { fn f() { let _: u32 = rpc::mount::EXPORT; } };
const _: () = { fn f() { let _: usize = rpc::mount::MAX_PATH_BYTES; } };
const _: () = { fn f(a: rpc::Version) { let _: &'static [u32] = rpc::mount::versions(a); } };
const _: () = { fn f(a: &[u8], b: &mut rpc::xdr::Encoder<'_>) { let _: () = rpc::mount::encode_path(a, b); } };
const _: () = { fn f<'a>(x: &rpc::mount::Root<'a>) {
    let _: *const &'a [u8] = &raw const x.handle;
} };
const _: () = { fn f(a: &rpc::mount::Root<'_>) { let _: _ = <rpc::mount::Root<'_>>::flavors(a); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Decoder<'a>) { let _: Result<Result<rpc::mount::Root<'a>, rpc::fs::Status>, rpc::xdr::Malformed> = rpc::mount::decode_mnt(a); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Decoder<'a>) { let _: Result<Result<rpc::mount::Root<'a>, rpc::fs::Status>, rpc::xdr::Malformed> = rpc::mount::decode_mnt1(a); } };
const _: () = { fn f<'a>(x: &rpc::mount::Export<'a>) {
    let _: *const &'a [u8] = &raw const x.path;
} };
const _: () = { fn f<'a>(a: &rpc::mount::Export<'a>) { let _: _ = <rpc::mount::Export<'a>>::clients(a); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Decoder<'a>) { let _: Result<Option<rpc::mount::Export<'a>>, rpc::xdr::Malformed> = rpc::mount::decode_export(a); } };
const _: () = { fn f() { let _: usize = rpc::nfs2::HANDLE_BYTES; } };
const _: () = { fn f() { let _: u32 = rpc::nfs2::MAX_DATA_BYTES; } };
const _: () = { fn f() { let _: u64 = rpc::nfs2::MAX_FILE_BYTES; } };
const _: () = { fn f() { let _: [(&str, u32); 2] = rpc::nfs2::OBSOLETE_PROCEDURES; } };
const _: () = { fn f<'b, 'e>(a: &'e mut rpc::xdr::Encoder<'b>) { let _: rpc::nfs41::Compound<'e, 'b> = <rpc::nfs41::Compound<'e, 'b>>::new(a); } };
const _: () = { fn f<'b, 'e>(a: &mut rpc::nfs41::Compound<'e, 'b>, b: &rpc::fs::Request<'_>, c: u64, d: rpc::nfs41::StateId) { let _: () = <rpc::nfs41::Compound<'e, 'b>>::request(a, b, c, d); } };
const _: () = { fn f<'b, 'e>(a: &mut rpc::nfs41::Compound<'e, 'b>, b: &[u8], c: u64, d: bool) { let _: () = <rpc::nfs41::Compound<'e, 'b>>::open(a, b, c, d); } };
const _: () = { fn f<'b, 'e>(a: &mut rpc::nfs41::Compound<'e, 'b>, b: rpc::fs::Name<'_>, c: u64) { let _: () = <rpc::nfs41::Compound<'e, 'b>>::open_name(a, b, c); } };
const _: () = { fn f<'b, 'e>(a: &mut rpc::nfs41::Compound<'e, 'b>, b: &[u8], c: rpc::nfs41::StateId) { let _: () = <rpc::nfs41::Compound<'e, 'b>>::close(a, b, c); } };
const _: () = { fn f<'b, 'e>(a: &mut rpc::nfs41::Compound<'e, 'b>, b: &[u8], c: rpc::nfs41::StateId) { let _: () = <rpc::nfs41::Compound<'e, 'b>>::return_delegation(a, b, c); } };
const _: () = { fn f<'b, 'e>(a: &mut rpc::nfs41::Compound<'e, 'b>) { let _: () = <rpc::nfs41::Compound<'e, 'b>>::find_root(a); } };
const _: () = { fn f(a: &mut rpc::nfs41::Compound<'_, '_>, b: &[u8], c: u64) { let _: () = <rpc::nfs41::Compound<'_, '_>>::exchange_id(a, b, c); } };
const _: () = { fn f(a: &mut rpc::nfs41::Compound<'_, '_>, b: rpc::nfs41::ClientId, c: rpc::nfs41::Channel) { let _: () = <rpc::nfs41::Compound<'_, '_>>::create_session(a, b, c); } };
const _: () = { fn f(a: &mut rpc::nfs41::Compound<'_, '_>, b: &rpc::nfs41::Sequence, c: u32, d: bool) { let _: () = <rpc::nfs41::Compound<'_, '_>>::sequence(a, b, c, d); } };
const _: () = { fn f(a: &mut rpc::nfs41::Compound<'_, '_>) { let _: () = <rpc::nfs41::Compound<'_, '_>>::reclaim_complete(a); } };
const _: () = { fn f(a: &mut rpc::nfs41::Compound<'_, '_>, b: rpc::nfs41::SessionId) { let _: () = <rpc::nfs41::Compound<'_, '_>>::bind_connection(a, b); } };
const _: () = { fn f(a: &mut rpc::nfs41::Compound<'_, '_>, b: rpc::nfs41::SessionId) { let _: () = <rpc::nfs41::Compound<'_, '_>>::destroy_session(a, b); } };
const _: () = { fn f(a: &mut rpc::nfs41::Compound<'_, '_>, b: u64) { let _: () = <rpc::nfs41::Compound<'_, '_>>::destroy_client(a, b); } };
const _: () = { fn f() { let _: [u8; 16] = rpc::nfs41::WRITE_TRAILER; } };
const _: () = { fn f(x: &rpc::nfs41::Opened) {
    let _: *const rpc::nfs41::StateId = &raw const x.state;
    let _: *const Option<rpc::nfs41::StateId> = &raw const x.delegation;
} };
const _: () = { fn f<'a>(a: rpc::xdr::Decoder<'a>) { let _: Result<rpc::nfs41::Results<'a>, rpc::xdr::Malformed> = <rpc::nfs41::Results<'a>>::new(a); } };
const _: () = { fn f<'a>(a: &mut rpc::nfs41::Results<'a>, b: rpc::fs::Op) { let _: Result<rpc::fs::Reply<'a>, rpc::xdr::Malformed> = <rpc::nfs41::Results<'a>>::reply(a, b); } };
const _: () = { fn f<'a>(a: &mut rpc::nfs41::Results<'a>) { let _: Result<Result<u32, rpc::fs::Status>, rpc::xdr::Malformed> = <rpc::nfs41::Results<'a>>::lease(a); } };
const _: () = { fn f<'a>(a: &mut rpc::nfs41::Results<'a>) { let _: Result<Result<rpc::nfs41::Opened, rpc::fs::Status>, rpc::xdr::Malformed> = <rpc::nfs41::Results<'a>>::opened(a); } };
const _: () = { fn f<'a>(a: &mut rpc::nfs41::Results<'a>) { let _: Result<Result<(rpc::nfs41::Opened, rpc::fs::Reply<'a>), rpc::fs::Status>, rpc::xdr::Malformed> = <rpc::nfs41::Results<'a>>::created(a); } };
const _: () = { fn f<'a>(a: &rpc::nfs41::Results<'a>) { let _: rpc::fs::Status = <rpc::nfs41::Results<'a>>::status(a); } };
const _: () = { fn f(a: &mut rpc::nfs41::Results<'_>) { let _: Result<Result<rpc::nfs41::ClientId, rpc::fs::Status>, rpc::xdr::Malformed> = <rpc::nfs41::Results<'_>>::client_id(a); } };
const _: () = { fn f(a: &mut rpc::nfs41::Results<'_>) { let _: Result<Result<rpc::nfs41::Granted, rpc::fs::Status>, rpc::xdr::Malformed> = <rpc::nfs41::Results<'_>>::granted(a); } };
const _: () = { fn f(a: &mut rpc::nfs41::Results<'_>, b: &rpc::nfs41::Sequence) { let _: Result<Result<rpc::nfs41::SlotHints, rpc::fs::Status>, rpc::xdr::Malformed> = <rpc::nfs41::Results<'_>>::sequence(a, b); } };
const _: () = { fn f(x: &rpc::nfs41::Channel) {
    let _: *const u32 = &raw const x.max_call_bytes;
    let _: *const u32 = &raw const x.max_reply_bytes;
    let _: *const u32 = &raw const x.max_operations;
    let _: *const u32 = &raw const x.slots;
} };
const _: () = { fn f() { let _: u32 = <rpc::nfs41::Channel>::OPERATIONS_NEEDED; } };
const _: () = { fn f(x: &rpc::nfs41::ClientId) {
    let _: *const u64 = &raw const x.id;
    let _: *const u32 = &raw const x.sequence;
} };
const _: () = { fn f(x: &rpc::nfs41::Granted) {
    let _: *const rpc::nfs41::SessionId = &raw const x.session;
    let _: *const rpc::nfs41::Channel = &raw const x.channel;
} };
const _: () = { fn f(x: &rpc::nfs41::Sequence) {
    let _: *const rpc::nfs41::SessionId = &raw const x.session;
    let _: *const u32 = &raw const x.number;
    let _: *const u32 = &raw const x.slot;
} };
const _: () = { fn f(x: &rpc::nfs41::SlotHints) {
    let _: *const u32 = &raw const x.highest;
    let _: *const u32 = &raw const x.target_highest;
} };
const _: () = { fn f() { let _: u32 = rpc::nfs41::COMPOUND; } };
const _: () = { fn f() { let _: rpc::nfs41::StateId = <rpc::nfs41::StateId>::ANONYMOUS; } };
const _: () = { fn f(a: rpc::nfs41::StateId) { let _: rpc::nfs41::StateId = rpc::nfs41::StateId::latest(a); } };
const _: () = { fn f() { let _: u32 = rpc::portmap::PROGRAM; } };
const _: () = { fn f() { let _: u16 = rpc::portmap::PORT; } };
const _: () = { fn f() { let _: u32 = rpc::portmap::PORTMAP_VERSION; } };
const _: () = { fn f() { let _: [u32; 2] = rpc::portmap::RPCBIND_VERSIONS; } };
const _: () = { fn f() { let _: u32 = rpc::portmap::GETPORT; } };
const _: () = { fn f() { let _: u32 = rpc::portmap::GETADDR; } };
const _: () = { fn f() { let _: u32 = rpc::portmap::DUMP; } };
const _: () = { fn f(x: &rpc::portmap::Service) {
    let _: *const u32 = &raw const x.program;
    let _: *const u32 = &raw const x.version;
    let _: *const rpc::Transport = &raw const x.transport;
} };
const _: () = { fn f(a: rpc::portmap::Service, b: &mut rpc::xdr::Encoder<'_>) { let _: () = rpc::portmap::encode_getport(a, b); } };
const _: () = { fn f(a: &mut rpc::xdr::Decoder<'_>) { let _: Result<Option<u16>, rpc::xdr::Malformed> = rpc::portmap::decode_getport(a); } };
const _: () = { fn f(a: rpc::portmap::Service, b: bool, c: &mut rpc::xdr::Encoder<'_>) { let _: () = rpc::portmap::encode_getaddr(a, b, c); } };
const _: () = { fn f(a: &mut rpc::xdr::Decoder<'_>) { let _: Result<Option<SocketAddr>, rpc::xdr::Malformed> = rpc::portmap::decode_getaddr(a); } };
const _: () = { fn f(a: &mut rpc::xdr::Decoder<'_>) { let _: Result<Option<(rpc::portmap::Service, u16)>, rpc::xdr::Malformed> = rpc::portmap::decode_mapping(a); } };
const _: () = { fn f() { let _: usize = rpc::record::MARK_BYTES; } };
const _: () = { fn f(a: usize) { let _: u32 = rpc::record::mark(a); } };
const _: () = { fn f(x: &rpc::record::Oversized) {
    let _: *const usize = &raw const x.0;
} };
const _: () = { fn f(a: usize, b: usize) { let _: rpc::record::RecordReader = rpc::record::RecordReader::new(a, b); } };
const _: () = { fn f(a: &mut rpc::record::RecordReader, b: usize, c: usize) { let _: () = rpc::record::RecordReader::set_limits(a, b, c); } };
const _: () = { fn f(a: &mut rpc::record::RecordReader) { let _: () = rpc::record::RecordReader::reset(a); } };
const _: () = { fn f<'a, 'i: 'a>(a: &'a mut rpc::record::RecordReader, b: &mut &'i [u8]) { let _: Result<Option<rpc::xdr::Decoder<'a>>, rpc::record::Oversized> = rpc::record::RecordReader::next(a, b); } };
const _: () = { fn f<'i>(a: &rpc::record::RecordReader, b: &mut &'i [u8]) { let _: Option<&'i [u8]> = rpc::record::RecordReader::whole_record(a, b); } };
const _: () = { fn f(a: &rpc::record::RecordReader) { let _: usize = rpc::record::RecordReader::skippable(a); } };
const _: () = { fn f(a: &mut rpc::record::RecordReader, b: usize) { let _: Option<rpc::xdr::Decoder<'_>> = rpc::record::RecordReader::skip(a, b); } };
const _: () = { fn f(a: usize) { let _: usize = rpc::xdr::padded(a); } };
const _: () = { fn f<'a>(a: &'a mut [u8]) { let _: rpc::xdr::Encoder<'a> = <rpc::xdr::Encoder<'a>>::new(a); } };
const _: () = { fn f<'a>(a: &rpc::xdr::Encoder<'a>) { let _: usize = <rpc::xdr::Encoder<'a>>::position(a); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Encoder<'a>, b: usize) { let _: &mut [u8] = <rpc::xdr::Encoder<'a>>::reserve(a, b); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Encoder<'a>, b: u32) { let _: &mut rpc::xdr::Encoder<'a> = <rpc::xdr::Encoder<'a>>::u32(a, b); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Encoder<'a>, b: u64) { let _: &mut rpc::xdr::Encoder<'a> = <rpc::xdr::Encoder<'a>>::u64(a, b); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Encoder<'a>, b: bool) { let _: &mut rpc::xdr::Encoder<'a> = <rpc::xdr::Encoder<'a>>::bool(a, b); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Encoder<'a>, b: &[u8]) { let _: &mut rpc::xdr::Encoder<'a> = <rpc::xdr::Encoder<'a>>::fixed(a, b); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Encoder<'a>, b: &[u8]) { let _: &mut rpc::xdr::Encoder<'a> = <rpc::xdr::Encoder<'a>>::opaque(a, b); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Encoder<'a>, b: usize, c: u32) { let _: () = <rpc::xdr::Encoder<'a>>::patch(a, b, c); } };
const _: () = { fn f<'a>(a: &'a [u8]) { let _: rpc::xdr::Decoder<'a> = <rpc::xdr::Decoder<'a>>::new(a); } };
const _: () = { fn f<'a>(a: &'a [u8], b: usize) { let _: rpc::xdr::Decoder<'a> = <rpc::xdr::Decoder<'a>>::with_skipped(a, b); } };
const _: () = { fn f<'a>(a: &rpc::xdr::Decoder<'a>) { let _: &'a [u8] = <rpc::xdr::Decoder<'a>>::rest(a); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Decoder<'a>) { let _: Result<&'a [u8; 4], rpc::xdr::Malformed> = <rpc::xdr::Decoder<'a>>::array(a); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Decoder<'a>) { let _: Result<u32, rpc::xdr::Malformed> = <rpc::xdr::Decoder<'a>>::u32(a); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Decoder<'a>) { let _: Result<u64, rpc::xdr::Malformed> = <rpc::xdr::Decoder<'a>>::u64(a); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Decoder<'a>) { let _: Result<bool, rpc::xdr::Malformed> = <rpc::xdr::Decoder<'a>>::bool(a); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Decoder<'a>, b: usize) { let _: Result<&'a [u8], rpc::xdr::Malformed> = <rpc::xdr::Decoder<'a>>::fixed(a, b); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Decoder<'a>, b: usize) { let _: Result<&'a [u8], rpc::xdr::Malformed> = <rpc::xdr::Decoder<'a>>::opaque(a, b); } };
const _: () = { fn f<'a>(a: &mut rpc::xdr::Decoder<'a>) { let _: Result<(u32, &'a [u8]), rpc::xdr::Malformed> = <rpc::xdr::Decoder<'a>>::trailing_opaque(a); } };
const _: () = { fn f(a: rpc::Version) { let _: u32 = rpc::Version::number(a); } };
const _: () = { fn f(a: rpc::Version, b: rpc::fs::Op) { let _: bool = rpc::Version::has(a, b); } };
const _: () = { fn f() { let _: u32 = rpc::NFS_PROGRAM; } };
const _: () = { fn f<T: rpc::Codec>(a: rpc::fs::Op) { let _: u32 = <T as rpc::Codec>::procedure(a); } };
const _: () = { fn f<T: rpc::Codec>(a: &rpc::fs::Request<'_>, b: &mut rpc::xdr::Encoder<'_>) { let _: () = <T as rpc::Codec>::encode(a, b); } };
const _: () = { fn f<'a, T: rpc::Codec>(a: rpc::fs::Op, b: &mut rpc::xdr::Decoder<'a>) { let _: Result<rpc::fs::Reply<'a>, rpc::xdr::Malformed> = <T as rpc::Codec>::decode(a, b); } };
const _: () = { fn f(x: &server::Config) {
    let _: *const SocketAddr = &raw const x.listen;
    let _: *const Vec<usize> = &raw const x.cpus;
    let _: *const server::Backend = &raw const x.backend;
    let _: *const Option<server::ServiceModel> = &raw const x.service;
    let _: *const u64 = &raw const x.memory_limit_bytes;
    let _: *const bool = &raw const x.spin;
    let _: *const u32 = &raw const x.slots;
    let _: *const Duration = &raw const x.lease_time;
    let _: *const Duration = &raw const x.grace_time;
    let _: *const bool = &raw const x.grants_delegations;
} };
const _: () = { fn f() { let _: u32 = <server::Config>::MAX_SLOTS; } };
const _: () = { fn f(x: &server::ServiceModel) {
    let _: *const Duration = &raw const x.time;
    let _: *const server::ServiceDist = &raw const x.distribution;
    let _: *const usize = &raw const x.workers;
} };
const _: () = { fn f(x: &server::Error) {
    if let server::Error::Listen { address: y, .. } = x { let _: *const SocketAddr = &raw const *y; }
    if let server::Error::Listen { cause: y, .. } = x { let _: *const std::io::Error = &raw const *y; }
    if let server::Error::CpuNotAllowed { cpu: y, .. } = x { let _: *const usize = &raw const *y; }
    if let server::Error::CpuNotAllowed { allowed: y, .. } = x { let _: *const Vec<usize> = &raw const *y; }
    if let server::Error::Workers { workers: y, .. } = x { let _: *const usize = &raw const *y; }
    if let server::Error::Workers { most: y, .. } = x { let _: *const usize = &raw const *y; }
    if let server::Error::Thread { 0: y, .. } = x { let _: *const std::io::Error = &raw const *y; }
} };
const _: () = { fn f(a: server::Config) { let _: Result<server::Server, server::Error> = server::Server::start(a); } };
const _: () = { fn f(a: &server::Server) { let _: SocketAddr = server::Server::address(a); } };
const _: () = { fn f(a: &server::Server, b: Duration) { let _: () = server::Server::set_overhead(a, b); } };
const _: () = { fn f(a: &server::Config) { let _: server::Responder = server::Responder::new(a); } };
const _: () = { fn f(a: &mut server::Responder, b: &[u8], c: &mut Vec<u8>) { let _: bool = server::Responder::answer(a, b, c); } };
const _: () = { fn f() { let _: usize = study::compare::FEWEST_VALUES; } };
const _: () = { fn f(a: f64, b: &[f64]) { let _: Option<study::compare::Figure> = study::compare::Figure::of(a, b); } };
const _: () = { fn f(a: study::compare::Figure, b: f64) { let _: study::compare::Figure = study::compare::Figure::with_least_error(a, b); } };
const _: () = { fn f(a: study::compare::Figure, b: f64, c: f64, d: f64) { let _: Option<study::compare::Figure> = study::compare::Figure::part(a, b, c, d); } };
const _: () = { fn f(x: &study::compare::Change) {
    let _: *const f64 = &raw const x.low;
    let _: *const f64 = &raw const x.high;
} };
const _: () = { fn f(a: study::compare::Figure, b: study::compare::Figure) { let _: Option<study::compare::Change> = study::compare::Change::between(a, b); } };
const _: () = { fn f(a: study::compare::Change) { let _: bool = study::compare::Change::is_significant(a); } };
const _: () = { fn f(x: &study::model::Fit) {
    let _: *const Vec<study::model::Range> = &raw const x.ranges;
    let _: *const f64 = &raw const x.rms_error;
    let _: *const bool = &raw const x.without_disks;
    let _: *const f64 = &raw const x.saturation_low_ops_per_sec;
    let _: *const Option<f64> = &raw const x.saturation_high_ops_per_sec;
} };
const _: () = { fn f(a: &study::model::Fit) { let _: bool = study::model::Fit::is_poor(a); } };
const _: () = { fn f(x: &study::model::Range) {
    let _: *const study::model::Parameter = &raw const x.parameter;
    let _: *const Option<f64> = &raw const x.low;
    let _: *const Option<f64> = &raw const x.high;
    let _: *const bool = &raw const x.determined;
} };
const _: () = { fn f(a: &[study::model::Sample], b: study::model::Parameters, c: &[study::model::Parameter]) { let _: Result<(study::model::Parameters, study::model::Fit), String> = study::model::fit(a, b, c); } };
const _: () = { fn f(x: &study::model::Table) {
    let _: *const Vec<study::model::Sample> = &raw const x.samples;
    let _: *const Vec<String> = &raw const x.notes;
} };
const _: () = { fn f(a: &str, b: study::model::TableOptions) { let _: Result<study::model::Table, String> = study::model::Table::read(a, b); } };
const _: () = { fn f(x: &study::model::TableOptions) {
    let _: *const Option<[usize; 2]> = &raw const x.columns;
    let _: *const Option<study::model::DecimalMark> = &raw const x.decimal_mark;
    let _: *const Option<f64> = &raw const x.latency_unit_us;
} };
const _: () = { fn f(x: &study::model::Parameters) {
    let _: *const f64 = &raw const x.service_us;
    let _: *const f64 = &raw const x.delay_us;
    let _: *const f64 = &raw const x.disk_us;
    let _: *const f64 = &raw const x.disks;
    let _: *const f64 = &raw const x.cache_bytes;
    let _: *const f64 = &raw const x.touched_bytes;
} };
const _: () = { fn f(a: study::model::Parameters, b: study::model::Parameter) { let _: f64 = study::model::Parameters::get(a, b); } };
const _: () = { fn f(a: study::model::Parameters, b: study::model::Parameter, c: f64) { let _: study::model::Parameters = study::model::Parameters::with(a, b, c); } };
const _: () = { fn f(a: &study::model::Parameters) { let _: f64 = study::model::Parameters::saturation_ops_per_sec(a); } };
const _: () = { fn f(a: &study::model::Parameters, b: f64) { let _: study::model::Prediction = study::model::Parameters::predict(a, b); } };
const _: () = { fn f() { let _: [study::model::Parameter; 5] = <study::model::Parameter>::ALL; } };
const _: () = { fn f(a: study::model::Parameter) { let _: bool = study::model::Parameter::is_of_disks(a); } };
const _: () = { fn f(x: &study::model::Sample) {
    let _: *const f64 = &raw const x.ops_per_sec;
    let _: *const f64 = &raw const x.latency_us;
} };
const _: () = { fn f(x: &study::model::Prediction) {
    let _: *const f64 = &raw const x.ops_per_sec;
    let _: *const Option<f64> = &raw const x.latency_us;
    let _: *const f64 = &raw const x.cpu_utilization;
    let _: *const f64 = &raw const x.miss_fraction;
    let _: *const f64 = &raw const x.disk_utilization;
} };
const _: () = { fn f(x: &study::peak::Found) {
    let _: *const Option<f64> = &raw const x.ops_per_sec;
    let _: *const Option<f64> = &raw const x.low;
    let _: *const Option<f64> = &raw const x.high;
    let _: *const bool = &raw const x.converged;
    let _: *const study::peak::Reason = &raw const x.reason;
    let _: *const Option<f64> = &raw const x.idle_us;
    let _: *const usize = &raw const x.trials;
    let _: *const f64 = &raw const x.seconds;
    let _: *const Vec<study::peak::Load> = &raw const x.path;
} };
const _: () = { fn f(a: &study::peak::Found) { let _: bool = study::peak::Found::is_lower_bound(a); } };
const _: () = { fn f(x: &study::peak::Load) {
    let _: *const f64 = &raw const x.ops_per_sec;
    let _: *const f64 = &raw const x.achieved_ops_per_sec;
    let _: *const usize = &raw const x.trials;
    let _: *const f64 = &raw const x.trial_seconds;
    let _: *const usize = &raw const x.missed;
    let _: *const Option<f64> = &raw const x.mean_us;
    let _: *const Option<f64> = &raw const x.percentile_us;
    let _: *const Option<f64> = &raw const x.ratio;
    let _: *const Option<f64> = &raw const x.margin;
    let _: *const study::peak::Side = &raw const x.side;
    let _: *const Option<study::peak::Cause> = &raw const x.cause;
} };
const _: () = { fn f(x: &study::peak::PercentileLimit) {
    let _: *const f64 = &raw const x.percentile;
    let _: *const f64 = &raw const x.latency_us;
} };
const _: () = { fn f(x: &study::peak::Search) {
    let _: *const study::peak::Policy = &raw const x.policy;
    let _: *const Option<f64> = &raw const x.latency_limit_us;
    let _: *const Option<study::peak::PercentileLimit> = &raw const x.percentile_limit;
    let _: *const f64 = &raw const x.width;
    let _: *const f64 = &raw const x.confidence;
    let _: *const f64 = &raw const x.accuracy;
    let _: *const f64 = &raw const x.start_ops_per_sec;
    let _: *const f64 = &raw const x.step_ops_per_sec;
    let _: *const bool = &raw const x.cautious;
    let _: *const f64 = &raw const x.trial_seconds;
    let _: *const f64 = &raw const x.fewest_calls;
    let _: *const bool = &raw const x.auto_duration;
    let _: *const Option<f64> = &raw const x.budget_seconds;
} };
const _: () = { fn f(a: Option<f64>, b: Option<study::peak::PercentileLimit>) { let _: study::peak::Search = study::peak::Search::new(a, b); } };
const _: () = { fn f(a: &study::peak::Search, b: impl FnMut(study::peak::Request) -> Option<study::peak::Outcome>) { let _: study::peak::Found = study::peak::Search::run(a, b); } };
const _: () = { fn f(x: &study::peak::Request) {
    let _: *const f64 = &raw const x.ops_per_sec;
    let _: *const f64 = &raw const x.seconds;
} };
const _: () = { fn f(x: &study::peak::Outcome) {
    let _: *const bool = &raw const x.held;
    let _: *const study::peak::Cause = &raw const x.cause;
    let _: *const f64 = &raw const x.achieved_ops_per_sec;
    let _: *const Option<f64> = &raw const x.mean_us;
    let _: *const Option<f64> = &raw const x.percentile_us;
    let _: *const Option<f64> = &raw const x.idle_us;
    let _: *const f64 = &raw const x.cost_seconds;
} };
const _: () = { fn f(a: bool, b: study::peak::Cause, c: f64) { let _: study::peak::Outcome = study::peak::Outcome::new(a, b, c); } };
const _: () = { fn f<E>(a: usize, b: Option<&[Option<f64>]>, c: f64, d: impl FnMut(usize, Option<f64>) -> Result<f64, E>) { let _: Result<(), E> = study::sensitivity::sweep::<E>(a, b, c, d); } };
const _: () = { fn f(x: &study::sensitivity::Line) {
    let _: *const f64 = &raw const x.slope;
    let _: *const Option<f64> = &raw const x.slope_error;
    let _: *const f64 = &raw const x.intercept;
    let _: *const Option<f64> = &raw const x.r_squared;
} };
const _: () = { fn f(a: &[(f64, f64)]) { let _: Option<study::sensitivity::Line> = study::sensitivity::Line::through(a); } };
const _: () = { fn f(x: &study::sensitivity::OverheadFit) {
    let _: *const f64 = &raw const x.service_us;
    let _: *const f64 = &raw const x.k;
    let _: *const Option<f64> = &raw const x.k_error;
    let _: *const Option<f64> = &raw const x.r_squared;
} };
const _: () = { fn f(a: &[(f64, f64)]) { let _: Option<study::sensitivity::OverheadFit> = study::sensitivity::OverheadFit::through(a); } };
const _: () = { fn f(x: &study::surface::Quadratic) {
    let _: *const Vec<study::surface::Term> = &raw const x.terms;
} };
const _: () = { fn f(a: study::surface::Grid<'_>, b: &[(usize, f64)]) { let _: Option<study::surface::Quadratic> = study::surface::Quadratic::fit(a, b); } };
const _: () = { fn f(a: &study::surface::Quadratic, b: study::surface::Grid<'_>, c: usize) { let _: Option<f64> = study::surface::Quadratic::predict(a, b, c); } };
const _: () = { fn f(a: &study::surface::Quadratic, b: study::surface::Grid<'_>, c: &[(usize, f64)]) { let _: Option<f64> = study::surface::Quadratic::error_percent(a, b, c); } };
const _: () = { fn f(x: &study::surface::Term) {
    let _: *const String = &raw const x.name;
    let _: *const f64 = &raw const x.coefficient;
} };
const _: () = { fn f(x: &study::surface::Factor) {
    let _: *const String = &raw const x.name;
    let _: *const Vec<String> = &raw const x.levels;
    let _: *const study::surface::Scale = &raw const x.scale;
    let _: *const Vec<f64> = &raw const x.coded;
} };
const _: () = { fn f(a: String, b: Vec<String>, c: Option<&[f64]>) { let _: study::surface::Factor = study::surface::Factor::new(a, b, c); } };
const _: () = { fn f<'a>(x: &study::surface::Grid<'a>) {
    let _: *const &'a [study::surface::Factor] = &raw const x.0;
} };
const _: () = { fn f(a: study::surface::Grid<'_>, b: usize) { let _: Vec<usize> = <study::surface::Grid<'_>>::d_optimal(a, b); } };
const _: () = { fn f(a: study::surface::Grid<'_>, b: &[usize], c: usize) { let _: Vec<usize> = <study::surface::Grid<'_>>::held_out(a, b, c); } };
const _: () = { fn f(a: study::surface::Grid<'_>) { let _: Vec<String> = <study::surface::Grid<'_>>::term_names(a); } };
const _: () = { fn f<'a>(a: study::surface::Grid<'a>) { let _: usize = <study::surface::Grid<'a>>::size(a); } };
const _: () = { fn f<'a>(a: study::surface::Grid<'a>, b: usize) { let _: Vec<&'a str> = <study::surface::Grid<'a>>::names(a, b); } };
const _: () = { fn f<'a>(a: study::surface::Grid<'a>, b: usize, c: &[(usize, f64)]) { let _: Option<f64> = <study::surface::Grid<'a>>::seed(a, b, c); } };
const _: () = { fn f(x: &study::Bound) {
    let _: *const study::Estimate = &raw const x.latency_us;
    let _: *const study::Estimate = &raw const x.inside_us;
    let _: *const f64 = &raw const x.at_most_us;
    let _: *const f64 = &raw const x.at_most_percent;
} };
const _: () = { fn f(a: &[study::Split], b: &[Vec<Option<study::Split>>]) { let _: Option<study::Bound> = study::Bound::of(a, b); } };
const _: () = { fn f(x: &study::Split) {
    let _: *const f64 = &raw const x.latency_us;
    let _: *const f64 = &raw const x.client_us;
} };
const _: () = { fn f(x: &study::Estimate) {
    let _: *const f64 = &raw const x.mean;
    let _: *const f64 = &raw const x.ci95;
} };
const _: () = { fn f(a: impl IntoIterator<Item = f64>) { let _: Option<study::Estimate> = study::Estimate::of(a); } };
const _: () = { fn f(a: study::Estimate) { let _: f64 = study::Estimate::high(a); } };
const _: () = { fn f(x: &study::Fit) {
    let _: *const f64 = &raw const x.distance;
    let _: *const f64 = &raw const x.p_value;
} };
const _: () = { fn f(a: &[f64], b: f64) { let _: Option<study::Fit> = study::Fit::exponential(a, b); } };
const _: () = { fn f(x: &workload::legacy::BlockSizes) {
    let _: *const Vec<workload::TransferClass> = &raw const x.read;
    let _: *const Vec<workload::TransferClass> = &raw const x.write;
} };
const _: () = { fn f(a: &str) { let _: Result<workload::legacy::BlockSizes, workload::text::ParseError> = workload::legacy::parse_block_sizes(a); } };
const _: () = { fn f(a: &str) { let _: Result<BTreeMap<rpc::fs::Op, f64>, workload::text::ParseError> = workload::legacy::parse_mix(a); } };
const _: () = { fn f(x: &workload::legacy::Rc) {
    let _: *const Vec<u64> = &raw const x.load;
    let _: *const Option<u64> = &raw const x.incr_load;
    let _: *const Option<u32> = &raw const x.num_runs;
    let _: *const Option<u32> = &raw const x.procs;
    let _: *const Vec<String> = &raw const x.clients;
    let _: *const Vec<String> = &raw const x.mnt_points;
    let _: *const Option<u32> = &raw const x.biod_max_reads;
    let _: *const Option<u32> = &raw const x.biod_max_writes;
    let _: *const Option<u64> = &raw const x.runtime;
    let _: *const Option<u64> = &raw const x.warmup_time;
    let _: *const Option<u64> = &raw const x.prime_sleep;
    let _: *const Option<String> = &raw const x.prime_mon_script;
    let _: *const Option<String> = &raw const x.prime_mon_args;
    let _: *const bool = &raw const x.tcp;
    let _: *const Option<u32> = &raw const x.nfs_version;
    let _: *const Option<String> = &raw const x.mixfile;
    let _: *const Option<String> = &raw const x.block_file;
    let _: *const Option<u32> = &raw const x.block_size;
    let _: *const Option<u32> = &raw const x.access_pcnt;
    let _: *const Option<u32> = &raw const x.append_pcnt;
    let _: *const Option<u32> = &raw const x.dir_count;
    let _: *const Option<u64> = &raw const x.file_count;
    let _: *const Option<u32> = &raw const x.symlink_count;
    let _: *const bool = &raw const x.populate;
    let _: *const bool = &raw const x.dump;
    let _: *const Vec<String> = &raw const x.ignored;
} };
const _: () = { fn f(a: &str) { let _: Result<workload::legacy::Rc, workload::text::ParseError> = workload::legacy::parse_rc(a); } };
const _: () = { fn f(x: &workload::text::ParseError) {
    let _: *const Option<usize> = &raw const x.line;
    let _: *const String = &raw const x.message;
} };
const _: () = { fn f(a: &[u8]) { let _: Result<String, workload::text::ParseError> = workload::text::decode(a); } };
const _: () = { fn f(a: &str, b: &[&str]) { let _: String = workload::text::suggest(a, b); } };
const _: () = { fn f(a: &str) { let _: Result<u64, String> = workload::units::parse_size(a); } };
const _: () = { fn f(a: u64) { let _: String = workload::units::format_size(a); } };
const _: () = { fn f(a: &str) { let _: Result<Duration, String> = workload::units::parse_duration(a); } };
const _: () = { fn f(x: &workload::units::Bytes) {
    let _: *const u64 = &raw const x.0;
} };
const _: () = { fn f(x: &workload::units::Time) {
    let _: *const Duration = &raw const x.0;
} };
const _: () = { fn f(a: rpc::fs::Name<'_>, b: &[u8], c: &[&str], d: Arc<AtomicU64>) { let _: workload::Clean = workload::Clean::new(a, b, c, d); } };
const _: () = { fn f(a: &mut workload::Clean) { let _: () = workload::Clean::avoid_readdirplus(a); } };
const _: () = { fn f(a: &mut workload::Clean) { let _: () = workload::Clean::distrust_rmdir(a); } };
const _: () = { fn f(a: &mut workload::Load, b: usize) { let _: _ = workload::Load::opener(a, b); } };
const _: () = { fn f(a: &mut workload::Load, b: f64) { let _: _ = workload::Load::stockist(a, b); } };
const _: () = { fn f(a: Arc<workload::FileSet>, b: workload::LoadSettings, c: Rng) { let _: workload::Load = workload::Load::new(a, b, c); } };
const _: () = { fn f(a: &workload::Load) { let _: f64 = workload::Load::share(a); } };
const _: () = { fn f(a: &mut workload::Load, b: Rng) { let _: () = workload::Load::reseed(a, b); } };
const _: () = { fn f(a: &workload::Load) { let _: (u64, u64) = workload::Load::working_bytes(a); } };
const _: () = { fn f(a: &workload::Load) { let _: u64 = workload::Load::overwritten_appends(a); } };
const _: () = { fn f(a: &workload::Load) { let _: u32 = workload::Load::calls_in_flight(a); } };
const _: () = { fn f(a: &mut workload::Load) { let _: () = workload::Load::play_each_first(a); } };
const _: () = { fn f(a: &workload::Load) { let _: f64 = workload::Load::calls_per_operation(a); } };
const _: () = { fn f(x: &workload::LoadSettings) {
    let _: *const u32 = &raw const x.lane;
    let _: *const usize = &raw const x.window;
    let _: *const rpc::fs::TransferLimits = &raw const x.limits;
    let _: *const bool = &raw const x.verify;
    let _: *const u64 = &raw const x.max_file_bytes;
} };
const _: () = { fn f(a: Arc<workload::FileSet>, b: &workload::Stage, c: u32, d: u32, e: bool) { let _: workload::Populate = workload::Populate::new(a, b, c, d, e); } };
const _: () = { fn f() { let _: &str = <workload::FileSet>::SCRATCH; } };
const _: () = { fn f(a: &workload::Workload, b: workload::Layout, c: &workload::Placement) { let _: workload::FileSet = workload::FileSet::new(a, b, c); } };
const _: () = { fn f(a: &workload::FileSet) { let _: &workload::Layout = workload::FileSet::layout(a); } };
const _: () = { fn f(a: &workload::FileSet, b: u32) { let _: Vec<workload::Stage> = workload::FileSet::data_stages(a, b); } };
const _: () = { fn f(a: &workload::FileSet, b: u32) { let _: Vec<workload::Stage> = workload::FileSet::load_stages(a, b); } };
const _: () = { fn f(a: &workload::FileSet) { let _: u64 = workload::FileSet::objects_made(a); } };
const _: () = { fn f(a: &workload::Workload, b: u32) { let _: workload::Layout = workload::Layout::new(a, b); } };
const _: () = { fn f(a: &workload::Layout) { let _: u32 = workload::Layout::files(a); } };
const _: () = { fn f(a: &workload::Layout) { let _: u32 = workload::Layout::working_files(a); } };
const _: () = { fn f(a: &workload::Layout) { let _: u64 = workload::Layout::bytes(a); } };
const _: () = { fn f(a: &workload::Layout) { let _: u64 = workload::Layout::inodes(a); } };
const _: () = { fn f(a: &workload::Layout) { let _: u64 = workload::Layout::client_bytes(a); } };
const _: () = { fn f(a: &workload::Layout) { let _: u64 = workload::Layout::fingerprint(a); } };
const _: () = { fn f(x: &workload::Placement) {
    let _: *const Vec<u8> = &raw const x.export;
    let _: *const String = &raw const x.name;
    let _: *const Vec<u8> = &raw const x.root;
    let _: *const u64 = &raw const x.salt;
    let _: *const u32 = &raw const x.lanes;
} };
const _: () = { fn f(x: &workload::Stage) {
    let _: *const Option<u32> = &raw const x.completes_files;
} };
const _: () = { fn f(a: &workload::Stage) { let _: u64 = workload::Stage::objects(a); } };
const _: () = { fn f(x: &workload::Failure) {
    if let workload::Failure::Status { 0: y, .. } = x { let _: *const rpc::fs::Status = &raw const *y; }
} };
const _: () = { fn f(a: workload::Failure) { let _: String = workload::Failure::code(a); } };
const _: () = { fn f(x: &workload::SetupFailure) {
    let _: *const rpc::fs::Op = &raw const x.op;
    let _: *const String = &raw const x.name;
    let _: *const workload::Failure = &raw const x.failure;
} };
const _: () = { fn f<T: workload::Source>(a: &mut T) { let _: Option<workload::Ticket> = <T as workload::Source>::next(a); } };
const _: () = { fn f<T: workload::Source>(a: &mut T, b: &mut workload::Ticket) { let _: bool = <T as workload::Source>::next_into(a, b); } };
const _: () = { fn f<T: workload::Source>(a: &mut T) { let _: Option<workload::Ticket> = <T as workload::Source>::next_block(a); } };
const _: () = { fn f<T: workload::Source>(a: &T) { let _: usize = <T as workload::Source>::open_operations(a); } };
const _: () = { fn f<T: workload::Source>(a: &mut T) { let _: Option<workload::Ticket> = <T as workload::Source>::upkeep(a); } };
const _: () = { fn f<T: workload::Source>(a: &mut T, b: &workload::Ticket) { let _: rpc::fs::Request<'_> = <T as workload::Source>::request(a, b); } };
const _: () = { fn f<T: workload::Source>(a: &T) { let _: bool = <T as workload::Source>::has_own_data(a); } };
const _: () = { fn f<T: workload::Source>(a: &T, b: &workload::Ticket, c: &mut [u8]) { let _: () = <T as workload::Source>::fill(a, b, c); } };
const _: () = { fn f<T: workload::Source>(a: &mut T, b: &workload::Ticket, c: &rpc::fs::Reply<'_>) { let _: workload::Verdict = <T as workload::Source>::complete(a, b, c); } };
const _: () = { fn f<T: workload::Source>(a: &mut T, b: &workload::Ticket) { let _: () = <T as workload::Source>::lost(a, b); } };
const _: () = { fn f<T: workload::Source>(a: &T) { let _: Option<&workload::SetupFailure> = <T as workload::Source>::failure(a); } };
const _: () = { fn f(x: &workload::Ticket) {
    let _: *const rpc::fs::Op = &raw const x.op;
} };
const _: () = { fn f(a: rpc::fs::Op) { let _: workload::Ticket = workload::Ticket::new(a); } };
const _: () = { fn f(a: &rpc::fs::Request<'_>) { let _: workload::Ticket = workload::Ticket::for_request(a); } };
const _: () = { fn f(a: &workload::Ticket) { let _: u32 = workload::Ticket::data_bytes(a); } };
const _: () = { fn f(a: &workload::Ticket) { let _: bool = workload::Ticket::truncates(a); } };
const _: () = { fn f(x: &workload::Verdict) {
    if let workload::Verdict::Failed { 0: y, .. } = x { let _: *const workload::Failure = &raw const *y; }
    if let workload::Verdict::Continue { 0: y, .. } = x { let _: *const workload::Ticket = &raw const *y; }
    if let workload::Verdict::Stale { 0: y, .. } = x { let _: *const workload::Ticket = &raw const *y; }
} };
const _: () = { fn f() { let _: u64 = workload::MAX_BLOCK_BYTES; } };
const _: () = { fn f() { let _: u64 = workload::MAX_FILE_BYTES; } };
const _: () = { fn f() { let _: u64 = workload::MAX_FILES; } };
const _: () = { fn f(x: &workload::Overrides) {
    let _: *const Option<BTreeMap<rpc::fs::Op, f64>> = &raw const x.mix;
    let _: *const Option<workload::legacy::BlockSizes> = &raw const x.block_sizes;
    let _: *const Option<u64> = &raw const x.io_size;
    let _: *const Option<u64> = &raw const x.file_size;
    let _: *const Option<u64> = &raw const x.files;
} };
const _: () = { fn f() { let _: u64 = workload::MAX_V2_FILE_BYTES; } };
const _: () = { fn f(x: &workload::Workload) {
    let _: *const u32 = &raw const x.format;
    let _: *const String = &raw const x.name;
    let _: *const String = &raw const x.description;
    let _: *const Option<pacing::Arrivals> = &raw const x.arrivals;
    let _: *const Option<workload::units::Time> = &raw const x.latency_limit;
    let _: *const BTreeMap<rpc::fs::Op, f64> = &raw const x.mix;
    let _: *const BTreeMap<rpc::fs::Op, f64> = &raw const x.mix_v2;
    let _: *const workload::Files = &raw const x.files;
    let _: *const workload::Popularity = &raw const x.popularity;
    let _: *const workload::Io = &raw const x.read;
    let _: *const workload::Io = &raw const x.write;
    let _: *const workload::Changes = &raw const x.changes;
    let _: *const workload::Names = &raw const x.names;
    let _: *const workload::Timeouts = &raw const x.timeouts;
    let _: *const Vec<workload::Sequence> = &raw const x.sequences;
} };
const _: () = { fn f() { let _: Vec<&'static str> = workload::Workload::built_in_names(); } };
const _: () = { fn f(a: &str) { let _: Option<&'static str> = workload::Workload::built_in_text(a); } };
const _: () = { fn f(a: &str) { let _: Option<workload::Workload> = workload::Workload::built_in(a); } };
const _: () = { fn f(a: &workload::Workload) { let _: Result<(), workload::WorkloadError> = workload::Workload::check(a); } };
const _: () = { fn f(a: &str) { let _: Result<workload::Workload, workload::text::ParseError> = workload::Workload::from_toml(a); } };
const _: () = { fn f(a: &mut workload::Workload, b: &workload::Overrides) { let _: Result<Vec<String>, workload::WorkloadError> = workload::Workload::apply(a, b); } };
const _: () = { fn f(a: &mut workload::Workload, b: rpc::Version) { let _: Result<Vec<String>, workload::WorkloadError> = workload::Workload::fit_to(a, b); } };
const _: () = { fn f(a: &workload::Workload) { let _: BTreeMap<rpc::fs::Op, f64> = workload::Workload::shares(a); } };
const _: () = { fn f(a: &workload::Workload, b: rpc::fs::Op) { let _: bool = workload::Workload::calls(a, b); } };
const _: () = { fn f(a: &workload::Workload) { let _: rpc::fs::Stability = workload::Workload::stability(a); } };
const _: () = { fn f(a: &workload::Workload) { let _: bool = workload::Workload::appends(a); } };
const _: () = { fn f(a: &workload::Workload, b: Option<f64>) { let _: u64 = workload::Workload::file_count(a, b); } };
const _: () = { fn f(x: &workload::Files) {
    let _: *const u64 = &raw const x.count;
    let _: *const Option<f64> = &raw const x.count_per_op_per_sec;
    let _: *const Option<workload::units::Bytes> = &raw const x.bytes_per_op_per_sec;
    let _: *const f64 = &raw const x.working_percent;
    let _: *const Vec<workload::SizeClass> = &raw const x.sizes;
    let _: *const u32 = &raw const x.per_directory;
    let _: *const u32 = &raw const x.depth;
    let _: *const u32 = &raw const x.fanout;
    let _: *const bool = &raw const x.random_names;
    let _: *const bool = &raw const x.shared;
} };
const _: () = { fn f(a: &workload::Files) { let _: f64 = workload::Files::mean_bytes(a); } };
const _: () = { fn f(x: &workload::SizeClass) {
    let _: *const f64 = &raw const x.percent;
    let _: *const workload::units::Bytes = &raw const x.size;
    let _: *const Option<workload::units::Bytes> = &raw const x.up_to;
} };
const _: () = { fn f(x: &workload::Popularity) {
    if let workload::Popularity::PoissonGroups { groups: y, .. } = x { let _: *const u32 = &raw const *y; }
    if let workload::Popularity::PoissonGroups { mean: y, .. } = x { let _: *const f64 = &raw const *y; }
    if let workload::Popularity::Zipf { exponent: y, .. } = x { let _: *const f64 = &raw const *y; }
} };
const _: () = { fn f(x: &workload::Io) {
    let _: *const workload::Access = &raw const x.access;
    let _: *const workload::units::Bytes = &raw const x.block;
    let _: *const u32 = &raw const x.biods;
    let _: *const Vec<workload::TransferClass> = &raw const x.transfers;
} };
const _: () = { fn f(x: &workload::TransferClass) {
    let _: *const f64 = &raw const x.percent;
    let _: *const u32 = &raw const x.blocks;
    let _: *const bool = &raw const x.fragment;
} };
const _: () = { fn f(x: &workload::Changes) {
    let _: *const f64 = &raw const x.append_percent;
    let _: *const f64 = &raw const x.growth_percent;
    let _: *const Option<rpc::fs::Stability> = &raw const x.stability;
} };
const _: () = { fn f(x: &workload::Names) {
    let _: *const u32 = &raw const x.non_io_files;
    let _: *const f64 = &raw const x.non_io_percent;
    let _: *const u32 = &raw const x.symlinks;
    let _: *const u32 = &raw const x.directories;
    let _: *const u32 = &raw const x.directory_entries;
    let _: *const Option<u64> = &raw const x.scale_from_files;
    let _: *const f64 = &raw const x.missing_lookup_percent;
} };
const _: () = { fn f(x: &workload::Timeouts) {
    let _: *const workload::units::Time = &raw const x.tcp;
    let _: *const workload::units::Time = &raw const x.udp_attributes;
    let _: *const workload::units::Time = &raw const x.udp_read;
    let _: *const workload::units::Time = &raw const x.udp_write;
} };
const _: () = { fn f(a: &workload::Timeouts, b: rpc::fs::Op, c: rpc::Transport) { let _: Duration = workload::Timeouts::of(a, b, c); } };
const _: () = { fn f(x: &workload::Sequence) {
    let _: *const rpc::fs::Op = &raw const x.first;
    let _: *const rpc::fs::Op = &raw const x.then;
    let _: *const f64 = &raw const x.percent;
} };
