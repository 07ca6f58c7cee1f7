//! Reading JSON that a later version wrote, with keys and words that this one doesn't know.
//!
//! The types stay strict, since some also read users' TOML. Whatever they refuse as unknown is
//! set aside and the reading is tried again. An unknown word takes with it the smallest part that
//! can be done without, unless the caller allows a stand-in there. An enum with a
//! `#[serde(other)] Unknown` variant loses nothing.

mod path;
#[cfg(test)]
mod tests;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use self::path::{Path, Step};

/// Each costs a pass over the file.
const MOST_RETRIES: usize = 100;
const MOST_NAMED: usize = 8;

/// What becomes of a value that can't be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Policy {
    LeaveOut,
    /// A known word takes its place. Whoever shows it must ask [`Unknowns`] for the stored one.
    StandIn,
    /// The same with this word.
    StandInAs(&'static str),
    Refuse,
}

/// What was set aside, in order.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Unknowns {
    edits: Vec<Edit>,
    /// For people, each once.
    named: Vec<String>,
}

#[derive(Debug, Clone, PartialEq)]
struct Edit {
    path: Path,
    stored: Value,
    kind: Kind,
}

#[derive(Debug, Clone, PartialEq)]
enum Kind {
    /// A field that no type has.
    Ignored,
    /// Part of a field that a type has.
    LeftOut,
    Replaced(Value),
}

/// `policy` is given a place, such as `points.*.ops`. The error names the damage and its place.
pub(crate) fn read<T: Serialize + DeserializeOwned>(
    value: Value,
    policy: fn(&str) -> Policy,
) -> Result<(T, Unknowns), String> {
    let mut reader = Reader { value, policy, unknowns: Unknowns::default() };
    for _ in 0..MOST_RETRIES {
        match serde_path_to_error::deserialize::<_, T>(&reader.value) {
            Ok(read) => {
                let kept = serde_json::to_value(&read).map_err(|error| error.to_string())?;
                reader.unknowns.add_lost(&Path::default(), &reader.value, &kept);
                return Ok((read, reader.unknowns));
            }
            Err(error) => {
                let at = Path::within(&reader.value, error.path());
                reader.recover(&at, &error.inner().to_string()).ok_or_else(|| {
                    let named = reader.unknowns.named.last().map(|it| format!(", after {it}"));
                    format!("{error}{}", named.unwrap_or_default())
                })?;
            }
        }
    }
    Err(format!("over {MOST_RETRIES} keys and values are unknown"))
}

struct Reader {
    value: Value,
    policy: fn(&str) -> Policy,
    unknowns: Unknowns,
}

impl Reader {
    /// `None` if the message is of damage. Serde gives its kinds of error only as text.
    fn recover(&mut self, at: &Path, message: &str) -> Option<()> {
        if let Some((key, _)) = quoted(message, "unknown field `") {
            return self.remove_key(at, key, Kind::Ignored);
        }
        if let Some((word, known)) = quoted(message, "unknown variant `") {
            let Some(place) = at.find(&self.value, &|it| it == word) else {
                return self.remove_key(at, word, Kind::LeftOut);
            };
            let kind = match (self.policy)(&place.shape()) {
                Policy::StandIn => Kind::Replaced(known?.into()),
                Policy::StandInAs(word) => Kind::Replaced(word.into()),
                _ => Kind::LeftOut,
            };
            self.unknowns.name(format!("{} {word:?}", place.shape()));
            return self.edit(&place, kind, &|it| it == word);
        }
        // Else something can't do without what was left out of it, and must follow.
        let missing = quoted(message, "missing field `").map(|(key, _)| key);
        let is_broken = |it: &Value| {
            it.as_object()
                .is_some_and(|it| missing.map_or(it.is_empty(), |key| !it.contains_key(key)))
        };
        let mut left_out = self.unknowns.edits.iter().rev().filter(|it| it.kind == Kind::LeftOut);
        let parent = left_out.find_map(|edit| {
            let (parent, key) = edit.path.split_last()?;
            let is_cause = missing.map_or(parent.shape() == at.shape(), |missing| missing == key);
            (is_cause && parent.shape().starts_with(&at.shape())).then_some(parent)
        })?;
        self.edit(&parent, Kind::LeftOut, &is_broken)
    }

    fn remove_key(&mut self, at: &Path, key: &str, kind: Kind) -> Option<()> {
        let place = match at.split_last() {
            Some((_, last)) if last == key => at.clone(),
            _ => at.find(&self.value, &|it| it.get(key).is_some())?.join(Step::Key(key.into())),
        };
        self.unknowns.name(place.shape());
        self.edit(&place, kind, &|_| true)
    }

