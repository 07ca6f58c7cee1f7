//! A regular file's data, in each of its mirrors.

use std::collections::BTreeMap;

use super::pages::Pages;

#[derive(Default)]
pub(super) struct Contents {
    /// The first mirror, which the metadata server reads too.
    pub first: Pages,
    /// None until a data server writes. Before that, every mirror reads as the first.
    pub scattered: Option<Box<Scattered>>,
}

pub(super) struct Scattered {
    pub other_mirrors: Vec<Pages>,
    /// Where the data servers' writes end, which the file's size may not show yet.
    pub end: u64,
    /// By data server.
    pub unstable_bytes: BTreeMap<usize, u64>,
}

impl Contents {
    fn mirrors(&self) -> impl Iterator<Item = &Pages> {
        let others = self.scattered.iter().flat_map(|it| &it.other_mirrors);
        std::iter::once(&self.first).chain(others)
    }

    pub(super) fn mirrors_mut(&mut self) -> impl Iterator<Item = &mut Pages> {
        let others = self.scattered.iter_mut().flat_map(|it| &mut it.other_mirrors);
        std::iter::once(&mut self.first).chain(others)
    }

    pub(super) fn mirror(&self, index: usize) -> &Pages {
        self.mirrors().nth(index).unwrap_or(&self.first)
    }

    pub(super) fn scatter(&mut self, mirrors: usize) -> &mut Scattered {
        self.scattered.get_or_insert_with(|| {
            let other_mirrors = (1..mirrors).map(|_| self.first.clone()).collect();
            Box::new(Scattered { other_mirrors, end: 0, unstable_bytes: BTreeMap::new() })
        })
    }

    pub(super) fn scattered_end(&self) -> u64 {
        self.scattered.as_ref().map_or(0, |it| it.end)
    }

    pub(super) fn used_bytes(&self) -> u64 {
        self.mirrors().map(Pages::used_bytes).sum()
    }

    /// How much a write to every mirror would add to [`Self::used_bytes`].
    pub(super) fn growth_bytes(&self, offset: u64, len: usize) -> u64 {
        self.mirrors().map(|pages| pages.growth_bytes(offset, len)).sum()
    }

    pub(super) fn write(&mut self, offset: u64, data: &[u8]) {
        self.mirrors_mut().for_each(|pages| pages.write(offset, data));
    }

    pub(super) fn truncate(&mut self, size: u64) {
        self.mirrors_mut().for_each(|pages| pages.truncate(size));
        if let Some(scattered) = &mut self.scattered {
            scattered.end = scattered.end.min(size);
        }
    }
}
