//! A TOML file as tables that keep their order and lines, with keys in any letter case.

use nfsload_workload::ParseError;
use nfsload_workload::text::suggest;
use toml::de::{DeTable, DeValue};

/// A key, in lower case and with `-` for `_`, and its value.
#[derive(Debug, Clone)]
pub(super) struct Entry {
    pub(super) key: String,
    line: usize,
    value: Value,
}

#[derive(Debug, Clone)]
enum Value {
    /// Numbers and truth values too, as a flag would take them.
    Text(String),
    List(Vec<Value>),
    Table(Vec<Entry>),
}

pub(super) fn parse(text: &str) -> Result<Vec<Entry>, ParseError> {
    let table = DeTable::parse(text).map_err(|error| {
        let line = error.span().map(|span| line_at(text, span.start));
        let mut message = error.message().to_owned();
        if line.and_then(|line| text.lines().nth(line - 1)).is_some_and(|at| at.contains('\u{a0}'))
        {
            message += "; the line has a no-break space, so retype its spaces";
        }
        ParseError { line, message }
    })?;
    entries(text, table.get_ref())
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

fn entries(text: &str, table: &DeTable<'_>) -> Result<Vec<Entry>, ParseError> {
    let mut pairs: Vec<_> = table.iter().collect();
    pairs.sort_by_key(|(key, _)| key.span().start);
    let mut entries: Vec<Entry> = Vec::new();
    for (key, value) in pairs {
        let entry = Entry {
            key: key.get_ref().trim().to_lowercase().replace('_', "-"),
            line: line_at(text, key.span().start),
            value: convert(text, value.get_ref())?,
        };
        if entries.iter().any(|earlier| earlier.key == entry.key) {
            return Err(entry.fault("is given twice; keep one"));
        }
        entries.push(entry);
    }
    Ok(entries)
}

fn convert(text: &str, value: &DeValue<'_>) -> Result<Value, ParseError> {
    Ok(match value {
        DeValue::String(word) => Value::Text(word.to_string()),
        DeValue::Integer(number) => Value::Text(number.to_string()),
        DeValue::Float(number) => Value::Text(number.to_string()),
        DeValue::Boolean(truth) => Value::Text(truth.to_string()),
        DeValue::Datetime(time) => Value::Text(time.to_string()),
        DeValue::Array(items) => Value::List(
            items.iter().map(|item| convert(text, item.get_ref())).collect::<Result<_, _>>()?,
        ),
        DeValue::Table(table) => Value::Table(entries(text, table)?),
    })
}

impl Entry {
    pub(super) fn fault(&self, what: &str) -> ParseError {
        ParseError { line: Some(self.line), message: format!("{:?} {what}", self.key) }
    }

    pub(super) fn unknown(&self, known: &[&str]) -> ParseError {
        self.fault(&format!("is not known here; {}", suggest(&self.key, known)))
    }

    pub(super) fn text(&self) -> Result<&str, ParseError> {
        match &self.value {
            Value::Text(text) => Ok(text),
            _ => Err(self.fault("takes one value, not a list or a table")),
        }
    }

    /// One value counts as a list of one.
    pub(super) fn list(&self) -> Result<Vec<String>, ParseError> {
        let text = |item: &Value| match item {
            Value::Text(text) => Ok(text.clone()),
            _ => Err(self.fault("takes a list of plain values, such as [1, 2, 4]")),
        };
        match &self.value {
            Value::List(items) => items.iter().map(text).collect(),
            one => Ok(vec![text(one)?]),
        }
    }

    pub(super) fn table(&self) -> Result<&[Entry], ParseError> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.fault("is a table; write it as a heading in square brackets")),
        }
    }
}
