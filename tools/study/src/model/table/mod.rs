//! A curve of load and latency from a CSV file, as a spreadsheet may have saved it.

mod curves;
mod heading;
mod number;
mod row;
#[cfg(test)]
mod tests;

use curves::{Gap, Point, curves};
use heading::Heading;
pub use number::DecimalMark;
use number::{is_number, split_unit};
use row::Row;

use super::Sample;

/// What the user says of a file that doesn't say it itself.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct TableOptions {
    /// Those of load and latency, from 0.
    pub columns: Option<[usize; 2]>,
    pub decimal_mark: Option<DecimalMark>,
    pub latency_unit_us: Option<f64>,
    /// Which of several curves, from 0.
    pub curve: Option<usize>,
}

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Table {
    pub samples: Vec<Sample>,
    /// How the file was read, and what was left out.
    pub notes: Vec<String>,
}

impl Table {
    /// An error names the line if there is one, and the remedy.
    pub fn read(text: &str, options: TableOptions) -> Result<Self, String> {
        let (delimiter, rows) = split(&text.chars().map(narrowed).collect::<String>())?;
        let (rows, note) = one_curve(rows, delimiter, options)?;
        let mut table = Self::of_rows(&rows, delimiter, options)?;
        table.notes.extend(note);
        Ok(table)
    }

    fn of_rows(rows: &[Row], delimiter: u8, options: TableOptions) -> Result<Self, String> {
        let (headings, rows) = take_headings(rows);
        let columns = options.columns.map_or_else(|| choose_columns(&headings, rows), Ok)?;
        let [load, latency] = columns.map(|column| headings.get(column).map_or("", String::as_str));
        let name = |column: usize, heading: &str| match heading {
            "" => format!("column {}", column + 1),
            _ => format!("column {} ({})", column + 1, quoted(heading)),
        };
        let (load_name, latency_name) = (name(columns[0], load), name(columns[1], latency));
        let mut notes = vec![format!("The load is {load_name}, and the latency {latency_name}.")];
        let doubts = [
            (Heading::new(load).is_other_than_calls(), &load_name, "op/s"),
            (Heading::new(latency).is_other_than_latency(), &latency_name, "a latency"),
            (Heading::new(latency).is_other_than_mean(), &latency_name, "the mean latency"),
        ];
        for (_, name, wanted) in doubts.into_iter().filter(|doubt| doubt.0) {
            if options.columns.is_none() {
                return Err(format!(
                    "the model needs {wanted}, which {name} is not; give a column that is, or \
                     --columns {},{} to use it all the same",
                    columns[0] + 1,
                    columns[1] + 1
                ));
            }
            notes.push(format!(
                "Beware: {name} is taken as {wanted}, though its heading says otherwise."
            ));
        }
        let rows = data_rows(rows, columns, headings.len(), &mut notes)?;
        let mark = match options.decimal_mark {
            Some(mark) => mark,
            None => find_mark(&rows, columns, delimiter)?,
        };
        let mut cells = rows.iter().flat_map(|row| columns.map(|column| row.cell(column)));
        let unsure = cells.clone().find(|cell| is_ambiguous(cell));
        if let Some(cell) = unsure.or_else(|| cells.find(|cell| cell.contains(','))) {
            let name = if mark == DecimalMark::Point { "point" } else { "comma" };
            if let Some(value) = mark.read(split_unit(cell).0) {
                notes.push(format!("Numbers have a decimal {name}: {} is {value}.", quoted(cell)));
            }
        }
        let unit_us = options.latency_unit_us.or(Heading::new(latency).unit_us());
        if unit_us.is_none() && rows.iter().any(|it| split_unit(it.cell(columns[1])).1.is_empty()) {
            let note =
                "The latency has no unit, so it is taken as ms. If not, give --latency-unit.";
            notes.push(note.to_owned());
        }
        let units = [Heading::new(load).load_unit(), unit_us.unwrap_or(1e3)];
        if units[0] != 1.0 {
            let (from, to) = if units[0] < 1.0 { (1.0 / units[0], 1.0) } else { (1.0, units[0]) };
            let [from, to] = [from, to].map(|number| (number * 1e3).round() / 1e3);
            notes.push(format!("The load is in {}, so {from} is {to} op/s.", quoted(load)));
        }
        let samples = rows.iter().map(|row| sample(row, columns, mark, units));
        let mut samples = samples.collect::<Result<Vec<_>, _>>()?;
        let count = samples.len();
        samples.retain(|sample| sample.ops_per_sec != 0.0);
        if samples.len() < count {
            notes.push("A load of 0 has no latency, and is left out.".to_owned());
        }
        notes.extend(drop_retrograde(&mut samples));
        Ok(Self { samples, notes })
    }
}

