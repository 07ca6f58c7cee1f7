//! `--mix read=70,write=30`.

use std::collections::BTreeMap;
use std::str::FromStr;

use nfsload_rpc::fs::Operation;

/// Weights above zero, at least one.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Mix(BTreeMap<Operation, f64>);

impl Mix {
    fn total(&self) -> f64 {
        self.0.values().sum()
    }

    pub(crate) fn percentages(&self) -> BTreeMap<Operation, f64> {
        self.0.iter().map(|(&op, weight)| (op, 100.0 * weight / self.total())).collect()
    }

    pub(crate) fn scaling_note(&self) -> Option<String> {
        let total = (self.total() * 1e6).round() / 1e6;
        (total != 100.0)
            .then(|| format!("The shares of --mix total {total}, so they were scaled to 100."))
    }
}

impl FromStr for Mix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut weights = BTreeMap::new();
        for item in text.split(',') {
            // A procedure on its own is the whole mix.
            let alone = (item == text && !item.contains(':')).then_some((item, "100"));
            let (name, share) = item
                .split_once('=')
                .or(alone)
                .ok_or("write each share as procedure=number, as in read=70,write=30")?;
            let op = procedure(name.trim())?;
            if weights.insert(op, weight(op, share.trim())?).is_some() {
                return Err(format!("{op} is given twice"));
            }
        }
        weights.retain(|_, weight| *weight > 0.0);
        if weights.is_empty() {
            return Err("at least one share must be above 0".into());
        }
        Ok(Self(weights))
    }
}

fn procedure(name: &str) -> Result<Operation, String> {
    Operation::from_name(name).ok_or_else(|| {
        Operation::explain_half(name).unwrap_or_else(|| {
            format!(
                "{name:?} is no NFS operation; {}",
                super::suggest(name, &Operation::ALL.map(Operation::name))
            )
        })
    })
}

fn weight(op: Operation, text: &str) -> Result<f64, String> {
    let weight = text.strip_suffix('%').unwrap_or(text).parse().ok();
    weight
        .filter(|weight| *weight == 0.0 || (1e-6..=1e15).contains(weight))
        .ok_or_else(|| format!("the share of {op} must be a positive number, such as 70 or 0.5"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn weights_become_percentages_and_scaling_is_mentioned() {
        let mix: Mix = "READ=3, write=1,link=0".parse().unwrap();
        assert_eq!(mix.percentages(), [(Operation::Read, 75.0), (Operation::Write, 25.0)].into());
        assert!(mix.scaling_note().unwrap().contains("total 4,"));
        for whole in ["getattr", "read=33.3%,write=33.3%,link=33.4%"] {
            assert_eq!(whole.parse::<Mix>().unwrap().scaling_note(), None);
        }
    }

    #[test]
    fn each_mistake_gets_its_own_advice() {
        for (text, advice) in [
            ("raed=1", "did you mean read?"),
            ("getatr", "did you mean getattr?"),
            ("delegreturn=1", "choose from null, getattr"),
            ("open=1,CLOSE=1", "sends OPEN and then CLOSE; use open"),
            ("locku", "use lock"),
            ("read=1,read=2", "twice"),
            ("read=0", "above 0"),
            ("read=-1", "positive"),
            ("read=NaN", "positive"),
            ("read,write", "procedure=number"),
            ("read:70", "procedure=number"),
        ] {
            assert!(text.parse::<Mix>().unwrap_err().contains(advice), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::values::seeded())]

        #[test]
        fn whatever_is_accepted_totals_100(
            text in "read=-?[0-9]{1,3}(e-?[0-9]{1,3})?(,(write|null|é)=[0-9.]{0,4}%?){0,2}",
        ) {
            if let Ok(mix) = text.parse::<Mix>() {
                prop_assert!((mix.percentages().values().sum::<f64>() - 100.0).abs() < 1e-9);
            }
        }
    }
}