    /// Edits every like place at once, since a result may have thousands of points.
    fn edit(&mut self, like: &Path, kind: Kind, is_meant: &dyn Fn(&Value) -> bool) -> Option<()> {
        let places = like.alike(&self.value, is_meant);
        if places.is_empty() || (self.policy)(&like.shape()) == Policy::Refuse {
            return None;
        }
        // From the end, so that a removal moves none of the others.
        for path in places.into_iter().rev() {
            let stored = match &kind {
                Kind::Replaced(by) => std::mem::replace(path.get_mut(&mut self.value)?, by.clone()),
                _ => path.remove(&mut self.value)?,
            };
            self.unknowns.edits.push(Edit { path, stored, kind: kind.clone() });
        }
        Some(())
    }
}

/// The name in a message that starts so, and the first that was expected in its place.
fn quoted<'a>(message: &'a str, start: &str) -> Option<(&'a str, Option<&'a str>)> {
    let rest = message.strip_prefix(start)?;
    Some(match rest.rsplit_once("`, expected ") {
        Some((name, expected)) => (name, expected.split('`').nth(1)),
        None => (rest.rsplit_once('`')?.0, None),
    })
}

impl Unknowns {
    /// Adds what the types passed over in silence.
    fn add_lost(&mut self, path: &Path, stored: &Value, kept: &Value) {
        match (stored, kept) {
            (Value::Object(stored), Value::Object(kept)) => {
                for (key, stored) in stored {
                    let path = path.join(Step::Key(key.clone()));
                    if let Some(kept) = kept.get(key) {
                        self.add_lost(&path, stored, kept);
                        continue;
                    }
                    // Known fields too are not written when they are empty.
                    if !is_empty(stored) {
                        self.name(path.shape());
                    }
                    self.edits.push(Edit { path, stored: stored.clone(), kind: Kind::Ignored });
                }
            }
            (Value::Array(stored), Value::Array(kept)) => {
                for (index, (stored, kept)) in stored.iter().zip(kept).enumerate() {
                    self.add_lost(&path.join(Step::Index(index)), stored, kept);
                }
            }
            (Value::String(word), _) if kept == "unknown" && stored != kept => {
                self.name(format!("{} {word:?}", path.shape()));
                let kind = Kind::Replaced(kept.clone());
                self.edits.push(Edit { path: path.clone(), stored: stored.clone(), kind });
            }
            _ => {}
        }
    }

    fn name(&mut self, name: String) {
        // Enough to say that there are more, and a bound on the search.
        if self.named.len() <= MOST_RETRIES && !self.named.contains(&name) {
            self.named.push(name);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.edits.is_empty()
    }

    /// Puts all back into `value`, which is what was read, or some of its top-level fields.
    pub(crate) fn restore(&self, value: &mut Value) {
        for Edit { path, stored, kind } in self.edits.iter().rev() {
            match kind {
                // A value that was changed since is no stand-in any more.
                Kind::Replaced(by) => {
                    path.get_mut(value).filter(|it| *it == by).map(|it| *it = stored.clone())
                }
                _ => path.insert(value, stored.clone()),
            };
        }
    }

    /// The stored word, if a place such as `points.0.client.driver` has a stand-in.
    pub(crate) fn word(&self, place: &str) -> Option<&str> {
        let mut replaced = self.edits.iter().filter(|it| matches!(it.kind, Kind::Replaced(_)));
        replaced.find(|it| it.path.place() == place)?.stored.as_str()
    }

    /// The places of what was left out, each once.
    pub(crate) fn left_out(&self) -> Vec<String> {
        let edits = self.edits.iter().filter(|it| it.kind == Kind::LeftOut);
        let mut places: Vec<_> = edits.map(|it| it.path.shape()).collect();
        places.sort();
        places.dedup_by(|next, first| next == first || next.starts_with(&format!("{first}.")));
        places
    }

    /// Says what was not understood, if anything.
    pub(crate) fn sentence(&self) -> Option<String> {
        let list = |names: &[String]| match names.split_at_checked(MOST_NAMED) {
            Some((first, [_, ..])) => format!("{}, and more", first.join(", ")),
            _ => names.join(", "),
        };
        let left_out = match self.left_out() {
            places if places.is_empty() => String::new(),
            places => {
                format!(" What holds them is left out of tables and charts: {}.", list(&places))
            }
        };
        (!self.named.is_empty()).then(|| {
            format!(
                "Not understood by this nfsload: {}.{left_out} A newer one may show it all.",
                list(&self.named)
            )
        })
    }
}

fn is_empty(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.is_empty(),
        Value::Object(fields) => fields.is_empty(),
        other => other.is_null(),
    }
}