/// The rows of the only curve or the chosen one, under its headings. With several, also a note.
fn one_curve(
    all: Vec<Row>,
    delimiter: u8,
    options: TableOptions,
) -> Result<(Vec<Row>, Option<String>), String> {
    let (headings, rows) = take_headings(&all);
    let columns = options.columns.map_or_else(|| choose_columns(&headings, rows), Ok)?;
    let (places, points) = points(&all, all.len() - rows.len(), columns, delimiter, options);
    let curves = curves(&points);
    if curves.len() < 2 {
        let is_first = options.curve.is_none_or(|curve| curve == 0);
        return if is_first {
            Ok((all, None))
        } else {
            Err("it has one curve; leave out --curve".into())
        };
    }
    let above =
        |point: usize| &all[point.checked_sub(1).map_or(0, |it| places[it] + 1)..places[point]];
    let line = |point: usize| all[places[point]].line;
    let count = if curves.len() == 2 { "two".into() } else { curves.len().to_string() };
    let Some(curve) = options.curve.and_then(|curve| curves.get(curve)) else {
        let title = above(curves[1][0]).iter().find(|row| !row.is_summary());
        return Err(format!(
            "it has {count} curves: the second has {}its first point on line {}; choose one with \
             --curve 1 to {}, or sort the rows by load if they are all of one",
            title.map(|row| format!("its title on line {} and ", row.line)).unwrap_or_default(),
            line(curves[1][0]),
            curves.len()
        ));
    };
    let headed = (0..=curve[0]).rev().map(above).find(|rows| rows.iter().any(Row::is_headings));
    let mut rows = headed.unwrap_or(above(0)).to_vec();
    // A damaged row among its points is still to be refused.
    let is_own =
        |at: &usize| places.binary_search(at).map_or(true, |it| curve.binary_search(&it).is_ok());
    rows.extend(
        (places[curve[0]]..=places[curve[curve.len() - 1]])
            .filter(is_own)
            .map(|at| all[at].clone()),
    );
    Ok((
        rows,
        Some(format!("Of its {count} curves, this is the one from line {}.", line(curve[0]))),
    ))
}

/// Those from `start` on, and the place of each in `rows`.
fn points(
    rows: &[Row],
    start: usize,
    columns: [usize; 2],
    delimiter: u8,
    options: TableOptions,
) -> (Vec<usize>, Vec<Point<'_>>) {
    let is_point =
        |row: &Row| columns.iter().all(|&at| is_number(row.cell(at))) && !row.is_summary();
    let places: Vec<_> = (start..rows.len()).filter(|&at| is_point(&rows[at])).collect();
    let data: Vec<_> = places.iter().map(|&at| &rows[at]).collect();
    let mark = options.decimal_mark.or(find_mark(&data, columns, delimiter).ok());
    // Some programs put a blank line after every row.
    let spacing = data.windows(2).map(|it| it[1].line - it[0].line).min().unwrap_or(1);
    let point = |index: usize| {
        let (row, last) = (data[index], index.saturating_sub(1));
        let between = rows.get(places[last] + 1..places[index]).unwrap_or_default();
        let text: Vec<_> = between.iter().filter(|it| !is_number(it.cell(columns[0]))).collect();
        let is_repeat =
            |it: &&Row| rows[..start].iter().rev().take(2).any(|above| above.cells == it.cells);
        let gap = match text.iter().any(|it| it.is_headings()) {
            true if !text.iter().all(is_repeat) => Gap::Headings,
            _ if !text.is_empty() => Gap::Text,
            _ if between.is_empty() && row.line - data[last].line > spacing => Gap::Blank,
            _ => Gap::None,
        };
        let own = sample(row, columns, mark.unwrap_or(DecimalMark::Point), [1.0, 1e3]);
        let (load, latency) =
            own.map_or((f64::NAN, f64::NAN), |it| (it.ops_per_sec, it.latency_us));
        let label = row.cells.iter().map(String::as_str).filter(|cell| !is_number(cell)).collect();
        Point { load, latency, gap, label }
    };
    let points = (0..places.len()).map(point).collect();
    (places, points)
}

/// East Asian keyboards type a wide form of each ASCII character.
fn narrowed(letter: char) -> char {
    match letter {
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(letter) - 0xfee0) as u8),
        _ => letter,
    }
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.chars().take(40).collect::<String>().replace(char::is_control, " "))
}

