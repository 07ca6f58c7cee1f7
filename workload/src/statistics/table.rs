//! A table of counts as it was printed, and whether all of it is there.

use std::collections::BTreeSet;

use nfsload_rpc::fs::Op;

use super::context::Context;
use super::{names, number};
use crate::text::{ParseError, quoted, suggest};

/// Counters move while they are printed, so a total may be a little more than its parts.
const SLACK: f64 = 1.001;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Layout {
    /// Has every procedure, called or not.
    Grid,
    /// May omit those that were never called.
    List,
    /// A list with the most called first, whose total is that of a connection that mounts share.
    Ranked,
}

pub(super) struct Cell {
    pub(super) name: String,
    pub(super) count: String,
    pub(super) percent: Option<f64>,
    /// The mean bytes that a call sent and received.
    pub(super) bytes: Option<(f64, f64)>,
    pub(super) line: usize,
}

impl Cell {
    pub(super) fn new(name: &str, count: &str, line: usize) -> Self {
        Self { name: name.into(), count: count.into(), percent: None, bytes: None, line }
    }

    pub(super) fn is_zero(&self) -> bool {
        self.count.chars().all(|c| "0.,".contains(c))
    }
}

pub(super) struct Table {
    pub(super) context: Context,
    pub(super) layout: Layout,
    pub(super) line: usize,
    pub(super) cells: Vec<Cell>,
    pub(super) total: Option<String>,
    pub(super) fault: Option<ParseError>,
}

/// A table's numbers.
pub(super) struct Counts<'t> {
    pub(super) cells: Vec<(&'t Cell, f64)>,
    sum: f64,
    total: Option<f64>,
}

impl Table {
    pub(super) fn new(context: Context, layout: Layout, line: usize) -> Self {
        Self { context, layout, line, cells: Vec::new(), total: None, fault: None }
    }

    pub(super) fn repeats(&self, cell: &Cell) -> bool {
        names::is_procedure(&cell.name) && self.cells.iter().any(|own| own.name == cell.name)
    }

    fn starts_with_null(&self) -> bool {
        self.cells.first().is_some_and(|cell| cell.name == "null")
    }

    fn has(&self, op: Op) -> bool {
        self.cells.iter().any(|cell| names::procedure(&cell.name) == Some(op))
    }

    fn is_titled(&self, major: char) -> bool {
        self.context.version.as_ref().is_some_and(|version| version.starts_with(major))
    }

    /// FreeBSD counts all versions in one table.
    pub(super) fn has_v4(&self) -> bool {
        self.is_titled('4') || self.cells.iter().take(200).any(|cell| names::is_of_v4(&cell.name))
    }

    fn is_only_v4(&self) -> bool {
        self.has_v4() && !self.has(Op::Mkdir) && !self.has(Op::Readdirplus)
    }

    fn is_v2(&self) -> bool {
        self.is_titled('2') || self.cells.iter().any(|cell| names::is_obsolete(&cell.name))
    }

    pub(super) fn version(&self) -> Option<&str> {
        match &self.context.version {
            Some(version) => Some(version),
            None if self.is_only_v4() => Some("4"),
            None if self.is_v2() => Some("2"),
            None => (self.has(Op::Commit) && !self.has_v4()).then_some("3"),
        }
    }

    /// Gives the procedure that a name counts towards.
    pub(super) fn mapping(&self) -> impl Fn(&str) -> Option<Op> {
        let (has_v4, is_only_v4) = (self.has_v4(), self.is_only_v4());
        move |name| match names::procedure(name) {
            // NFSv4 makes files with OPEN, and all else with CREATE.
            Some(Op::Create) if is_only_v4 => Some(Op::Mkdir),
            None if has_v4 => names::nearest(name),
            op => op,
        }
    }

    pub(super) fn has_work(&self) -> bool {
        let mapping = self.mapping();
        let is_work = |cell: &Cell| {
            mapping(&cell.name).is_some_and(|op| op != Op::Null)
                || self.has_v4() && names::v4_operation(&cell.name).is_some()
        };
        self.cells.iter().any(|cell| !cell.is_zero() && is_work(cell))
    }

