//! A place in a JSON value.

use serde_json::Value;
use serde_path_to_error::Segment;

use self::Step::{Index, Key};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Path(Vec<Step>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Step {
    Key(String),
    Index(usize),
}

impl Path {
    /// As much of an error's path as `root` has.
    pub(super) fn within(root: &Value, path: &serde_path_to_error::Path) -> Self {
        let mut found = Self::default();
        for segment in path {
            let next = match segment {
                Segment::Seq { index } => found.join(Index(*index)),
                Segment::Map { key } | Segment::Enum { variant: key } => {
                    found.join(Key(key.clone()))
                }
                Segment::Unknown => break,
            };
            if next.get(root).is_none() {
                break;
            }
            found = next;
        }
        found
    }

    pub(super) fn join(&self, step: Step) -> Self {
        Self([&self.0[..], &[step]].concat())
    }

    /// `None` unless it ends in a key.
    pub(super) fn split_last(&self) -> Option<(Self, &str)> {
        match self.0.split_last()? {
            (Key(key), rest) => Some((Self(rest.to_vec()), key)),
            _ => None,
        }
    }

    /// Such as `points.0.client`.
    pub(super) fn place(&self) -> String {
        self.format(usize::to_string)
    }

    /// With `*` for each index.
    pub(super) fn shape(&self) -> String {
        self.format(|_| "*".into())
    }

    fn format(&self, index: fn(&usize) -> String) -> String {
        let steps = self.0.iter().map(|step| match step {
            Key(key) => key.clone(),
            Index(at) => index(at),
        });
        steps.collect::<Vec<_>>().join(".")
    }

    fn get<'a>(&self, root: &'a Value) -> Option<&'a Value> {
        self.0.iter().try_fold(root, |value, step| match step {
            Key(key) => value.get(key),
            Index(index) => value.get(index),
        })
    }

    pub(super) fn get_mut<'a>(&self, root: &'a mut Value) -> Option<&'a mut Value> {
        self.0.iter().try_fold(root, |value, step| match step {
            Key(key) => value.get_mut(key),
            Index(index) => value.get_mut(index),
        })
    }

    pub(super) fn remove(&self, root: &mut Value) -> Option<Value> {
        let (last, rest) = self.0.split_last()?;
        match (Self(rest.to_vec()).get_mut(root)?, last) {
            (Value::Object(fields), Key(key)) => fields.shift_remove(key),
            (Value::Array(items), &Index(at)) => (at < items.len()).then(|| items.remove(at)),
            _ => None,
        }
    }

    pub(super) fn insert(&self, root: &mut Value, value: Value) -> Option<()> {
        let (last, rest) = self.0.split_last()?;
        match (Self(rest.to_vec()).get_mut(root)?, last) {
            (Value::Object(fields), Key(key)) => drop(fields.insert(key.clone(), value)),
            (Value::Array(items), &Index(at)) => items.insert(at.min(items.len()), value),
            _ => return None,
        }
        Some(())
    }

    /// The first such value here or below. An error's path stops short in a flattened struct.
    pub(super) fn find(&self, root: &Value, is_meant: &dyn Fn(&Value) -> bool) -> Option<Self> {
        match self.get(root)? {
            value if is_meant(value) => Some(self.clone()),
            Value::Object(fields) => {
                fields.keys().find_map(|key| self.join(Key(key.clone())).find(root, is_meant))
            }
            Value::Array(items) => {
                (0..items.len()).find_map(|at| self.join(Index(at)).find(root, is_meant))
            }
            _ => None,
        }
    }

    /// The places of such values that differ from this one in their indices at most.
    pub(super) fn alike(&self, root: &Value, is_meant: &dyn Fn(&Value) -> bool) -> Vec<Self> {
        let mut places = vec![Self::default()];
        for step in &self.0 {
            let below = |place: Self| match (step, place.get(root)) {
                (Index(_), Some(Value::Array(items))) => {
                    (0..items.len()).map(|at| place.join(Index(at))).collect()
                }
                _ => vec![place.join(step.clone())],
            };
            places = places.into_iter().flat_map(below).collect();
        }
        places.retain(|place| place.get(root).is_some_and(is_meant));
        places
    }
}
