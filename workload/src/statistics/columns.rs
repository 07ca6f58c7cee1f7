//! Tables with a row for each procedure under a heading of columns, as OneFS and Ganesha print.

use std::collections::{BTreeMap, BTreeSet};

use super::context::{Context, named_version};
use super::lines::{Line, Token};
use super::names;
use super::table::{Cell, Layout, Table};
use crate::text::ParseError;

const OF_NAMES: [&str; 6] = ["op", "operation", "procedure", "proc", "name", "method"];
/// The better first.
const OF_COUNTS: [&str; 7] = ["count", "calls", "numops", "ops", "ops/s", "total", "requests"];

pub(super) struct Columns {
    width: usize,
    name: usize,
    count: usize,
    protocol: Option<usize>,
    node: Option<usize>,
    seen: BTreeSet<String>,
    /// By version, since their rows may alternate.
    tables: BTreeMap<Option<String>, Table>,
}

impl Columns {
    /// Two columns are a list, which needs no heading.
    pub(super) fn under(heading: &Line<'_>) -> Option<Self> {
        let width = heading.tokens.len();
        (heading.is_words() && width > 2).then_some(())?;
        let find = |names: &[&str]| {
            names.iter().find_map(|name| heading.words().position(|word| word == *name))
        };
        let (name, count) = (find(&OF_NAMES)?, find(&OF_COUNTS)?);
        let (protocol, node) = (find(&["proto", "protocol", "version"]), find(&["node"]));
        Some(Self { width, name, count, protocol, node, seen: [].into(), tables: [].into() })
    }

    /// Whether the line is a row of this table.
    pub(super) fn take(&mut self, line: &Line<'_>, context: &Context) -> bool {
        let tokens = &line.tokens;
        let row = (tokens.len() == self.width)
            .then(|| tokens[self.name].word().zip(tokens[self.count].number()));
        let Some((name, count)) = row.flatten() else {
            let is_damaged = !self.tables.is_empty() && !line.is_words();
            let is_damaged = is_damaged && line.words().any(names::is_procedure);
            for table in self.tables.values_mut().filter(|_| is_damaged) {
                let message = "this row does not fit the heading; give it a cell for each column";
                table.fault.get_or_insert(ParseError::at(line.number, message));
            }
            return is_damaged;
        };
        let version = match self.protocol.map(|at| &tokens[at]) {
            Some(Token::Word(word)) if named_version(word).is_none() && word != "nfs" => {
                return true;
            }
            Some(Token::Word(word)) => named_version(word),
            Some(Token::Number(number)) => named_version(&format!("v{number}")),
            _ => context.version.clone(),
        };
        let is_new =
            self.seen.insert(format!("{version:?} {:?} {name}", self.node.map(|at| &tokens[at])));
        let context = Context { version: version.clone(), ..context.clone() };
        let table =
            self.tables.entry(version).or_insert(Table::new(context, Layout::List, line.number));
        if !is_new {
            let message = format!("{name} is counted twice; keep the rows of one sample");
            table.fault.get_or_insert(ParseError::at(line.number, message));
        }
        match name {
            "total" => table.total = Some(count.into()),
            _ => table.cells.push(Cell::new(name, count, line.number)),
        }
        true
    }

    pub(super) fn into_tables(self) -> impl Iterator<Item = Table> {
        self.tables.into_values()
    }
}