/// Commas and spaces come last, since they also stand within numbers.
fn split(text: &str) -> Result<(u8, Vec<Row>), String> {
    let tables = [b'\t', b';', b'|', b',', b' '].map(|delimiter| {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true);
        let row = |record: csv::StringRecord| {
            // A record's position is before the blank lines that precede it.
            let (line, byte) = record.position().map_or((0, 0), |at| (at.line(), at.byte()));
            let blank = text.as_bytes().iter().skip(byte as usize).take_while(|&&b| b == b'\n');
            let cells = record.iter().filter(|cell| delimiter != b' ' || !cell.is_empty());
            let cells = cells.map(|cell| cell.trim().trim_matches(['"', '\'']).trim().to_owned());
            Row { line: line + blank.count() as u64, cells: cells.collect() }
        };
        let rows = builder.from_reader(text.as_bytes()).into_records().flatten().map(row);
        (delimiter, rows.filter(|row| !row.filled().is_empty()).collect::<Vec<_>>())
    });
    let score = |rows: &[Row]| rows.iter().filter(|row| row.numbers() >= 2).count();
    let best = tables.iter().map(|(_, rows)| score(rows)).max().unwrap_or(0);
    tables.into_iter().find(|(_, rows)| 2 * score(rows) > best).ok_or_else(|| {
        "no row has two numbers; give a row for each point, with its load and its latency".into()
    })
}

/// The text over each column, and the rows from the first of numbers on.
fn take_headings(rows: &[Row]) -> (Vec<String>, &[Row]) {
    let names_both = |row: &Row| {
        let has = |kind: fn(&Heading) -> bool| row.cells.iter().any(|it| kind(&Heading::new(it)));
        row.numbers() == 0 && has(Heading::is_load) && has(Heading::is_latency)
    };
    // A title may hold numbers too, but rows of nothing else are a curve.
    let is_point = |row: &&Row| row.numbers() >= 2 && row.numbers() == row.filled().len();
    let named = rows.iter().position(names_both).filter(|&at| {
        rows[at..].iter().any(|row| row.numbers() >= 2)
            && rows[..at].iter().filter(is_point).count() < 3
    });
    let start = match named {
        Some(at) => at + 1 + usize::from(rows[at + 1].numbers() == 0 && is_of_units(&rows[at + 1])),
        None => {
            let full = rows.iter().position(|row| row.numbers() >= 2).unwrap_or(rows.len());
            // A row with a damaged cell is no heading.
            full - rows[..full].iter().rev().take_while(|row| row.numbers() > 0).count()
        }
    };
    // A row of units may stand under the names.
    let above = match &rows[..start] {
        [.., names, units] if names.filled().len() >= 2 && is_of_units(units) => vec![names, units],
        [.., names] if names.filled().len() >= 2 => vec![names],
        _ => Vec::new(),
    };
    let width = above.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let heading = |column| {
        let parts: Vec<_> = above.iter().map(|row| row.cell(column)).collect();
        parts.join(" ").trim().to_owned()
    };
    ((0..width).map(heading).collect(), &rows[start..])
}

fn is_of_units(row: &Row) -> bool {
    let is_unit = |cell: &String| {
        let mut words = cell.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        words.next().is_some_and(|word| Heading::new(word).unit_us().is_some())
    };
    row.cells.iter().any(is_unit)
}

fn choose_columns(headings: &[String], rows: &[Row]) -> Result<[usize; 2], String> {
    let only_best = |kind: fn(&Heading) -> bool| {
        let found = headings.iter().map(|text| Heading::new(text)).enumerate();
        let mut ranked: Vec<_> =
            found.filter(|(_, it)| kind(it)).map(|(column, it)| (it.rank(), column)).collect();
        ranked.sort_unstable();
        let (rank, column) = ranked.pop()?;
        ranked.last().is_none_or(|next| next.0 < rank).then_some(column)
    };
    let filled = rows.iter().filter(|row| row.numbers() >= 2).flat_map(Row::filled);
    let filled = Vec::from_iter(filled.collect::<std::collections::BTreeSet<_>>());
    match (only_best(Heading::is_load), only_best(Heading::is_latency), filled.as_slice()) {
        (Some(load), Some(latency), _) => Ok([load, latency]),
        (load, latency, &[a, b]) if load == Some(b) || latency == Some(a) => Ok([b, a]),
        (_, _, &[a, b]) => Ok([a, b]),
        _ => Err("it is not clear which columns hold the load and the latency; head them so, or \
                  give their numbers, as in --columns 1,3"
            .into()),
    }
}

