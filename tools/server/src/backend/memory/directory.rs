//! The names in a directory.

use std::collections::BTreeMap;
use std::sync::Arc;

/// Cookies 1 and 2 are those of `.` and `..`.
const FIRST_COOKIE: u64 = 3;

/// A cookie is never used twice, so a listing can resume after a name that has since gone.
pub(super) struct Directory {
    pub parent: u64,
    by_name: BTreeMap<Arc<[u8]>, Slot>,
    by_cookie: BTreeMap<u64, (Arc<[u8]>, u64)>,
    next_cookie: u64,
}

struct Slot {
    cookie: u64,
    id: u64,
}

impl Directory {
    pub(super) fn new(parent: u64) -> Self {
        let (by_name, by_cookie) = Default::default();
        Self { parent, by_name, by_cookie, next_cookie: FIRST_COOKIE }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.by_name.is_empty()
    }

    pub(super) fn get(&self, name: &[u8]) -> Option<u64> {
        self.by_name.get(name).map(|slot| slot.id)
    }

    /// Adds a name that is not there.
    pub(super) fn insert(&mut self, name: &[u8], id: u64) {
        let name: Arc<[u8]> = name.into();
        self.by_name.insert(name.clone(), Slot { cookie: self.next_cookie, id });
        self.by_cookie.insert(self.next_cookie, (name, id));
        self.next_cookie += 1;
    }

    pub(super) fn remove(&mut self, name: &[u8]) {
        if let Some(slot) = self.by_name.remove(name) {
            self.by_cookie.remove(&slot.cookie);
        }
    }

    /// The cookie, name and inode of each entry after `cookie`, if that was ever given out.
    pub(super) fn after(
        &self,
        own_id: u64,
        cookie: u64,
    ) -> Option<impl Iterator<Item = (u64, &[u8], u64)>> {
        (cookie < self.next_cookie).then(|| {
            let dots = [(1, &b"."[..], own_id), (2, &b".."[..], self.parent)];
            let names = self.by_cookie.range(cookie + 1..);
            let names = names.map(|(&cookie, (name, id))| (cookie, &**name, *id));
            dots.into_iter().filter(move |dot| dot.0 > cookie).chain(names)
        })
    }
}
