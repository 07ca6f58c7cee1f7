//! Finds the tables of counts by their shape: names above counts, or a name before its count.

use std::collections::BTreeMap;
use std::mem;

use super::columns::Columns;
use super::context::{Context, Title};
use super::lines::Token::{Number, Percent, Word};
use super::lines::{Line, Token};
use super::table::{Cell, Layout, Table};
use super::{names, proc_net};
use crate::text::ParseError;

#[derive(Default)]
struct Scan<'a> {
    tables: Vec<Table>,
    open: Option<Table>,
    /// Whether nothing has come since the open table's last count.
    is_adjacent: bool,
    context: Context,
    /// Stated for the table to come.
    total: Option<String>,
    /// The line of a title that says its table has calls, until the table is closed.
    promised: Option<usize>,
    /// Lines of words, which are names if counts follow.
    above: Vec<&'a Line<'a>>,
    columns: Option<Columns>,
    /// ONTAP has several counters for each procedure, of which `NAME_total` is its calls.
    has_counters: bool,
    counter_percents: BTreeMap<String, f64>,
}

pub(super) fn tables(lines: &[Line<'_>]) -> Vec<Table> {
    let is_counter = |word: &str| word.strip_suffix("_total").is_some_and(names::is_procedure);
    let has_counters = lines.iter().any(|line| line.tokens[0].word().is_some_and(is_counter));
    let mut scan = Scan { has_counters, ..Scan::default() };
    for run in lines.chunk_by(|above, below| above.is_numbers() && below.is_numbers()) {
        match &run[0] {
            line if line.is_numbers() => scan.counts_below_names(run),
            line => scan.line(line),
        }
    }
    scan.close();
    scan.tables
}

impl<'a> Scan<'a> {
    fn line(&mut self, line: &'a Line<'a>) {
        let mut context = self.context.clone();
        if self.columns.as_mut().is_some_and(|columns| columns.take(line, &context)) {
            self.above.clear();
        } else if context.enter_place(line) {
            self.close();
            (self.context, self.total) = (context, None);
        } else if let Some(table) = proc_net::table(line, context.side) {
            self.close();
            self.tables.push(table);
        } else if let Some(side) = proc_net::side(line) {
            self.close();
            self.context = Context { side: Some(side), ..Context::default() };
        } else if let Some(columns) = Columns::under(line) {
            self.close();
            self.columns = Some(columns);
        } else if let Some(name) = self.uncounted(line) {
            self.fault(line.number, format!("{name} has no count that can be read; give a number"));
        } else if line.is_words() && names::are_mostly_known(line.words()) {
            self.above.push(line);
        } else if let Some(title) = self.title(line) {
            self.close();
            self.context.enter(&title);
            self.promised = title.total.as_ref().filter(|it| *it != "0").map(|_| line.number);
            self.total = title.total.or(self.total.take().filter(|_| self.context.is_mount));
        } else if line.is_words() {
            self.context.take_version(line);
            self.above.push(line);
        } else if !self.mountstats_report(line) {
            self.drop_words();
            self.context.take_version(line);
            if !self.mountstats_record(line) && !self.counts_after_names(line) {
                self.is_adjacent = false;
            }
        }
    }

    /// Such as `write n/a` in a list.
    fn uncounted<'l>(&self, line: &'l Line<'_>) -> Option<&'l str> {
        let [Word(name), Word(value)] = &line.tokens[..] else { return None };
        let is_listed =
            self.is_adjacent && self.open.as_ref().is_some_and(|it| it.layout == Layout::List);
        (is_listed && names::is_procedure(name) && !names::is_known(value)).then_some(name)
    }

    /// The headings within a mount's statistics say nothing of its side.
    fn title(&self, line: &Line<'_>) -> Option<Title> {
        let is_of_mount = self.context.is_mount && line.tokens[0].word() == Some("nfs");
        Title::of(&line.tokens).filter(|_| !is_of_mount)
    }

    fn close(&mut self) {
        self.drop_words();
        if let Some(line) = self.promised.take().filter(|_| self.total.is_some()) {
            self.fault(line, "the table is incomplete: this title has no counts; copy all of it");
        }
        self.tables.extend(self.columns.take().into_iter().flat_map(Columns::into_tables));
        self.tables.extend(self.open.take().filter(|table| !table.context.is_foreign));
        self.is_adjacent = false;
    }

    /// The open table, or a new one if these cells can't be more of it.
    fn table_for(&mut self, layout: Layout, cells: &[Cell], line: usize) -> &mut Table {
        let is_another = |table: &Table| {
            table.layout != layout && !self.is_adjacent || cells.iter().any(|it| table.repeats(it))
        };
        if self.open.as_ref().is_some_and(is_another) {
            self.tables.extend(self.open.take().filter(|table| !table.context.is_foreign));
        }
        self.is_adjacent = true;
        self.open.get_or_insert_with(|| {
            let mut table = Table::new(self.context.clone(), layout, line);
            table.total = self.total.take();
            table
        })
    }

    fn add(&mut self, layout: Layout, cells: Vec<Cell>, line: usize) {
        self.table_for(layout, &cells, line).cells.extend(cells);
    }

    /// Passing over half of a pair of rows would quietly change the mix.
    fn fault(&mut self, line: usize, message: impl Into<String>) {
        let layout = self.open.as_ref().map_or(Layout::Grid, |table| table.layout);
        self.table_for(layout, &[], line).fault.get_or_insert(ParseError::at(line, message));
    }

    fn is_ranked(&self) -> bool {
        self.open.as_ref().is_some_and(|table| table.layout == Layout::Ranked)
    }

    fn drop_words(&mut self) {
        for line in mem::take(&mut self.above) {
            // One name alone may be a heading, unless it ends a table.
            let is_row = line.tokens.len() > 1 || self.is_adjacent || self.is_ranked();
            if is_row && names::are_mostly_known(line.words()) {
                let message = "the table is incomplete: these names have no counts; copy all of it";
                self.fault(line.number, message);
            } else {
                self.is_adjacent = false;
            }
        }
    }

    /// Mail wraps both rows, so each may be several lines.
    fn counts_below_names(&mut self, run: &[Line<'_>]) {
        let (tokens, line) = (run.iter().flat_map(|line| &line.tokens), run[0].number);
        let has_percents = tokens.clone().any(|token| matches!(token, Percent(_)));
        let counts = counts(tokens.clone(), has_percents);
        let (mut first, mut width) = (self.above.len(), 0);
        while first > 0 && width < counts.len().max(1) {
            first -= 1;
            width += self.above[first].tokens.len();
        }
        let rows = self.above.split_off(first);
        self.drop_words();
        let words = || rows.iter().flat_map(|row| row.words());
        let Some(top) = rows.first().map(|row| row.number) else {
            if has_percents && 2 * counts.len() == tokens.count() {
                self.fault(line, "these counts have no names; put a row of procedures above them");
            }
            return;
        };
        let continues =
            self.is_adjacent && self.open.as_ref().is_some_and(|it| it.layout == Layout::Grid);
        // nfsiostat heads its rates with "read: ops/s kB/s".
        let has_procedure = words().any(names::is_procedure) && !words().any(|it| it.contains('/'));
        let is_of_calls = names::are_mostly_known(words())
            || has_percents && (continues || has_procedure)
            || continues && (has_procedure || self.open.as_ref().is_some_and(Table::has_v4));
        if !is_of_calls {
            self.is_adjacent = false;
        } else if width == counts.len() {
            let cell = |(name, (count, percent)): (_, (String, _))| Cell {
                percent,
                ..Cell::new(name, &count, line)
            };
            self.add(Layout::Grid, words().zip(counts).map(cell).collect(), top);
        } else if has_procedure || has_percents {
            let what = if has_percents { "a count and a percent" } else { "a count" };
            let message = format!(
                "the table is incomplete or damaged; give {what} for each of the {width} names on line {top}"
            );
            self.fault(line, message);
        }
    }

    /// One or more of `getattr 120`, perhaps after `nfs v3 server`.
    fn counts_after_names(&mut self, line: &Line<'_>) -> bool {
        let is_prefix = |token: &&Token| Title::is_prefix(std::slice::from_ref(token));
        let (prefix, mut rest) =
            line.tokens.split_at(line.tokens.iter().take_while(is_prefix).count());
        let mut cells = Vec::new();
        while let [Word(name), after @ ..] = rest {
            let after = match after {
                [Word(unit), after @ ..] if unit == "ops" || unit == "calls" => after,
                _ => after,
            };
            let (count, percent, after) = match after {
                [Number(count), Percent(percent), after @ ..] => (count, Some(*percent), after),
                [Number(count), after @ ..] => (count, None, after),
                _ => break,
            };
            cells.push(Cell { percent, ..Cell::new(name, count, line.number) });
            rest = after;
        }
        if self.has_counters && prefix.is_empty() {
            return self.counter(line);
        }
        if !rest.is_empty() || cells.is_empty() {
            return self.unreadable(line.number, &line.tokens[prefix.len()..]);
        }
        if let Some(title) = Title::of(prefix) {
            let mut context = self.context.clone();
            context.enter(&title);
            if context != self.context || cells[0].name == "total" {
                self.close();
                self.context = context;
            }
        }
        match (&cells[..], &mut self.open) {
            ([total], Some(table)) if total.name == "total" && table.total.is_none() => {
                table.total = Some(total.count.clone());
                self.close();
            }
            ([total], _) if total.name == "total" => {
                self.close();
                self.total = Some(total.count.clone());
            }
            // Such as a line of a mail's signature.
            (_, Some(table))
                if (table.layout != Layout::List || !self.is_adjacent && prefix.is_empty())
                    && !cells.iter().any(|it| names::is_known(&it.name)) =>
            {
                return false;
            }
            _ => self.add(Layout::List, cells, line.number),
        }
        true
    }

    fn counter(&mut self, line: &Line<'_>) -> bool {
        let name = line.tokens[0].word().unwrap_or_default();
        if let (Some(name), [_, Percent(percent)]) =
            (name.strip_suffix("_percent"), &line.tokens[..])
        {
            self.counter_percents.insert(name.into(), *percent);
        }
        match (name.strip_suffix("_total"), &line.tokens[1..]) {
            (Some(name), [Number(count)]) => {
                let percent = self.counter_percents.remove(name);
                let cell = Cell { percent, ..Cell::new(name, count, line.number) };
                self.add(Layout::List, vec![cell], line.number);
                true
            }
            (Some(name), rest) => {
                self.unreadable(line.number, &[&[Word(name.into())], rest].concat())
            }
            _ => false,
        }
    }

    /// Keeps a procedure whose count makes no sense, so that its table is refused.
    fn unreadable(&mut self, line: usize, tokens: &[Token]) -> bool {
        let [Word(name), rest @ ..] = tokens else { return false };
        let text = |token: &Token| match token {
            Word(text) | Number(text) => text.clone(),
            Percent(percent) => format!("{percent}%"),
        };
        let count = rest.iter().map(text).collect::<Vec<_>>().join(" ");
        // Away from a table, "read 100 MB/s" is prose.
        let is_prose = !self.is_adjacent
            && matches!(rest, [Number(_), Word(unit), ..] if !names::is_known(unit));
        let is_count = names::is_procedure(name)
            && count.starts_with(|c: char| c.is_ascii_digit())
            && !is_prose;
        if is_count {
            self.is_adjacent = false;
            self.add(Layout::List, vec![Cell::new(name, &count, line)], line);
        }
        is_count
    }

    /// `READ: ops transmissions timeouts sent received` and three or four more.
    fn mountstats_record(&mut self, line: &Line<'_>) -> bool {
        let [Word(name), rest @ ..] = &line.tokens[..] else { return false };
        let numbers: Vec<_> = rest.iter().filter_map(Token::number).collect();
        let is_record = (8..=9).contains(&rest.len()) && numbers.len() == rest.len();
        let is_listed =
            self.is_adjacent && self.open.as_ref().is_some_and(|it| it.layout == Layout::Grid);
        let is_mountstats = self.context.is_mount || line.text.contains(':');
        if !is_record || !is_mountstats || !(is_listed || names::is_known(name)) {
            return false;
        }
        let mean = |bytes: &str| Some(whole(bytes)? / whole(numbers[0]).filter(|&ops| ops > 0.0)?);
        let bytes = mean(numbers[3]).zip(mean(numbers[4]));
        self.add(
            Layout::Grid,
            vec![Cell { bytes, ..Cell::new(name, numbers[0], line.number) }],
            line.number,
        );
        true
    }

    /// The `mountstats` command gives a name, then `120 ops (3%)`, then the bytes of each.
    fn mountstats_report(&mut self, line: &Line<'_>) -> bool {
        let words: Vec<_> = line.words().take(3).collect();
        let mut numbers = line.tokens.iter().filter_map(Token::number);
        let (Some(first), second) = (numbers.next(), numbers.next()) else { return false };
        let name = match &words[..] {
            ["rpc", "requests", "sent"] => {
                self.total = Some(first.into());
                return true;
            }
            ["avg", "bytes", "sent"] => {
                if let Some(cell) = self.open.as_mut().and_then(|table| table.cells.last_mut()) {
                    cell.bytes = whole(first).zip(second.and_then(whole));
                }
                return true;
            }
            ["ops", ..] if line.tokens[0].number().is_some() => {
                self.above.pop_if(|above| above.tokens.len() == 1).and_then(|it| it.words().next())
            }
            [name, "ops", ..] if matches!(line.tokens[..], [_, Number(_), _, Percent(_), ..]) => {
                Some(*name)
            }
            _ => None,
        };
        let Some(name) = name else {
            if words.first() == Some(&"ops") && self.context.is_mount {
                self.fault(line.number, "this count has no name; put its procedure above it");
            }
            return false;
        };
        self.drop_words();
        let percent =
            line.tokens.iter().find_map(|it| if let Percent(it) = it { Some(*it) } else { None });
        let cell = Cell { percent, ..Cell::new(name, first, line.number) };
        self.add(Layout::Ranked, vec![cell], line.number);
        true
    }
}

fn whole(word: &str) -> Option<f64> {
    word.replace([',', '\''], "").parse::<u64>().ok().map(|number| number as f64)
}

/// With percents between the counts, spaces within one can only separate its thousands.
fn counts<'t>(
    tokens: impl Iterator<Item = &'t Token>,
    has_percents: bool,
) -> Vec<(String, Option<f64>)> {
    let mut counts: Vec<(String, Option<f64>)> = Vec::new();
    for token in tokens {
        match (token, counts.last_mut()) {
            (Number(group), Some((count, None))) if has_percents && group.len() == 3 => {
                count.extend(["'", group]);
            }
            (Number(count), _) => counts.push((count.clone(), None)),
            (Percent(percent), Some((_, own @ None))) => *own = Some(*percent),
            (Percent(percent), _) => counts.push((format!("{percent}%"), None)),
            (Word(_), _) => {}
        }
    }
    // A count without its percent may have lost digits too.
    counts.retain(|(count, percent)| !has_percents || percent.is_some() || count.ends_with('%'));
    counts
}
