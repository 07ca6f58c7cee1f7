//! A row of a table.

use super::heading::Heading;
use super::number::is_number;

#[derive(Clone)]
pub(super) struct Row {
    pub(super) line: u64,
    pub(super) cells: Vec<String>,
}

impl Row {
    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    pub(super) fn filled(&self) -> Vec<usize> {
        (0..self.cells.len()).filter(|&column| !self.cells[column].is_empty()).collect()
    }

    pub(super) fn numbers(&self) -> usize {
        self.cells.iter().filter(|cell| is_number(cell)).count()
    }

    pub(super) fn is_headings(&self) -> bool {
        let has = |kind: fn(&Heading) -> bool| self.cells.iter().any(|it| kind(&Heading::new(it)));
        let has_load = || has(Heading::is_load) || has(Heading::is_other_than_calls);
        self.numbers() == 0 && self.filled().len() >= 2 && has(Heading::is_latency) && has_load()
    }

    pub(super) fn is_summary(&self) -> bool {
        let labels = ["total", "totals", "sum", "summe", "average", "mean", "mittelwert"];
        let is_label = |cell: &String| labels.contains(&cell.to_lowercase().trim_end_matches(':'));
        self.cells.iter().any(is_label)
    }
}
