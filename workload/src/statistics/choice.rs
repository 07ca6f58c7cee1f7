//! Which of a file's tables is meant.

use std::collections::BTreeSet;

use nfsload_rpc::fs::Op;

use super::context::named_version;
use super::table::{Counts, Table};
use crate::text::{ParseError, quoted};

const MOST_NAMED: usize = 30;

pub(super) struct Chosen<'t> {
    pub(super) table: &'t Table,
    pub(super) counts: Counts<'t>,
    /// The tables beside it that count only its plumbing.
    pub(super) plumbing: Vec<&'t Table>,
    /// Whether no other table has calls.
    pub(super) is_alone: bool,
    pub(super) notes: Vec<String>,
}

pub(super) fn choose<'t>(
    tables: &'t [Table],
    choices: &[String],
) -> Result<Chosen<'t>, ParseError> {
    let mut found: Vec<_> = (0..tables.len()).filter(|&at| is_candidate(tables, at)).collect();
    if found.iter().any(|&at| !tables[at].is_stray()) {
        found.retain(|&at| !tables[at].is_stray());
    }
    if found.is_empty() {
        found.extend((0..tables.len()).filter(|&at| tables[at].is_only_null()));
    }
    let is_alone = found.len() == 1;
    for choice in choices {
        let all = found.clone();
        found.retain(|&at| matches(&tables[at], choice));
        if found.is_empty() && !all.is_empty() {
            let known =
                all.iter().map(|&at| format!("{} (line {})", title(&tables[at]), tables[at].line));
            let (choice, known) = (quoted(choice), joined(known.collect(), "and"));
            return Err(ParseError::of_file(format!(
                "--table {choice} fits no table with calls; it has {known}"
            )));
        }
    }
    require_one_source(&found.iter().map(|&at| &tables[at]).collect::<Vec<_>>())?;
    let mut ranked: Vec<_> = found.iter().map(|&at| (calls(tables, at), at)).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let Some((&(_, at), others)) = ranked.split_first() else {
        return Err(ParseError::of_file(match tables.is_empty() {
            true => {
                "no calls were found in it; give what nfsstat or mountstats printed, with nothing before each line"
            }
            false => {
                "there are no calls in it but NULL and plumbing; take the statistics after some work"
            }
        }));
    };
    let table = &tables[at];
    let others: Vec<_> = others.iter().filter_map(|&(_, at)| tables[at].version()).collect();
    let checked = match table.has_work() || table.fault.is_some() || table.is_only_null() {
        true => table.checked(),
        false => Err(ParseError::at(
            table.line,
            "NFSv4's COMPOUNDs are counted, but not the operations in them; give that table too",
        )),
    };
    let (counts, doubt) = checked.map_err(|mut error| {
        error.message.extend(
            others.first().map(|other| format!(", or take NFSv{other} with --table v{other}")),
        );
        error
    })?;
    let passed_over = |other| {
        format!("NFSv{other} has fewer calls, and is left out. --table v{other} takes it instead.")
    };
    let notes = others.iter().map(passed_over).chain(doubt).collect();
    let plumbing =
        beside(tables, at).filter(|other| !other.has_work() && !other.is_idle()).collect();
    Ok(Chosen { table, counts, plumbing, is_alone, notes })
}

/// NFSv4's calls and their operations are counted in two tables, one after the other.
fn beside(tables: &[Table], at: usize) -> impl Iterator<Item = &Table> {
    let own = &tables[at];
    let others = [at.wrapping_sub(1), at + 1].into_iter().filter_map(|at| tables.get(at));
    others.filter(move |other| own.has_v4() && other.has_v4() && source(own) == source(other))
}

fn source(table: &Table) -> (Option<&str>, Option<&str>) {
    (table.context.side, table.context.place.as_deref())
}

fn compounds(table: &Table) -> Option<f64> {
    let counts = table.counts().ok()?;
    counts.cells.iter().find(|(cell, count)| cell.name == "compound" && *count > 0.0).map(|it| it.1)
}