    /// A mix file may ask for nothing but NULL.
    pub(super) fn is_only_null(&self) -> bool {
        let mut called = self.cells.iter().filter(|cell| !cell.is_zero());
        let is_null =
            called.next().is_some_and(|it| it.name == "null" && it.percent == Some(100.0));
        is_null && called.next().is_none() && self.layout == Layout::Grid && !self.has_v4()
    }

    pub(super) fn is_idle(&self) -> bool {
        let is_call = |cell: &Cell| {
            !cell.is_zero() && (names::is_known(&cell.name) || cell.percent.is_some())
        };
        self.fault.is_none() && !self.cells.iter().any(is_call)
    }

    pub(super) fn has_percents(&self) -> bool {
        self.cells.iter().any(|cell| cell.percent.is_some())
    }

    /// Such as "read 100" in the mail around a table.
    pub(super) fn is_stray(&self) -> bool {
        let procedures = self.cells.iter().filter(|cell| names::is_known(&cell.name)).count();
        let has_compound = self.cells.iter().any(|cell| cell.name == "compound");
        procedures < 3
            && !has_compound
            && self.total.is_none()
            && self.fault.is_none()
            && !self.has_percents()
    }

    pub(super) fn counts(&self) -> Result<Counts<'_>, ParseError> {
        let words = self.cells.iter().map(|cell| cell.count.as_str());
        let words: Vec<_> = words.filter(|word| number::is_number(word)).collect();
        let are_whole = self.layout != Layout::List || self.has_percents();
        let mark = number::decimal_mark(&words, are_whole).map_err(|word| {
            let line =
                self.cells.iter().find(|cell| cell.count == word).map_or(self.line, |it| it.line);
            let fix = "may have thousands or decimals; write the counts without separators";
            ParseError::at(line, format!("{} {fix}", quoted(word)))
        })?;
        let mut cells = Vec::new();
        for cell in &self.cells {
            cells.push((cell, number::value(&cell.count, mark).ok_or_else(|| not_a_count(cell))?));
        }
        let total = self.total.as_ref().and_then(|total| number::value(total, mark));
        Ok(Counts { sum: cells.iter().map(|it| it.1).sum(), cells, total })
    }

    /// The procedures of its version that it doesn't list.
    fn lacking(&self) -> Vec<Op> {
        use Op::*;
        let (is_v2, is_only_v4) = (self.is_v2(), self.is_only_v4());
        let is_due = |op: &Op| match op {
            Null => false,
            Mknod | Readdirplus | Fsinfo | Pathconf => !is_v2 && !is_only_v4,
            Mkdir | Symlink | Rmdir | Fsstat => !is_only_v4,
            Access | Commit => !is_v2,
            _ => true,
        };
        let listed: BTreeSet<_> =
            self.cells.iter().filter_map(|it| names::procedure(&it.name)).collect();
        Op::ALL.into_iter().filter(|op| is_due(op) && !listed.contains(op)).collect()
    }

    /// The counts of a table that is fit to use, and any doubt about them.
    pub(super) fn checked(&self) -> Result<(Counts<'_>, Option<String>), ParseError> {
        self.fault.clone().map_or(Ok(()), Err)?;
        let (counts, lacking) = (self.counts()?, self.lacking());
        let is_confirmed =
            counts.total.is_some_and(|total| (total - counts.sum).abs() <= total * (SLACK - 1.0));
        if self.layout == Layout::Grid || !lacking.is_empty() && !is_confirmed {
            self.check_names()?;
        }
        let missing =
            counts.missing_percent().filter(|_| !is_confirmed && !self.has_dummy_percents());
        // A list that runs down to the few calls of mounting has lost nothing that matters.
        let runs_out = self.layout == Layout::Ranked
            && counts.cells.last().is_some_and(|last| last.1 <= (counts.sum * 1e-4).max(10.0));
        let doubt = match missing {
            Some(percent) if lacking.is_empty() || runs_out => Some(format!(
                "By its percents or its total, the table lacks {percent} of the calls. The counts that it has decide."
            )),
            Some(percent) => {
                return Err(
                    self.incomplete(&format!("{}, {percent} of the calls", listed(&lacking)))
                );
            }
            None if is_confirmed || runs_out || lacking.is_empty() => None,
            None if self.layout == Layout::Grid && !self.has_percents() => {
                return Err(self.incomplete(&listed(&lacking)));
            }
            None => Some(format!(
                "The table has no count of {}. They are taken as 0, so check that it is whole.",
                listed(&lacking)
            )),
        };
        Ok((counts, doubt))
    }

    /// As in a mix that was typed in the form of `nfsstat`.
    fn has_dummy_percents(&self) -> bool {
        let is_typed = self.layout == Layout::Grid && !self.starts_with_null() && !self.has_v4();
        is_typed && self.total.is_none() && self.cells.iter().all(|cell| cell.percent == Some(0.0))
    }

    /// NFSv4 keeps gaining operations, but an unknown name among NFSv3's is a slip.
    fn check_names(&self) -> Result<(), ParseError> {
        let is_fine = |name: &str| names::is_procedure(name) || name.ends_with("acl");
        match self.cells.iter().find(|cell| !cell.is_zero() && !is_fine(&cell.name)) {
            Some(Cell { name, line, .. }) if !self.has_v4() => {
                let fix = match names::is_obsolete(name) {
                    true => "it is obsolete, so give it 0".into(),
                    false => suggest(name, &Op::ALL.map(Op::name)),
                };
                Err(ParseError::at(*line, format!("{} is no procedure; {fix}", quoted(name))))
            }
            _ => Ok(()),
        }
    }

    fn incomplete(&self, what: &str) -> ParseError {
        let line = self.cells.last().map_or(self.line, |cell| cell.line);
        ParseError::at(line, format!("the table is incomplete: it lacks {what}; copy all of it"))
    }
}

