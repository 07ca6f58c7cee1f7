use nfsload_study::surface::Scale;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

const SAMPLE: &str = include_str!("../../../../../tests/samples/study-format-1.toml");

fn read(text: &str) -> Result<Study, ParseError> {
    Study::from_toml(text, Path::new("."))
}

#[test]
fn format_1_keeps_its_meaning() {
    let study = read(SAMPLE).unwrap();
    let scales: Vec<_> = study.factors.iter().map(|factor| factor.scale).collect();
    assert_eq!(scales, [Scale::Log, Scale::Categories, Scale::Linear]);
    assert_eq!(study.describe(23), "io-size=32k transport=udp cache-gb=4");
    assert_eq!((study.samples, study.held_out), (Some(12), 2));
    assert_eq!(study.command_timeout, Some(Duration::from_secs(30)));
    assert_eq!(study.command, ["./configure", "--quiet"]);
    let flags = study.flags(23).unwrap();
    assert_eq!((flags.load.workload.io_size, flags.load.workload.keep), (Some(32 << 10), true));
    assert_eq!(flags.load.target.targets[0].host, "filer");
    let search = flags.search(&flags.load.workload.base());
    assert_eq!((search.latency_limit_us, search.accuracy), (Some(2_500.0), 0.95));
    assert_eq!((search.auto_duration, search.trial_seconds), (true, 2.0));
}

#[test]
fn the_examples_are_sound() {
    for text in [
        include_str!("../../../../../examples/surface-built-in.toml"),
        include_str!("../../../../../examples/surface-nfsd-threads.toml"),
    ] {
        let study = read(text).unwrap();
        (0..study.grid().size()).for_each(|sample| drop(study.flags(sample).unwrap()));
    }
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (body, line, words) in [
        ("[factor]", 2, "did you mean factors?"),
        ("[factors]\ndepht = [1, 2]", 3, "did you mean depth?"),
        ("[factors]\ndepth = 1", 3, "two or more"),
        ("[factors]\nio_size = ['4k', 4096]", 3, "all different"),
        ("[factors]\ndepth = [1, 2]\nDepth = [1, 2]", 4, "twice"),
        ("[factors]\ndepth = [1, 2]\n[settings]\ndepth = 1", 5, "twice"),
        ("[settings]\ndepth = [1, 2]", 3, "[factors]"),
        ("[server.factors]\nthreads = [1, 2]", 2, "needs a command"),
        ("[factors]\ndepth = [1, 2, 4, 8]\n[design]\nsamples = 2", 5, "from 3 to 4"),
        ("", 0, "nothing to vary"),
    ] {
        let error = read(&format!("format = 1\n{body}")).unwrap_err();
        assert!(error.line.unwrap_or(0) == line && error.message.contains(words), "{error}");
    }
    assert!(read("new = 1\nformat = 2").unwrap_err().message.contains("must be 1"));
    let study = read("format = 1\n[factors]\ndepth = [1, false]").unwrap();
    assert!(study.flags(1).unwrap_err().contains("--depth"));
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 100, ..Config::default()
    })]

    #[test]
    fn whatever_is_accepted_has_a_grid(at in 0..SAMPLE.len(), cut in 0..9_usize, put in "[-0-9\\[\\]\",=.\n]{0,2}") {
        let text = format!("{}{put}{}", &SAMPLE[..at], &SAMPLE[SAMPLE.len().min(at + cut)..]);
        if let Ok(study) = read(&text) {
            prop_assert!(study.grid().size() >= study.samples.unwrap_or(2));
            prop_assert!(study.factors.iter().flat_map(|f| &f.coded).all(|x| x.abs() <= 1.0));
        }
    }
}
