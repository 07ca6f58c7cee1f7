//! Other handles in place of the server's.

use std::collections::HashMap;

use super::{Injector, Quirk};

const MAX_BYTES: usize = 64;

#[derive(Default)]
pub(super) struct Handles {
    aliases: HashMap<Vec<u8>, Vec<u8>>,
    /// By alias. `None` is stale.
    originals: HashMap<Vec<u8>, Option<Vec<u8>>>,
}

impl Handles {
    pub(super) fn alias(&mut self, original: &[u8], injector: &Injector<Quirk>) -> Vec<u8> {
        let alias = self.aliases.entry(original.into()).or_insert_with(|| {
            // The shortest lengths run out.
            let lengths = self.originals.len() % MAX_BYTES + 1..;
            let mut candidates = lengths.map(|len| injector.bytes(len));
            let alias = candidates.find(|alias| !self.originals.contains_key(alias)).unwrap();
            self.originals.insert(alias.clone(), Some(original.into()));
            alias
        });
        alias.clone()
    }

    /// `None` if it is stale. What is no alias, such as the export's root, stands for itself.
    pub(super) fn original<'a>(&'a self, handle: &'a [u8]) -> Option<&'a [u8]> {
        self.originals.get(handle).map_or(Some(handle), Option::as_deref)
    }

    pub(super) fn forget(&mut self) {
        self.aliases.clear();
        self.originals.values_mut().for_each(|original| *original = None);
    }
}