fn data_rows<'r>(
    rows: &'r [Row],
    columns: [usize; 2],
    width: usize,
    notes: &mut Vec<String>,
) -> Result<Vec<&'r Row>, String> {
    let (mut data, mut skipped) = (Vec::new(), Vec::new());
    for row in rows {
        let cells = columns.map(|column| row.cell(column));
        let has_digits = cells.iter().all(|cell| cell.contains(|c: char| c.is_ascii_digit()));
        if !has_digits || !cells.into_iter().any(is_number) || row.is_summary() {
            skipped.push(row.line.to_string());
        } else if width > 0 && row.filled().last().is_some_and(|&last| last >= width) {
            return Err(format!(
                "line {} has more cells than the heading; a number that holds the separator needs \
                 quotes, as in \"1,200\"",
                row.line
            ));
        } else {
            data.push(row);
        }
    }
    if !skipped.is_empty() {
        let more = if skipped.len() > 5 { " and more" } else { "" };
        skipped.truncate(5);
        notes.push(format!("Left out, with no point in them: line {}{more}.", skipped.join(", ")));
    }
    let advice = "no row has a number for both load and latency; check the headings, or --columns";
    if data.is_empty() { Err(advice.into()) } else { Ok(data) }
}

fn readings(cell: &str) -> [Option<f64>; 2] {
    [DecimalMark::Point, DecimalMark::Comma].map(|mark| mark.read(split_unit(cell).0))
}

fn is_ambiguous(cell: &str) -> bool {
    matches!(readings(cell), [Some(one), Some(other)] if one != other)
}

/// From the numbers that can be read only one way.
fn find_mark(rows: &[&Row], columns: [usize; 2], delimiter: u8) -> Result<DecimalMark, String> {
    let cells = || rows.iter().flat_map(|row| columns.map(|at| (row.line, at, row.cell(at))));
    let needing = |mark: usize| {
        cells()
            .find(|(.., cell)| readings(cell)[mark].is_some() && readings(cell)[1 - mark].is_none())
    };
    match (needing(0), needing(1), cells().find(|(.., cell)| is_ambiguous(cell))) {
        (Some((line, _, point)), Some((other, _, comma)), _) => Err(format!(
            "{} in line {line} needs a decimal point, but {} in line {other} a decimal comma; write \
             all numbers one way",
            quoted(point),
            quoted(comma)
        )),
        (None, Some(_), _) => Ok(DecimalMark::Comma),
        (Some(_), None, _) | (None, None, None) => Ok(DecimalMark::Point),
        (None, None, Some((line, _, cell))) => {
            // Between commas, 1.250 ms and "1,200" op/s are what they seem.
            let is_plain = |(_, at, cell): (u64, usize, &str)| {
                !is_ambiguous(cell) || cell.contains(if at == columns[0] { ',' } else { '.' })
            };
            (delimiter == b',' && cells().all(is_plain)).then_some(DecimalMark::Point).ok_or(format!(
                "line {line}: {} may have thousands or decimals, and no other number tells which; \
                 give --decimal point or --decimal comma",
                quoted(cell)
            ))
        }
    }
}

/// `units` hold for a cell that has none of its own.
fn sample(
    row: &Row,
    columns: [usize; 2],
    mark: DecimalMark,
    units: [f64; 2],
) -> Result<Sample, String> {
    let read = |index: usize, what: &str| {
        let cell = row.cell(columns[index]);
        let (digits, suffix) = split_unit(cell);
        let own = Heading::new(suffix);
        let unit = match index {
            _ if suffix.is_empty() => Some(units[index]),
            0 => (own.is_load() || suffix.eq_ignore_ascii_case("k")).then(|| own.load_unit()),
            _ => own.unit_us(),
        };
        let value = mark.read(digits).zip(unit).map(|(number, unit)| number * unit);
        value.filter(|value| *value >= 0.0).ok_or_else(|| {
            let (line, cell) = (row.line, quoted(cell));
            format!("line {line}: {cell} is not a {what}; correct it or remove the row")
        })
    };
    Ok(Sample { ops_per_sec: read(0, "load")?, latency_us: read(1, "latency")? })
}

/// Past saturation a published curve folds back, which the model has no way to do.
fn drop_retrograde(samples: &mut Vec<Sample>) -> Option<String> {
    let rising = 1 + samples.windows(2).position(|it| it[1].ops_per_sec < it[0].ops_per_sec)?;
    let peak = samples[rising - 1];
    let is_past =
        |it: &Sample| it.ops_per_sec < peak.ops_per_sec && it.latency_us > peak.latency_us;
    (rising >= 3 && samples[rising..].iter().all(is_past)).then(|| {
        samples.truncate(rising);
        format!("The curve folds back after {} op/s, so the rest is left out.", peak.ops_per_sec)
    })
}
