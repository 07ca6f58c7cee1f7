//! Mix files: a list of percents under a heading, or NFS statistics.

use std::collections::BTreeMap;

use nfsload_rpc::fs::{Op, two_maps};

use super::{Row, require_100, rows};
use crate::statistics::{self, Profile};
use crate::text::{ParseError, quoted, suggest};

const HEADING: &str = "SFS MIXFILE VERSION 2";
/// NFSv2 numbers these procedures, but no server implements them.
const OBSOLETE: [&str; 2] = ["root", "wrcache"];

type Mix = BTreeMap<Op, f64>;

/// Each procedure that is called, with its percentage of the calls.
pub fn parse_mix(text: &str) -> Result<BTreeMap<Op, f64>, ParseError> {
    parse_mix_with_notes(text).map(|(mix, _)| mix)
}

pub fn parse_mix_with_notes(text: &str) -> Result<(Mix, Vec<String>), ParseError> {
    let Profile { mix, mut notes, mean_bytes, null_in_mix_file: null, .. } =
        read(text, &[], false)?;
    let (mut mix, _) = two_maps::split(mix);
    if null > 0.0 {
        mix.values_mut().for_each(|percent| *percent *= 1.0 - null / 100.0);
        mix.insert(Op::Null, null);
    }
    if !mean_bytes.is_empty() {
        notes.push(
            "The mix file also has sizes, which only `nfsload workloads --from` takes.".into(),
        );
    }
    Some((mix, notes)).filter(|(mix, _)| !mix.is_empty()).ok_or_else(only_null)
}

/// `choices` are those of `--table`.
pub fn parse_profile(text: &str, choices: &[String]) -> Result<Profile, ParseError> {
    Some(read(text, choices, true)?).filter(|profile| !profile.mix.is_empty()).ok_or_else(only_null)
}

fn only_null() -> ParseError {
    ParseError::of_file("there are no calls in it but NULL; take the statistics after some work")
}

fn read(text: &str, choices: &[String], keeps_v4: bool) -> Result<Profile, ParseError> {
    let rows = rows(text);
    let heading = rows.first().map(|first| first.words.join(" ").to_uppercase());
    let Some(heading) = heading.filter(|heading| heading.contains("MIXFILE")) else {
        return statistics::read(text, choices, keeps_v4);
    };
    if heading.replace("LADDIS", "SFS") != HEADING {
        return Err(rows[0].fault(format!("this heading is not known; write {HEADING}")));
    }
    if !choices.is_empty() {
        return Err(ParseError::of_file("an SFS mix file has one table; leave out --table"));
    }
    let mix = listed_percents(rows[0].line, &rows[1..])?;
    let mix = mix.into_iter().map(|(op, percent)| (op.into(), percent)).collect();
    Ok(Profile { mix, title: "mix".into(), ..Profile::default() })
}

fn listed_percents(heading_line: usize, rows: &[Row<'_>]) -> Result<Mix, ParseError> {
    let mut mix = Mix::new();
    for row in rows {
        let [name, percent] = row.words[..] else {
            return Err(row.fault("give one procedure and its percent, as in: write 12"));
        };
        let percent = row.percent(percent)?;
        if percent == 0.0 && is_obsolete(name) {
            continue;
        }
        let op = procedure(row, name)?;
        if mix.insert(op, percent).is_some() {
            return Err(row.fault(format!("{op} is given twice; keep one line")));
        }
    }
    mix.retain(|_, percent| *percent > 0.0);
    require_100(mix.values().sum(), "the mix", heading_line).map(|()| mix)
}

fn is_obsolete(name: &str) -> bool {
    OBSOLETE.iter().any(|obsolete| obsolete.eq_ignore_ascii_case(name))
}

fn named(name: &str) -> Option<Op> {
    Op::from_name(name).or(name.eq_ignore_ascii_case("statfs").then_some(Op::Fsstat))
}

fn procedure(row: &Row<'_>, name: &str) -> Result<Op, ParseError> {
    named(name).ok_or_else(|| {
        row.fault(if is_obsolete(name) {
            format!("{name} is obsolete and is never called; give it 0")
        } else {
            format!("{} is no procedure; {}", quoted(name), suggest(name, &Op::ALL.map(Op::name)))
        })
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::text::tests::{assert_fault, resaved, seeded};

    const LISTED: &str =
        "SFS MIXFILE VERSION 2\nread 62.5% # most\nwrcache 0\nwrite 25\nstatfs 12.5 %\n";
    const NFSSTAT: &str = "Server rpc:\ncalls badcalls\n8 0\nVersion 2: (8 calls)\n\
        null root read\n0 0% 0 0% 5 62%\nwrite fsstat\n2 25% 1 12%\n\
        Server nfs v4:\nnull compound\n0 0% 0 0%\n";

    #[test]
    fn each_mistake_gets_its_line_and_advice() {
        for (rest, line, advice) in [
            ("read 50\nwirte 50", 3, "did you mean write?"),
            ("read 60\nwrite 50", 1, "total 110; take away 10"),
            ("read 50\nREAD 50", 3, "twice"),
            ("root 100", 2, "obsolete"),
            ("read nan", 2, "not a percent"),
            ("read", 2, "write 12"),
        ] {
            assert_fault(parse_mix(&format!("{HEADING}\n{rest}")), line, advice);
        }
        for (text, line, advice) in [
            ("", 0, "no calls"),
            ("read 100%", 1, HEADING),
            ("SFS MIXFILE VERSION 3", 1, HEADING),
            ("read write\n5 100%", 2, "each of the 2 names"),
            ("read\n5 100%\nwrite", 3, "no counts"),
            ("read\n5 100%\n5 100%", 2, "each of the 1 names"),
            ("5 100%\nread\n5 100%", 1, "no names"),
            ("read wirte\n5 50% 5 50%", 2, "did you mean write?"),
            ("null read\n0 0% 5 100%\nnull write\n0 0% 5 100%", 0, "--table line=3"),
        ] {
            assert_fault(parse_mix(text), line, advice);
        }
    }

    #[test]
    fn a_lone_table_with_percents_is_a_mix_file_in_which_null_has_its_share() {
        let mix = [(Op::Null, 25.0), (Op::Read, 75.0)];
        for percents in ["1 25% 3 75%", "1 25% 3 74%"] {
            assert_eq!(parse_mix(&format!("null read\n{percents}")), Ok(mix.into()));
        }
        assert_eq!(parse_mix("null\n5 100%"), Ok([(Op::Null, 100.0)].into()));
        assert_eq!(parse_mix("read write\n3 0% 1 0%").unwrap()[&Op::Read], 75.0);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn both_forms_read_the_same_however_saved(text in prop_oneof![resaved(LISTED), resaved(NFSSTAT)]) {
            let mix = [(Op::Read, 62.5), (Op::Write, 25.0), (Op::Fsstat, 12.5)];
            prop_assert_eq!(parse_mix(&text), Ok(mix.into()));
        }

        #[test]
        fn whatever_is_accepted_totals_100(
            text in "(SFS MIXFILE VERSION 2\n)?((read|null|é|50|100|0) ?(write|50%|100%|%)?\n){0,4}",
        ) {
            if let Ok(mix) = parse_mix(&text) {
                prop_assert!((mix.values().sum::<f64>() - 100.0).abs() < 0.01);
            }
        }
    }
}