fn is_candidate(tables: &[Table], at: usize) -> bool {
    let table = &tables[at];
    let has_operations = |other: &Table| other.cells.len() > 2 || other.fault.is_some();
    let lacks_operations = || {
        !has_operations(table)
            && compounds(table).is_some()
            && !beside(tables, at).any(has_operations)
    };
    table.has_work() || table.fault.is_some() || lacks_operations()
}

/// A table that can't be used counts for as many as it may have had.
fn calls(tables: &[Table], at: usize) -> f64 {
    let (table, mapping) = (&tables[at], tables[at].mapping());
    let own = match table.checked() {
        _ if !table.has_work() && table.fault.is_none() => None,
        Ok((counts, _)) => {
            let work = counts
                .cells
                .iter()
                .filter(|it| mapping(&it.0.name).is_some_and(|op| op != Op::Null));
            Some(work.map(|it| it.1).sum())
        }
        Err(_) => table.counts().ok().and_then(|counts| counts.most_calls()),
    };
    let before = beside(tables, at).filter(|other| !other.has_work());
    before.chain([table]).filter_map(compounds).chain(own).fold(f64::INFINITY, f64::min)
}

fn matches(table: &Table, choice: &str) -> bool {
    let (side, place) = source(table);
    let word = choice.trim().to_lowercase();
    let is_version = |wanted: String| table.version().is_some_and(|own| own.starts_with(&wanted));
    side == Some(word.as_str())
        || place.is_some_and(|place| place.trim_end_matches('/') == choice.trim_end_matches('/'))
        || named_version(&word).is_some_and(is_version)
        || word
            .strip_prefix("line")
            .is_some_and(|line| line.trim_start_matches([' ', '=']).parse() == Ok(table.line))
}

/// The versions of one source can be ranked. Anything else is for the user to choose.
fn require_one_source(tables: &[&Table]) -> Result<(), ParseError> {
    let sources: BTreeSet<_> = tables.iter().map(|table| source(table)).collect();
    let versions: BTreeSet<_> = tables.iter().filter_map(|table| table.version()).collect();
    if tables.len() < 2 || sources.len() == 1 && versions.len() == tables.len() {
        return Ok(());
    }
    let names: BTreeSet<_> = sources.iter().filter_map(|(side, place)| place.or(*side)).collect();
    let (what, choices): (_, Vec<_>) = if sources.len() > 1 && names.len() == sources.len() {
        let what = match sources.iter().all(|source| source.1.is_none()) {
            true => "both the client table and the server table have calls".into(),
            false => format!("it has the calls of {} mounts or instances", names.len()),
        };
        (what, names.iter().map(|name| format!("--table {}", for_shell(name))).collect())
    } else {
        // Half of a table would otherwise be offered as a choice.
        tables.iter().find_map(|table| table.fault.clone()).map_or(Ok(()), Err)?;
        let choice = |table: &&Table| format!("--table line={} ({})", table.line, title(table));
        (format!("{} tables have calls", tables.len()), tables.iter().map(choice).collect())
    };
    let choices = joined(choices, "or");
    Err(ParseError::of_file(format!(
        "{what}; keep only the one you mean, or give `nfsload workloads --from` {choices}"
    )))
}

fn for_shell(name: &str) -> String {
    let is_plain = name.chars().all(|c| c.is_alphanumeric() || "/._-:@".contains(c));
    if is_plain { name.into() } else { format!("'{}'", name.replace('\'', "'\\''")) }
}

fn joined(mut items: Vec<String>, conjunction: &str) -> String {
    if items.len() > MOST_NAMED {
        let more = items.split_off(MOST_NAMED).len();
        items.push(format!("{more} more"));
    }
    match items.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} {conjunction} {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// Such as "NFSv3 server calls".
pub(super) fn title(table: &Table) -> String {
    let version = table.context.version.as_ref().map_or("NFS".into(), |it| format!("NFSv{it}"));
    match source(table) {
        (_, Some(place)) => format!("{version} calls of {place}"),
        (Some(side), None) => format!("{version} {side} calls"),
        (None, None) => format!("{version} calls"),
    }
}
