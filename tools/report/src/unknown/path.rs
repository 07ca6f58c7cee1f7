//! A place in a JSON value.

use std::fmt;

use serde_json::Value;
use serde_path_to_error::Segment;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Path(Vec<Step>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Step {
    Key(String),
    Index(usize),
}

impl From<&str> for Step {
    fn from(key: &str) -> Self {
        Self::Key(key.to_owned())
    }
}

impl From<usize> for Step {
    fn from(index: usize) -> Self {
        Self::Index(index)
    }
}

impl Path {
    /// As much of an error's path as `root` has.
    pub(super) fn within(root: &Value, path: &serde_path_to_error::Path) -> Self {
        let mut found = Self::default();
        for segment in path {
            let next = match segment {
                Segment::Seq { index } => found.join(*index),
                Segment::Map { key } | Segment::Enum { variant: key } => found.join(key.as_str()),
                Segment::Unknown => break,
            };
            if next.get(root).is_none() {
                break;
            }
            found = next;
        }
        found
    }

    pub(super) fn join(&self, step: impl Into<Step>) -> Self {
        Self([&self.0[..], &[step.into()]].concat())
    }

    /// `None` unless it ends in a key.
    pub(super) fn split_last(&self) -> Option<(Self, &str)> {
        match self.0.split_last()? {
            (Step::Key(key), rest) => Some((Self(rest.to_vec()), key)),
            _ => None,
        }
    }

    /// With `*` for each index.
    pub(super) fn shape(&self) -> String {
        self.format(|_| "*".into())
    }

    fn format(&self, index: fn(&usize) -> String) -> String {
        let steps = self.0.iter().map(|step| match step {
            Step::Key(key) => key.clone(),
            Step::Index(at) => index(at),
        });
        steps.collect::<Vec<_>>().join(".")
    }

    fn get<'a>(&self, root: &'a Value) -> Option<&'a Value> {
        self.0.iter().try_fold(root, |value, step| match step {
            Step::Key(key) => value.get(key),
            Step::Index(index) => value.get(index),
        })
    }

    pub(super) fn get_mut<'a>(&self, root: &'a mut Value) -> Option<&'a mut Value> {
        self.0.iter().try_fold(root, |value, step| match step {
            Step::Key(key) => value.get_mut(key),
            Step::Index(index) => value.get_mut(index),
        })
    }

    pub(super) fn remove(&self, root: &mut Value) -> Option<Value> {
        let (last, rest) = self.0.split_last()?;
        match (Self(rest.to_vec()).get_mut(root)?, last) {
            (Value::Object(fields), Step::Key(key)) => fields.shift_remove(key),
            (Value::Array(items), &Step::Index(at)) => (at < items.len()).then(|| items.remove(at)),
            _ => None,
        }
    }

    pub(super) fn insert(&self, root: &mut Value, value: Value) -> Option<()> {
        let (last, rest) = self.0.split_last()?;
        match (Self(rest.to_vec()).get_mut(root)?, last) {
            (Value::Object(fields), Step::Key(key)) => drop(fields.insert(key.clone(), value)),
            (Value::Array(items), &Step::Index(at)) => items.insert(at.min(items.len()), value),
            _ => return None,
        }
        Some(())
    }

    /// The first such value here or below. An error's path stops short in a flattened struct.
    pub(super) fn find(&self, root: &Value, is_meant: &dyn Fn(&Value) -> bool) -> Option<Self> {
        match self.get(root)? {
            value if is_meant(value) => Some(self.clone()),
            Value::Object(fields) => {
                fields.keys().find_map(|key| self.join(key.as_str()).find(root, is_meant))
            }
            Value::Array(items) => {
                (0..items.len()).find_map(|at| self.join(at).find(root, is_meant))
            }
            _ => None,
        }
    }

    /// The places of such values that differ from this one in their indices at most.
    pub(super) fn alike(&self, root: &Value, is_meant: &dyn Fn(&Value) -> bool) -> Vec<Self> {
        let mut places = vec![Self::default()];
        for step in &self.0 {
            let below = |place: Self| match (step, place.get(root)) {
                (Step::Index(_), Some(Value::Array(items))) => {
                    (0..items.len()).map(|at| place.join(at)).collect()
                }
                _ => vec![place.join(step.clone())],
            };
            places = places.into_iter().flat_map(below).collect();
        }
        places.retain(|place| place.get(root).is_some_and(is_meant));
        places
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.format(usize::to_string))
    }
}