impl Counts<'_> {
    /// The most calls that the whole table can have had, if it tells.
    pub(super) fn most_calls(&self) -> Option<f64> {
        let bound = |(cell, count): &(&Cell, f64)| {
            cell.percent.filter(|&it| it >= 1.0).map(|percent| 100.0 * count / (percent - 0.5))
        };
        self.total.or(self.cells.iter().filter_map(bound).reduce(f64::min))
    }

    /// Percents are rounded down, so each gives a least total.
    fn missing_percent(&self) -> Option<String> {
        let percents =
            || self.cells.iter().filter_map(|(cell, count)| Some((cell.percent?, count)));
        let least =
            percents().map(|(percent, count)| 100.0 * count / (percent + 1.0)).fold(0.0, f64::max);
        let percent = match self.total {
            Some(total) if total > self.sum * SLACK => 100.0 * (1.0 - self.sum / total),
            _ if least > self.sum * SLACK => {
                let printed: f64 = percents().map(|it| it.0).sum();
                (100.0 - printed).max(100.0 * (1.0 - self.sum / least))
            }
            _ => return None,
        };
        Some(if percent < 1.0 { format!("{percent:.1}%") } else { format!("{percent:.0}%") })
    }
}

fn not_a_count(cell: &Cell) -> ParseError {
    let count = quoted(&cell.count);
    let message = if cell.count.ends_with('%') && !cell.count.contains(' ') {
        "a list of percents needs a heading; start the file with SFS MIXFILE VERSION 2".into()
    } else if cell.count.starts_with('-') {
        format!("{count} is a counter that has overflowed; zero the counters and measure again")
    } else {
        format!("{count} is not a count; give {} one number", cell.name)
    };
    ParseError::at(cell.line, message)
}

fn listed(ops: &[Op]) -> String {
    match ops {
        [first, _, _, .., last] if *last as usize - *first as usize + 1 == ops.len() => {
            format!("{first} to {last}")
        }
        _ => ops.iter().map(|op| op.name()).collect::<Vec<_>>().join(", "),
    }
}
