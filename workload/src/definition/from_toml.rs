//! Reading a workload file, with keys and names in any letter case.

use std::collections::BTreeMap;

use nfsload_rpc::fs::Operation;
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::Workload;
use super::check::check_format;
use crate::text::{ParseError, quoted, suggest};

/// Keys whose value is one of a few words, rather than the user's own text.
const CHOICES: [&str; 7] = ["arrivals", "kind", "access", "stability", "commits", "first", "then"];

impl Workload {
    /// Parses and checks the decoded text of a workload file.
    pub fn from_toml(text: &str) -> Result<Workload, ParseError> {
        let mut source = Source { text, offsets: BTreeMap::new() };
        let mut table = DeTable::parse(text).map_err(|error| source.explain_syntax(&error))?;
        source.lower_table(table.get_mut(), "")?;
        // Comes first, since a newer format may have keys that would be called mistakes.
        if let Some(DeValue::Integer(format)) = table.get_ref().get("format").map(Spanned::get_ref)
            && let Ok(format) = format.as_str().parse()
        {
            check_format(format).map_err(|error| source.locate(error.0))?;
        }
        let workload = Workload::deserialize(Deserializer::from(table))
            .map_err(|error| source.explain(&error))?;
        workload.check().map_err(|error| source.locate(error.0))?;
        let mix_v2 = source.offsets.get("mix_v2").copied();
        workload.check_v2_mix().map_err(|error| source.fault_at(mix_v2, error.0))?;
        Ok(workload)
    }
}

struct Source<'a> {
    text: &'a str,
    /// Where each setting first stands, by its dotted name.
    offsets: BTreeMap<String, usize>,
}

impl Source<'_> {
    fn lower_table(&mut self, table: &mut DeTable<'_>, prefix: &str) -> Result<(), ParseError> {
        for (key, mut value) in std::mem::take(table) {
            let (span, name) = (key.span(), key.get_ref().to_lowercase());
            let path = format!("{prefix}{name}");
            self.lower_value(value.get_mut(), &path)?;
            if table.insert(Spanned::new(span.clone(), name.into()), value).is_some() {
                let message = format!("{} is given twice; keep one", quoted(&path));
                return Err(self.fault_at(Some(span.start), message));
            }
            self.offsets.entry(path).or_insert(span.start);
        }
        Ok(())
    }

    fn lower_value(&mut self, value: &mut DeValue<'_>, path: &str) -> Result<(), ParseError> {
        let is_choice = path.rsplit('.').next().is_some_and(|key| CHOICES.contains(&key));
        match value {
            DeValue::String(word) if is_choice => *word = word.trim().to_lowercase().into(),
            DeValue::Table(table) => self.lower_table(table, &format!("{path}."))?,
            DeValue::Array(items) => {
                for item in items.iter_mut() {
                    self.lower_value(item.get_mut(), path)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn explain_syntax(&self, error: &toml::de::Error) -> ParseError {
        let mut fault = self.explain(error);
        let line = fault.line.and_then(|line| self.text.lines().nth(line - 1));
        if line.is_some_and(|line| line.contains('\u{a0}')) {
            fault.message += "; the line has a no-break space, so retype its spaces";
        }
        fault
    }

    fn explain(&self, error: &toml::de::Error) -> ParseError {
        // serde puts the wrong name and then the right ones between backticks.
        let message = error.message();
        let names: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
        let offset = error.span().map(|span| span.start);
        match names[..] {
            [wrong, ref known @ ..] if message.starts_with("unknown ") && !known.is_empty() => {
                let half = Operation::explain_half(wrong).filter(|_| known.contains(&"lock"));
                let message = half.unwrap_or_else(|| {
                    format!("{} is not known here; {}", quoted(wrong), suggest(wrong, known))
                });
                self.fault_at(offset, message)
            }
            [missing] if message.starts_with("missing field") => {
                let within_a_table = offset.filter(|&offset| offset > 0);
                self.fault_at(within_a_table, format!("{missing} is missing; add it"))
            }
            _ => {
                let plain = message.replace("f64", "a number").replace("u32", "a whole number");
                self.fault_at(offset, plain.replace("u64", "a whole number"))
            }
        }
    }

    /// Places a failed check at the first setting that its message names.
    fn locate(&self, message: String) -> ParseError {
        let offset = message.split([' ', ',', ';']).find_map(|word| self.offsets.get(word));
        self.fault_at(offset.copied(), message)
    }

    fn fault_at(&self, offset: Option<usize>, message: String) -> ParseError {
        let line_of =
            |offset| 1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        ParseError { line: offset.map(line_of), message }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::text::tests::{assert_fault, resaved, seeded};

    const SMALL: &str = "name = \"A\"\narrivals = \"laddis\"\n[mix]\nread = 1\n[files]\n\
        sizes = [{ percent = 100, size = \"4KiB\" }]\n[popularity]\nkind = \"zipf\"\nexponent = 1\n";

    #[test]
    fn each_mistake_gets_its_line_and_advice() {
        for (rest, line, advice) in [
            ("wirte = 1", 4, "did you mean write?"),
            ("write\u{a0}= 1", 4, "no-break space"),
            ("LOCKU = 1", 4, "sends LOCK and then LOCKU; use lock"),
            ("copy = -1", 4, "mix.copy is -1"),
            ("READ = 1", 3, "twice"),
            ("write = \"x\"", 4, "a number"),
            ("[files]\ncuont = 1", 5, "did you mean count?"),
            ("[files]\nsizes = [{ percent = 90, size = 1 }]", 5, "total 90"),
            ("[read]\naccess = \"randm\"", 5, "did you mean random?"),
            ("[timeouts]\nudp_read = 0", 5, "timeouts.udp_read is 0"),
            ("[data]\ncompress = 0.5", 5, "data.compress is 0.5; give 1 to 10"),
            ("[data]\ndedupe = nan", 5, "data.dedupe is NaN"),
            ("[data]\nkind = \"pooled\"\ndedupe = 2", 5, "make it fresh"),
            ("[changes]\ncommits = \"by-ned\"", 5, "did you mean by-need?"),
            ("[mix_v2]\ncommit = 1", 4, "NFSv2 has commit"),
            ("[mix_v2]\nread = -1", 5, "mix_v2.read is -1"),
            ("[mix_v2]\nread = 0", 4, "mix_v2 is empty"),
        ] {
            assert_fault(
                Workload::from_toml(&format!("name = 'a'\n[mix]\nread = 1\n{rest}")),
                line,
                advice,
            );
        }
        assert_fault(Workload::from_toml(""), 0, "name is missing");
        assert_fault(Workload::from_toml("novelty = 1\nformat = 2"), 2, "upgrade");
        assert_fault(
            Workload::from_toml(&format!("latency_limit = 0\n{SMALL}")),
            1,
            "latency_limit",
        );
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_file_reads_the_same_however_saved(text in resaved(SMALL)) {
            prop_assert_eq!(Workload::from_toml(&text), Ok(toml::from_str(SMALL).unwrap()));
        }

        #[test]
        fn a_damaged_file_is_sound_or_refused(at in 0..SMALL.len(), junk in "[-0-9e.é\"\\[\\]{},=\n]{1,3}") {
            let text = format!("{}{junk}{}", &SMALL[..at], &SMALL[at + 1..]);
            match Workload::from_toml(&text) {
                Ok(workload) => prop_assert!((workload.shares().values().sum::<f64>() - 100.0).abs() < 1e-9),
                Err(error) => prop_assert!(error.line <= Some(text.split('\n').count())),
            }
        }
    }
}
