use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Parameter::{CacheBytes, DelayUs, DiskUs, Disks, ServiceUs};
use super::*;

fn paper(service_us: f64, disks: f64, cache_mib: f64) -> Parameters {
    let (cache_bytes, none) = (cache_mib * 1_048_576.0, Parameters::default());
    Parameters { service_us, delay_us: 3_400.0, disk_us: 12_000.0, disks, cache_bytes, ..none }
}

fn curve(truth: Parameters, loads: impl Iterator<Item = u32>) -> Vec<Sample> {
    let sample = |ops_per_sec| Sample {
        ops_per_sec,
        latency_us: truth.predict(ops_per_sec).latency_us.unwrap(),
    };
    loads.map(f64::from).map(sample).collect()
}

fn free_fit(samples: &[Sample]) -> (Parameters, Fit) {
    fit(samples, Parameters::default(), &Parameter::ALL).unwrap()
}

fn determined(fit: &Fit) -> Vec<Parameter> {
    fit.ranges.iter().filter(|range| range.determined).map(|range| range.parameter).collect()
}

fn covers(range: &Range, truth: Parameters) -> bool {
    let value = truth.get(range.parameter);
    range.low.is_none_or(|low| low <= value) && range.high.is_none_or(|high| value <= high)
}

#[track_caller]
fn assert_recovered(found: Parameters, truth: Parameters, parameters: &[Parameter]) {
    for &parameter in parameters {
        let ratio = found.get(parameter) / truth.get(parameter);
        assert!((ratio - 1.0).abs() < 0.01, "{parameter:?} of {found:?}");
    }
}

#[test]
fn the_two_servers_of_the_paper_have_their_bases() {
    let (scsi, raid) = (paper(900.0, 24.0, 128.0), paper(650.0, 28.0, 512.0));
    let base_ms = |server: Parameters, load| server.predict(load).latency_us.unwrap() / 1e3;
    assert_eq!(format!("{:.2} {:.2}", base_ms(scsi, 200.0), base_ms(raid, 500.0)), "8.82 4.36");
    assert_eq!(scsi.saturation_ops_per_sec().round(), 1_111.0);
    assert_eq!(scsi.predict(1_112.0).latency_us, None);
    assert_eq!(paper(100.0, 6.0, 128.0).saturation_ops_per_sec(), 628.0);
}

#[test]
fn the_chance_of_waiting_matches_erlangs_recursion() {
    for (servers, used) in [(1, 0.3), (2, 0.5), (24, 0.9), (500, 0.99), (10_000, 0.98)] {
        let busy = f64::from(servers) * used;
        let blocked = (1..=servers).fold(1.0, |b, m| busy * b / (f64::from(m) + busy * b));
        let exact = blocked / (1.0 - used * (1.0 - blocked));
        assert!((chance_of_waiting(servers.into(), used) / exact - 1.0).abs() < 1e-6, "{servers}");
    }
}

#[test]
fn a_curve_that_shows_every_stage_gives_every_parameter() {
    let truth = paper(650.0, 12.0, 512.0);
    let (found, fit) = free_fit(&curve(truth, (50..=1_450).step_by(50)));
    assert_recovered(found, truth, &Parameter::ALL);
    assert!(fit.ranges.iter().all(|range| covers(range, truth)), "{fit:?}");
    assert!(determined(&fit).ends_with(&[DelayUs, DiskUs, Disks, CacheBytes]), "{fit:?}");
}

#[test]
fn what_is_undetermined_depends_on_the_data() {
    // These disks never queue, so any larger number would do.
    let raid = paper(650.0, 28.0, 512.0);
    let (found, fit) = free_fit(&curve(raid, (100..=1_500).step_by(100)));
    assert_eq!(determined(&fit), [ServiceUs, DelayUs, DiskUs, CacheBytes], "{fit:?}");
    assert_recovered(found, raid, &determined(&fit));

    // With every load beyond the cache, delay, disk time and cache trade against each other.
    let scsi = paper(900.0, 24.0, 128.0);
    let samples = curve(scsi, (200..=1_050).step_by(50));
    let (_, fit) = free_fit(&samples);
    assert!(determined(&fit).iter().all(|p| ![DelayUs, Disks].contains(p)), "{fit:?}");
    assert!(fit.ranges.iter().all(|range| covers(range, scsi)), "{fit:?}");
    let free = [ServiceUs, DelayUs, DiskUs];
    let given = free.iter().fold(scsi, |given, &parameter| given.with(parameter, 0.0));
    let (found, fit) = super::fit(&samples, given, &free).unwrap();
    assert_eq!(determined(&fit), free);
    assert_recovered(found, scsi, &Parameter::ALL);
}

#[test]
fn one_queue_is_fitted_without_disks_and_a_flat_line_has_no_saturation() {
    let truth = Parameters { service_us: 500.0, delay_us: 200.0, ..Parameters::default() };
    let (found, fit) = free_fit(&curve(truth, (200..=1_800).step_by(200)));
    assert!(fit.without_disks && determined(&fit) == [ServiceUs, DelayUs], "{fit:?}");
    assert_recovered(found, truth, &determined(&fit));
    let (_, flat) = free_fit(&curve(truth.with(ServiceUs, 0.0), (200..=1_800).step_by(200)));
    assert_eq!(flat.saturation_high_ops_per_sec, None);
    assert!(!determined(&flat).contains(&ServiceUs));
}

#[test]
fn the_ranges_cover_the_truth_under_noise() {
    let (truth, mut random) = (paper(650.0, 28.0, 512.0), Xoshiro256PlusPlus::seed_from_u64(1));
    let mut covered = 0;
    for _ in 0..12 {
        let mut samples = curve(truth, (100..=1_500).step_by(100));
        samples.iter_mut().for_each(|it| it.latency_us *= random.random_range(0.96..1.04));
        covered += free_fit(&samples).1.ranges.iter().filter(|it| covers(it, truth)).count();
    }
    assert!(covered >= 53, "{covered} of 60");
}

#[test]
fn data_that_cannot_be_fitted_is_refused() {
    let truth = paper(650.0, 28.0, 512.0);
    let refusal = |samples: &[Sample], given| fit(samples, given, &[DelayUs]).unwrap_err();
    assert!(refusal(&curve(truth, [1, 2, 2].into_iter()), truth).contains("3 different loads"));
    let samples = curve(truth, (100..=1_500).step_by(100));
    assert!(refusal(&samples, truth.with(ServiceUs, 1e3)).contains("saturate at 1000"));
    let odd = Sample { ops_per_sec: f64::NAN, latency_us: 1.0 };
    assert!(refusal(&[odd], truth).contains("can't be a point"));
}

#[test]
fn few_points_do_not_trade_the_disks_for_a_bad_fit() {
    // The SCSI server's curve, with 2% of noise.
    let points = [(200, 9.0), (370, 12.4), (540, 14.5), (710, 15.6), (880, 18.4), (1_050, 29.6)];
    let samples =
        points.map(|(load, ms)| Sample { ops_per_sec: load.into(), latency_us: 1e3 * ms });
    let (_, fit) = free_fit(&samples);
    assert!(!fit.without_disks && fit.rms_error < 0.02, "{fit:?}");
    assert!(determined(&fit).iter().all(|p| !p.is_of_disks() && *p != DelayUs), "{fit:?}");
    assert!(fit.ranges.iter().all(|range| covers(range, paper(900.0, 24.0, 128.0))), "{fit:?}");
}
