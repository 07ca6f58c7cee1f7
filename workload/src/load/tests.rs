use nfsload_rpc::fs::{Body, Status};
use rand::SeedableRng;

use super::*;
use crate::{Layout, Placement, Workload};

const BANDS: usize = 12;

/// The working set's size, and the share of GETATTRs that each twelfth of it gets.
fn popularity(name: &str, rate: f64, lanes: u32) -> (u32, [f64; BANDS]) {
    let mut workload = Workload::built_in(name).unwrap();
    workload.mix = [(Op::Getattr, 1.0)].into();
    let layout = Layout::new(&workload, workload.file_count(Some(rate)) as u32);
    let working_files = layout.working_files();
    let placement = Placement { export: vec![1], name: ".".into(), root: vec![1], salt: 0, lanes };
    let set = Arc::new(FileSet::new(&workload, layout, &placement));
    assert_eq!((0..lanes).map(|lane| set.owned_by(lane)).sum::<u32>(), working_files);

    let (mut shares, draws) = ([0.0; BANDS], 256_000 / lanes);
    for lane in 0..lanes {
        let limits = TransferLimits { read_bytes: 8192, write_bytes: 8192 };
        let settings =
            LoadSettings { lane, window: 1, limits, verify: false, max_file_bytes: u64::MAX };
        let mut load = Load::new(set.clone(), settings, SeedableRng::seed_from_u64(lane.into()));
        for _ in 0..draws {
            let ticket = load.next().unwrap();
            let band = (ticket.item as usize + 1) * BANDS - 1;
            shares[band / working_files as usize] += load.share() / f64::from(draws);
            load.complete(&ticket, &Reply { status: Status::OK, attrs: None, body: Body::None });
        }
    }
    (working_files, shares)
}

#[test]
fn the_working_set_and_its_popularity_do_not_depend_on_the_shards() {
    // The Poisson probabilities of 1 to 12 with a mean of 6, scaled to add up to 1.
    let poisson = [150, 451, 903, 1354, 1625, 1625, 1393, 1044, 696, 418, 228, 114];
    for (rate, working_files) in [(100.0, 800), (1e6, 8_000_000)] {
        for lanes in [1, 64] {
            let (files, shares) = popularity("laddis", rate, lanes);
            assert_eq!(files, working_files);
            for (share, wanted) in shares.into_iter().zip(poisson) {
                let error = share - f64::from(wanted) / 10_000.0;
                assert!(error.abs() < 0.003, "{lanes} lanes at {rate}: {shares:?}");
            }
        }
    }
}

#[test]
fn zipf_popularity_does_not_depend_on_the_shards() {
    let [(files, one), (same_files, many)] = [1, 64].map(|lanes| popularity("web", 100.0, lanes));
    assert_eq!(files, same_files);
    assert!(one.iter().zip(many).all(|(one, many)| (one - many).abs() < 0.005), "{many:?}");
    // With an exponent of 0.6, the first twelfth has about (1/12)^0.4 of the calls.
    assert!((one[0] - 0.36).abs() < 0.02, "{one:?}");
}

#[test]
fn ten_million_working_files_take_under_one_and_a_half_gigabytes() {
    for name in ["laddis", "sfs97", "mixed"] {
        let workload = Workload::built_in(name).unwrap();
        let layout = Layout::new(&workload, (1e9 / workload.files.working_percent) as u32);
        assert_eq!(layout.working_files(), 10_000_000);
        assert!(layout.client_bytes() < 1_300_000_000, "{name}: {}", layout.client_bytes());
    }
}

#[test]
fn multiplying_by_the_inverse_is_dividing() {
    let workload = Workload::built_in("mixed").unwrap();
    for lanes in (1..70).chain([1023]) {
        let placement =
            Placement { export: vec![1], name: ".".into(), root: vec![1], salt: 0, lanes };
        let set = FileSet::new(&workload, Layout::new(&workload, 1), &placement);
        for rank in (0..200).chain(u32::MAX - 2000..=u32::MAX) {
            assert_eq!(set.index_of(rank), rank / lanes);
        }
    }
}
