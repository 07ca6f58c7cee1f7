//! The markup. Every text passes through here, and is escaped.

use std::fmt::Display;

use super::chart::Chart;
use crate::text::number::time;

/// Stands for a figure that there is nothing to take from.
pub(super) const NONE: &str = "–";

/// A label and its text.
pub(crate) type Fact = (String, String);

pub(super) fn fact(label: &str, text: impl Display) -> Fact {
    (label.to_owned(), text.to_string())
}

pub(super) fn or_none<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or(NONE.to_owned(), show)
}

pub(super) fn time_or_none(us: Option<f64>) -> String {
    or_none(us, time)
}

/// The paragraphs of a terminal summary that have these labels, so that both say the same.
pub(super) fn paragraphs(summary: &str, labels: &[&str]) -> Vec<Fact> {
    const LABEL_WIDTH: usize = 12;
    const COLUMNS: usize = 80;
    let (mut facts, mut is_inside) = (Vec::<Fact>::new(), false);
    for (last, line) in [""].into_iter().chain(summary.lines()).zip(summary.lines()) {
        let (label, text) = line.split_at_checked(LABEL_WIDTH).unwrap_or(("-", ""));
        match (label.trim_end(), facts.last_mut()) {
            ("", Some((_, paragraph))) if is_inside => {
                // A line that had room for the next word was ended on purpose.
                let word = text.split(' ').next().unwrap_or(text);
                let is_new = last.chars().count() + 1 + word.chars().count() <= COLUMNS;
                *paragraph += &format!("{}{text}", if is_new { '\n' } else { ' ' });
            }
            (label, _) => {
                is_inside = labels.contains(&label);
                facts.extend(is_inside.then(|| fact(label, text)));
            }
        }
    }
    facts
}

pub(super) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' | '<' | '>' | '"' | '\'' => escaped += &format!("&#{};", u32::from(c)),
            '\n' | '\t' => escaped.push(c),
            _ if c.is_control() => escaped.push(char::REPLACEMENT_CHARACTER),
            _ => escaped.push(c),
        }
    }
    escaped
}

/// How a row or a section stands out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Tone {
    Plain,
    Chosen,
    Bad,
}

impl Tone {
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
        tone: Tone,
        open: bool,
        fill: impl FnOnce(&mut Self),
    ) {
        self.within(
            &format!("details{}{}", tone.class(), if open { " open" } else { "" }),
            |page| {
                page.element("summary", name);
                fill(page);
            },
        );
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
        rows: impl IntoIterator<Item = (Tone, Vec<String>)>,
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
        for (tone, cells) in rows {
            self.within(&format!("tr{}", tone.class()), |page| {
                headings.iter().zip(&cells).for_each(|(it, text)| cell(page, "td", it, text));
            });
        }
        self.0 += "</tbody></table></div>\n";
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
