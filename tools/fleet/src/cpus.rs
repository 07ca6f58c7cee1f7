//! Lists of CPUs as Linux writes them: `0,2-5`.

use std::str::FromStr;

use nfsload_engine::{Error, host};

/// Linux supports no more.
const MAX_CPUS: usize = 8_192;

/// In the order given, never empty, and without repeats.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CpuList(pub Vec<usize>);

impl FromStr for CpuList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut cpus = Vec::new();
        for item in text.split(',') {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            let (first, last) = (number(first)?, number(last)?);
            if last < first {
                return Err(format!("write the range as {last}-{first}"));
            }
            if let Some(cpu) = cpus.iter().find(|&cpu| (first..=last).contains(cpu)) {
                return Err(format!("CPU {cpu} is listed twice"));
            }
            cpus.extend(first..=last);
        }
        Ok(Self(cpus))
    }
}

fn number(text: &str) -> Result<usize, String> {
    let cpu = text.trim().parse().ok().filter(|&cpu| cpu < MAX_CPUS);
    cpu.ok_or_else(|| format!("give CPU numbers below {MAX_CPUS} and ranges, such as 0,2-5"))
}

/// Sorted, and with runs as ranges.
pub fn format(cpus: &[usize]) -> String {
    let mut sorted = cpus.to_vec();
    sorted.sort_unstable();
    sorted.dedup();
    let runs = sorted.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

/// Fails unless this process may run on all of `wanted`.
pub fn check_allowed(wanted: &[usize]) -> Result<(), Error> {
    let allowed = host::allowed_cpus();
    match wanted.iter().find(|cpu| !allowed.contains(cpu)) {
        None => Ok(()),
        Some(cpu) => Err(Error::Usage(format!(
            "--cpus: CPU {cpu} is outside the set allowed to this process; choose from {}",
            format(&allowed)
        ))),
    }
}

/// How many CPUs this host has, whether or not the process may use them.
pub(crate) fn online() -> Option<usize> {
    let text = std::fs::read_to_string("/sys/devices/system/cpu/online").ok()?;
    text.parse().ok().map(|CpuList(cpus)| cpus.len())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn order_is_kept_and_mistakes_are_refused() {
        assert_eq!("7,2-4".parse(), Ok(CpuList(vec![7, 2, 3, 4])));
        assert_eq!(format(&[7, 2, 3, 4, 4]), "2-4,7");
        for bad in ["", "-1", "3-1", "1,0-2", "0-99999999999", "1,", "a"] {
            assert!(bad.parse::<CpuList>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_cpu_that_is_not_allowed_is_refused_with_those_that_are() {
        let allowed = host::allowed_cpus();
        assert_eq!(check_allowed(&allowed), Ok(()));
        let error = check_allowed(&[allowed[0], MAX_CPUS]).unwrap_err().to_string();
        assert!(error.ends_with(&format!("choose from {}", format(&allowed))), "{error}");
    }

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn what_is_shown_parses_back(set in proptest::collection::btree_set(0..40_usize, 1..30)) {
            let cpus = Vec::from_iter(set);
            prop_assert_eq!(format(&cpus).parse(), Ok(CpuList(cpus)));
        }
    }
}
