//! Parsers of flag values. clap puts the flag and the value before each message.

pub(crate) mod addresses;
pub(crate) mod input;
pub(crate) mod mix;
pub(crate) mod mount_options;
pub(crate) mod mount_table;
pub(crate) mod rate;
pub(crate) mod server_info;
pub(crate) mod target;

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use nfsload_engine::Poll;
use nfsload_report::text::number;
use nfsload_workload::text::suggest;
use nfsload_workload::units::{format_size, parse_duration, parse_size};
use nfsload_workload::{MAX_BLOCK_BYTES, MAX_FILE_BYTES, Workload};

const YEAR: Duration = Duration::from_secs(365 * 24 * 3_600);

/// `None` is the word `auto`. Under its own name, clap would take it for a flag that was left out.
pub(crate) type Auto<T> = Option<T>;

/// One of these words, which the help lists, for the value beside it.
pub(crate) fn choice<T: Clone + Send + Sync + 'static, const N: usize>(
    choices: [(impl Into<PossibleValue>, T); N],
) -> impl TypedValueParser<Value = T> {
    let choices = choices.map(|(word, value)| (word.into(), value));
    PossibleValuesParser::new(choices.iter().map(|(word, _)| word.clone())).map(move |given| {
        let chosen = choices.iter().find(|(word, _)| word.matches(&given, true));
        chosen.expect("clap has checked the word").1.clone()
    })
}

pub(crate) fn poll() -> impl TypedValueParser<Value = Auto<Poll>> {
    choice([("auto", None), ("spin", Some(Poll::Spin)), ("sleep", Some(Poll::Sleep))])
}

/// A finite number, with an optional `k`, `M` or `G` for a power of 1,000. A small `m` is refused,
/// since it could as well be a thousandth.
fn decimal(text: &str) -> Option<f64> {
    let text = text.trim();
    // As an exponent, a suffix is exact: 1.1 * 1000 is not 1100.
    let number = match text.strip_suffix(['k', 'K', 'M', 'G']) {
        Some(digits) if text.ends_with('G') => format!("{digits}e9"),
        Some(digits) if text.ends_with('M') => format!("{digits}e6"),
        Some(digits) => format!("{digits}e3"),
        None => text.to_owned(),
    };
    number.parse().ok().filter(|value: &f64| value.is_finite())
}

pub(crate) fn count<const MAX: usize>(text: &str) -> Result<usize, String> {
    decimal(text)
        .filter(|value| value.fract() == 0.0 && (1.0..=MAX as f64).contains(value))
        .map(|value| value as usize)
        .ok_or_else(|| format!("give a whole number from 1 to {}", number::count(MAX as u64)))
}

/// In bits a second.
pub(crate) fn link_speed(text: &str) -> Result<f64, String> {
    decimal(text)
        .filter(|bits| (1e6..=1e14).contains(bits))
        .ok_or_else(|| "give bits a second from 1M to 100000G, such as 25G".to_owned())
}

pub(crate) fn id(text: &str) -> Result<u32, String> {
    text.trim().parse().map_err(|_| format!("give a numeric ID from 0 to {}", u32::MAX))
}

pub(crate) fn seed(text: &str) -> Result<u64, String> {
    text.trim().parse().map_err(|_| format!("give a whole number from 0 to {}", u64::MAX))
}

pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    duration_within(text, Duration::from_millis(1), YEAR)
}

pub(crate) fn duration_or_zero(text: &str) -> Result<Duration, String> {
    duration_within(text, Duration::ZERO, YEAR)
}

pub(crate) fn service_time(text: &str) -> Result<Duration, String> {
    duration_within(text, Duration::from_nanos(1), Duration::from_secs(3_600))
}

/// For an emulated network. Calls time out long before more would matter.
pub(crate) fn added_time(text: &str) -> Result<Duration, String> {
    Some(parse_duration(text)?)
        .filter(|time| *time < Duration::from_secs(1))
        .ok_or_else(|| "give a time under 1s with its unit, such as 50us or 1ms".to_owned())
}

pub(crate) fn duration_within(
    text: &str,
    least: Duration,
    most: Duration,
) -> Result<Duration, String> {
    match parse_duration(text)? {
        time if time < least => Err(format!("give at least {least:?}")),
        time if time > most => Err(format!("give at most {}h", most.as_secs() / 3_600)),
        time => Ok(time),
    }
}

pub(crate) fn io_size(text: &str) -> Result<u64, String> {
    size_up_to(text, MAX_BLOCK_BYTES)
}

pub(crate) fn file_size(text: &str) -> Result<u64, String> {
    size_up_to(text, MAX_FILE_BYTES)
}

pub(crate) fn memory_size(text: &str) -> Result<u64, String> {
    size_up_to(text, 1 << 50)
}

fn size_up_to(text: &str, most_bytes: u64) -> Result<u64, String> {
    Some(parse_size(text)?)
        .filter(|bytes| (1..=most_bytes).contains(bytes))
        .ok_or_else(|| format!("give a size from 1 byte to {}", format_size(most_bytes)))
}

pub(crate) fn socket_address(text: &str) -> Result<SocketAddr, String> {
    let advice = "give an IP address and a port, such as 127.0.0.1:20490 or [::1]:20490";
    text.parse().map_err(|_| advice.to_owned())
}

/// A built-in name comes before a file of that name, which `./` reaches.
pub(crate) fn workload(name: &str) -> Result<Workload, String> {
    match Workload::built_in(name) {
        Some(workload) => Ok(workload),
        None if name.contains(['/', '.']) || Path::new(name).exists() => {
            input::read(name, Workload::from_toml).map_err(|error| error.to_string())
        }
        None => Err(format!(
            "there is no such workload or file; {}",
            suggest(name, &Workload::built_in_names())
        )),
    }
}

#[cfg(test)]
pub(crate) fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(2);
    proptest::test_runner::Config { rng_seed, ..Default::default() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn counts_are_whole_and_decimal() {
        assert_eq!(count::<5_000>("1.1k"), Ok(1_100));
        for bad in ["0", "1.5", "5001", "1m", "k", "1e3k"] {
            assert!(count::<5_000>(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn only_a_warm_up_may_be_zero() {
        assert_eq!(duration_or_zero("0"), Ok(Duration::ZERO));
        assert!(duration("0").is_err());
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn whatever_is_accepted_is_in_range(text in "-?[0-9.]{0,22}(e-?[0-9]{1,3})?[kMGsmhé]{0,2}") {
            prop_assert!(count::<9_999>(&text).ok().is_none_or(|n| (1..=9_999).contains(&n)));
            prop_assert!(io_size(&text).ok().is_none_or(|bytes| (1..=MAX_BLOCK_BYTES).contains(&bytes)));
            prop_assert!(duration(&text).ok().is_none_or(|time| !time.is_zero() && time <= YEAR));
        }
    }
}
