//! `--rate`: `50k`, `2GB/s`, `10k,20k`, `10k..100k:10k` and `max`.

use std::str::FromStr;

use super::decimal;

const MAX_POINTS: usize = 1_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unit {
    Calls,
    /// Of file data.
    Bytes,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Rate {
    pub(crate) per_sec: f64,
    pub(crate) unit: Unit,
}

/// In the order given, and never empty. `None` is a closed loop.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct RateList {
    pub(crate) per_sec: Vec<Option<f64>>,
    pub(crate) unit: Unit,
}

/// The same in calls a second.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Rates(pub(crate) Vec<Option<f64>>);

impl FromStr for RateList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (mut rates, mut unit) = (Vec::new(), None);
        // "1,2GB/s" is hardly meant to start at one call a second.
        let mut number = |text: &str| match text.parse::<Rate>()? {
            rate if *unit.get_or_insert(rate.unit) == rate.unit => Ok(rate.per_sec),
            _ => Err("give every rate its unit or none, as in 1GB/s..4GB/s:500MB/s".to_owned()),
        };
        for item in text.split(',').map(str::trim) {
            if !rates.is_empty() && looks_like_thousands(item) {
                return Err("a comma separates rates; write 10,000 as 10000 or 10k".into());
            } else if item.eq_ignore_ascii_case("max") {
                rates.push(None);
            } else if let Some((first, rest)) = item.split_once("..") {
                let (last, step) = last_and_step(rest)?;
                let all = range(number(first)?, number(last)?, number(step)?)?;
                rates.extend(all.take(MAX_POINTS + 1).map(Some));
            } else {
                rates.push(Some(number(item)?));
            }
            if rates.len() > MAX_POINTS {
                return Err(format!("that is over {MAX_POINTS} points; take a larger step"));
            }
        }
        Ok(Self { per_sec: rates, unit: unit.unwrap_or(Unit::Calls) })
    }
}

impl FromStr for Rates {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse()? {
            RateList { per_sec, unit: Unit::Calls } => Ok(Self(per_sec)),
            _ => {
                Err("this takes calls a second, such as 500; `nfsload run` takes rates of data"
                    .into())
            }
        }
    }
}

fn looks_like_thousands(item: &str) -> bool {
    item.starts_with('0') && item.bytes().take_while(u8::is_ascii_digit).count() == 3
}

/// For a flag that takes one fixed rate.
pub(crate) fn single(text: &str) -> Result<Rate, String> {
    text.parse().map_err(|why| match text.contains(['B', 'b']) {
        true if !text.contains(',') && !text.contains("..") => why,
        _ => "give one rate: from 0.001 to 1G calls a second, such as 50k, or file data, such as 2GB/s"
            .to_owned(),
    })
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.contains(['B', 'b', '/']) {
            return data_rate(text.trim()).map(|per_sec| Self { per_sec, unit: Unit::Bytes });
        }
        let per_sec = decimal(text).filter(|rate| (1e-3..=1e9).contains(rate)).ok_or(
            "a rate is from 0.001 to 1G calls a second, such as 500, 50k or 1.5M; or file data, \
             such as 2GB/s; or max",
        )?;
        Ok(Self { per_sec, unit: Unit::Calls })
    }
}

