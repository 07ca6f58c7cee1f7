//! Mix files: a list of percents under a heading, or the output of `nfsstat`.

use std::collections::BTreeMap;

use nfsload_rpc::fs::Op;

use super::{Row, require_100, rows};
use crate::text::{ParseError, quoted, suggest};

const HEADING: &str = "SFS MIXFILE VERSION 2";
/// NFSv2 numbers these procedures, but no server implements them.
const OBSOLETE: [&str; 2] = ["root", "wrcache"];

type Mix = BTreeMap<Op, f64>;

/// Each procedure that is called, with its percentage of the calls.
pub fn parse_mix(text: &str) -> Result<BTreeMap<Op, f64>, ParseError> {
    let rows = rows(text);
    match rows.split_first() {
        Some((first, rest)) if first.words.join(" ").to_uppercase().contains("MIXFILE") => {
            let heading = first.words.join(" ").to_uppercase().replace("LADDIS", "SFS");
            if heading != HEADING {
                return Err(first.fault(format!("this heading is not known; write {HEADING}")));
            }
            listed_percents(first.line, rest)
        }
        _ => nfsstat_counts(&rows),
    }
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

/// Titles and RPC statistics are passed over, and so are tables that count no calls.
fn nfsstat_counts(rows: &[Row<'_>]) -> Result<Mix, ParseError> {
    let mut counts = Mix::new();
    let mut table_ended = false;
    let mut rows = rows.iter().peekable();
    while let Some(row) = rows.next() {
        let Some(pairs) = rows.next_if(|next| is_names(row) && is_counts(next)) else {
            require_title(row)?;
            continue;
        };
        if pairs.words.len() != 2 * row.words.len() {
            let (names, above) = (row.words.len(), row.line);
            return Err(pairs.fault(format!(
                "give a count and a percent for each of the {names} names on line {above}"
            )));
        }
        table_ended |= named(row.words[0]) == Some(Op::Null) && !counts.is_empty();
        for (name, pair) in row.words.iter().zip(pairs.words.chunks(2)) {
            let count: u64 = pair[0].parse().map_err(|_| {
                pairs.fault(format!("{} is not a count; give a whole number", quoted(pair[0])))
            })?;
            pairs.percent(pair[1])?;
            if count > 0
                && (counts.insert(procedure(row, name)?, count as f64).is_some() || table_ended)
            {
                return Err(row.fault("this is a second table of calls; keep the one you mean"));
            }
        }
    }
    if counts.is_empty() {
        return Err(ParseError::of_file(format!(
            "there are no calls in it; give {HEADING} and lines such as write 12, or the output of nfsstat"
        )));
    }
    let total: f64 = counts.values().sum();
    Ok(counts.into_iter().map(|(op, count)| (op, 100.0 * count / total)).collect())
}

fn is_names(row: &Row<'_>) -> bool {
    row.words.iter().all(|word| word.starts_with(char::is_alphabetic))
}

fn is_counts(row: &Row<'_>) -> bool {
    !row.words[0].starts_with(char::is_alphabetic)
        && row.words.iter().any(|word| word.contains('%'))
}

/// Passing over half of a pair of rows would quietly change the mix.
fn require_title(row: &Row<'_>) -> Result<(), ParseError> {
    if is_counts(row) {
        Err(row.fault("these counts have no names; put a row of procedures above them"))
    } else if row.words.iter().all(|word| named(word).is_none()) {
        Ok(())
    } else if is_names(row) {
        Err(row.fault("these names have no counts; put pairs such as 120 12% below them"))
    } else {
        Err(row.fault(format!("a list of percents needs a heading; start the file with {HEADING}")))
    }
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
            ("read\n5 100%\n5 100%", 3, "no names"),
            ("null read\n0 0% 5 100%\nnull write\n0 0% 5 100%", 3, "second table"),
        ] {
            assert_fault(parse_mix(text), line, advice);
        }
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
