//! The markup. Every text passes through here, and is escaped.

use super::chart::Chart;
use crate::number::time;
use crate::text::escape_controls;
use crate::text::facts::Fact;

/// Stands for a figure that there is nothing to take from.
pub(super) const NONE: &str = "–";

pub(super) fn or_none<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or(NONE.to_owned(), show)
}

pub(super) fn time_or_none(us: Option<f64>) -> String {
    or_none(us, time)
}

pub(super) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in escape_controls(text).chars() {
        match c {
            '&' | '<' | '>' | '"' | '\'' => escaped += &format!("&#{};", u32::from(c)),
            _ => escaped.push(c),
        }
    }
    escaped
}

/// How a row or a section stands out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Emphasis {
    Plain,
    Chosen,
    Bad,
}

impl Emphasis {
    pub(super) fn of(is_bad: bool, is_chosen: bool) -> Self {
        match (is_bad, is_chosen) {
            (true, _) => Self::Bad,
            (_, true) => Self::Chosen,
            _ => Self::Plain,
        }
    }

    fn class(self) -> &'static str {
        match self {
            Self::Plain => "",
            Self::Chosen => " class=chosen",
            Self::Bad => " class=bad",
        }
    }
}

/// A heading, and the cell that an item has under it.
pub(super) type Column<'a, T> = (&'a str, &'a dyn Fn(T) -> String);

#[derive(Default)]
pub(super) struct Page(pub(super) String);

impl Page {
    /// `tag` may have attributes, as in `p class=help`.
    pub(super) fn element(&mut self, tag: &str, text: &str) {
        self.within(tag, |page| page.0 += &escape(text));
    }

    pub(super) fn within(&mut self, tag: &str, fill: impl FnOnce(&mut Self)) {
        self.0 += &format!("<{tag}>");
        fill(self);
        self.0 += &format!("</{}>\n", tag.split(' ').next().unwrap_or(tag));
    }

    /// A heading, and what a newcomer needs to read on.
    pub(super) fn section(&mut self, heading: &str, help: &str) {
        self.element("h2", heading);
        self.help(help);
    }

    pub(super) fn help(&mut self, text: &str) {
        if !text.is_empty() {
            self.element("p class=help", text);
        }
    }

    pub(super) fn folded(
        &mut self,
        name: &str,
        emphasis: Emphasis,
        open: bool,
        fill: impl FnOnce(&mut Self),
    ) {
        let tag = format!("details{}{}", emphasis.class(), if open { " open" } else { "" });
        self.within(&tag, |page| {
            page.element("summary", name);
            fill(page);
        });
    }

    pub(super) fn facts(&mut self, facts: &[Fact]) {
        self.list("dl", facts);
    }

    pub(super) fn list(&mut self, tag: &str, facts: &[Fact]) {
        if facts.is_empty() {
            return;
        }
        self.within(tag, |page| {
            for (label, text) in facts {
                page.element("dt", label);
                page.within("dd", |page| {
                    // A flag must not be broken at its dashes.
                    for word in text.split_inclusive(' ') {
                        match word.contains("--") && word.len() < 30 {
                            true => page.0 += &format!("<span>{}</span>", escape(word)),
                            false => page.0 += &escape(word),
                        }
                    }
                });
            }
        });
    }

    /// A heading that starts with `<` has words under it, which are aligned left.
    pub(super) fn table(
        &mut self,
        headings: &[&str],
        rows: impl IntoIterator<Item = (Emphasis, Vec<String>)>,
    ) {
        let cell = |page: &mut Self, tag: &str, heading: &str, text: &str| {
            let class = if heading.starts_with('<') { " class=words" } else { "" };
            page.element(&format!("{tag}{class}"), text);
        };
        self.0 += "<div class=scroll><table><thead><tr>";
        for heading in headings {
            cell(self, "th", heading, heading.strip_prefix('<').unwrap_or(heading));
        }
        self.0 += "</tr></thead><tbody>";
        for (emphasis, cells) in rows {
            self.within(&format!("tr{}", emphasis.class()), |page| {
                headings.iter().zip(&cells).for_each(|(it, text)| cell(page, "td", it, text));
            });
        }
        self.0 += "</tbody></table></div>\n";
    }

    /// A table with a row for each item.
    pub(super) fn table_of<T: Copy>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        emphasis: impl Fn(T) -> Emphasis,
        columns: &[Column<'_, T>],
    ) {
        let headings: Vec<_> = columns.iter().map(|&(heading, _)| heading).collect();
        let row = |item| (emphasis(item), columns.iter().map(|(_, cell)| cell(item)).collect());
        self.table(&headings, items.into_iter().map(row));
    }

    /// Leaves out a chart that has nothing on it.
    pub(super) fn chart(&mut self, title: &str, chart: &Chart) {
        if chart.is_empty() {
            return;
        }
        let json = serde_json::to_string(chart).expect("a chart has no map");
        self.within("figure", |page| {
            page.element("figcaption", title);
            // Nothing but `<` can end a script, and JSON has it only in strings.
            page.within("script type=application/json", |page| {
                page.0 += &json.replace('<', "\\u003c");
            });
        });
    }
}