/// In whole bytes a second. As on a data sheet, G is 10^9 and Gi is 2^30.
fn data_rate(text: &str) -> Result<f64, String> {
    let advice = "write a rate of data like 500MB/s, 2GiB/s or 10Gbit/s, and one of calls like 50k";
    let amount = ["/s", "/S", "/sec", "ps"].iter().find_map(|it| text.strip_suffix(it));
    let amount = amount.ok_or(advice)?;
    let digits = amount.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let unit = &amount[digits.len()..];
    let lower = unit.to_ascii_lowercase();
    let (prefix, bits) = match lower.strip_suffix("bit").or(lower.strip_suffix("bits")) {
        Some(prefix) => (prefix, 1.0),
        None if unit.ends_with('B') => (&lower[..lower.len() - 1], 8.0),
        None if unit.ends_with('b') && unit != lower => (&lower[..lower.len() - 1], 1.0),
        None if unit.ends_with('b') => {
            return Err(format!("{unit} could be bytes or bits; write it like MB/s or Mbit/s"));
        }
        None => return Err(advice.into()),
    };
    let (letter, base) = prefix.strip_suffix('i').map_or((prefix, 1000_f64), |it| (it, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|&it| it == letter).ok_or(advice)?;
    let number: f64 = digits.trim().parse().map_err(|_| advice)?;
    Some((number * base.powi(power as i32) * bits / 8.0).round())
        .filter(|bytes| (1.0..=1e14).contains(bytes))
        .ok_or_else(|| "a rate of data is from 1B/s to 100TB/s".into())
}

fn last_and_step(text: &str) -> Result<(&str, &str), String> {
    let (last, step) = text.split_once(':').ok_or("a range needs a step, as in 10k..100k:10k")?;
    // "1...5" is a slip, not a range that ends at 0.5.
    if last.starts_with('.') {
        return Err("a range has two dots, as in 10k..100k:10k".into());
    }
    Ok((last, step))
}

fn range(first: f64, last: f64, step: f64) -> Result<impl Iterator<Item = f64>, String> {
    if last < first {
        return Err("a range goes from the lower rate to the higher".into());
    }
    // Rounding keeps 0.1..0.3:0.1 from losing its last point.
    let round = |rate: f64| if rate.fract() == 0.0 { rate } else { (rate * 1e6).round() / 1e6 };
    let rates = (0_u32..).map(move |index| round(first + f64::from(index) * step));
    Ok(rates.take_while(move |&rate| rate <= round(last)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn rates(text: &str) -> Result<Vec<Option<f64>>, String> {
        text.parse().map(|Rates(rates)| rates)
    }

    #[test]
    fn every_form_is_read() {
        assert_eq!(rates("1.5M, 0.02,MAX"), Ok(vec![Some(1.5e6), Some(0.02), None]));
        assert_eq!(rates("10k..35k:10k"), Ok(vec![Some(1e4), Some(2e4), Some(3e4)]));
        assert_eq!(rates("0.1..0.3:0.1"), Ok(vec![Some(0.1), Some(0.2), Some(0.3)]));
    }

    #[test]
    fn a_rate_of_data_is_read_as_data_sheets_write_it() {
        let bytes = |text: &str| text.parse::<RateList>().map(|list| (list.unit, list.per_sec));
        for text in
            ["1.25GB/s", "1250 MB/s", "10Gbit/s", "10Gb/s", "10Gbps", "10gbit/s", "1.25GBps"]
        {
            assert_eq!(bytes(text), Ok((Unit::Bytes, vec![Some(1.25e9)])), "{text}");
        }
        let listed = vec![Some(1_048_576.0), Some(1e9), Some(1.5e9), Some(2e9), None];
        assert_eq!(bytes("1MiB/s,1GB/s..2GB/s:4Gbit/s,max"), Ok((Unit::Bytes, listed)));
        for (text, advice) in [
            ("2GB", "500MB/s"),
            ("2G/s", "500MB/s"),
            ("2gb/s", "bytes or bits"),
            ("1,2GB/s", "every rate its unit"),
            ("1..4GB/s:1", "every rate its unit"),
            ("-1MB/s", "from 1B/s"),
        ] {
            assert!(bytes(text).unwrap_err().contains(advice), "{text}");
        }
        assert!(rates("2GB/s").unwrap_err().contains("calls a second"));
    }

    #[test]
    fn each_mistake_gets_its_own_advice() {
        for (text, advice) in [
            ("10,000", "comma"),
            ("1,050", "comma"),
            ("1k..2k", "step"),
            ("2k..1k:1", "lower"),
            ("0.1...5:1", "two dots"),
            ("1..1G:0.001", "larger step"),
            ("1k..2k:0", "0.001"),
            ("1k,", "0.001"),
            ("5m", "1.5M"),
        ] {
            assert!(rates(text).unwrap_err().contains(advice), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::values::seeded())]

        #[test]
        fn a_range_has_both_ends(first in 1..99_999_u32, step in 1..9_999_u32, steps in 0..99_u32) {
            let [first, last, step] = [first, first + steps * step, step].map(|n| f64::from(n) / 1e3);
            let found = rates(&format!("{first}..{last}:{step}")).unwrap();
            prop_assert_eq!(found.len(), steps as usize + 1);
            prop_assert_eq!((found[0], found[steps as usize]), (Some(first), Some(last)));
        }

        #[test]
        fn a_rate_of_data_is_whole_and_in_range(text in "[0-9.e-]{0,5} ?[kMGTé]?i?(B|b|bit)?(/s|ps)") {
            if let Ok(Rate { per_sec, unit }) = text.parse() {
                prop_assert!(unit == Unit::Bytes && per_sec.fract() == 0.0);
                prop_assert!((1.0..=1e14).contains(&per_sec));
            }
        }

        #[test]
        fn whatever_is_accepted_can_run(text in "([0-9]{1,3}|\\.\\.|[.,:kMGe-]|max|é){0,7}") {
            if let Ok(found) = rates(&text) {
                prop_assert!((1..=MAX_POINTS).contains(&found.len()));
                prop_assert!(found.iter().flatten().all(|rate| (1e-3..=1e9).contains(rate)));
            }
        }
    }
}
