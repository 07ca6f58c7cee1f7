//! A released struct keeps its map by [`Op`], and beside it one for the operations that came later.
//! The two are stored as one.

use std::collections::BTreeMap;

use super::{Op, Operation};

pub fn join<'a, V>(
    by_op: &'a BTreeMap<Op, V>,
    later: &'a BTreeMap<Operation, V>,
) -> impl Iterator<Item = (Operation, &'a V)> {
    let by_op = by_op.iter().map(|(&op, value)| (op.into(), value));
    by_op.chain(later.iter().map(|(&operation, value)| (operation, value)))
}

pub fn split<V>(mut all: BTreeMap<Operation, V>) -> (BTreeMap<Op, V>, BTreeMap<Operation, V>) {
    let taken = Op::ALL.into_iter().filter_map(|op| Some((op, all.remove(&op.into())?)));
    (taken.collect(), all)
}

/// Declares a struct, and a private `Stored` whose `serialize` and `deserialize` are those that
/// serde derives for it. Its own impls can then join and split its maps around those.
///
/// `#[serde(remote = "Self")]` would make them public, and have them hide the traits' methods.
#[doc(hidden)]
#[macro_export]
macro_rules! with_stored_form {
    (
        #[serde $options:tt]
        $(#[$meta:meta])*
        pub struct $name:ident {
            $($(#[doc = $doc:literal])* $(#[serde $serde:tt])* $vis:vis $field:ident: $type:ty,)*
        }
    ) => {
        $(#[$meta])*
        pub struct $name {
            $($(#[doc = $doc])* $vis $field: $type,)*
        }

        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde $options]
        struct Stored {
            $($(#[serde $serde])* $field: $type,)*
        }
    };
}
