//! Zeroed, page-aligned memory that is not resident until it is touched.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::{Deref, DerefMut};

use memmap2::{Advice, MmapMut, MmapOptions};

/// A private mapping. Its address is stable, so the kernel may hold it while the owner moves.
#[derive(Debug, Default)]
pub(crate) struct Pages {
    /// `None` if empty, since an empty mapping would count against `vm.max_map_count`.
    map: Option<MmapMut>,
    start: *mut u8,
}

impl Pages {
    pub(crate) fn new(len: usize) -> Self {
        // A huge page would make 2 MiB resident for the first byte.
        Self::advised(len, &[Advice::NoHugePage])
    }

    /// For memory that is pinned whole. Huge pages spare the card translations.
    pub(crate) fn for_a_card(len: usize) -> Self {
        Self::advised(len, &[Advice::HugePage, Advice::DontFork])
    }

    fn advised(len: usize, advice: &[Advice]) -> Self {
        if len == 0 {
            return Self::default();
        }
        let Ok(mut map) = MmapOptions::new().len(len).no_reserve_swap().map_anon() else {
            handle_alloc_error(Layout::array::<u8>(len).unwrap_or(Layout::new::<u8>()));
        };
        // A kernel without huge pages refuses.
        advice.iter().for_each(|&advice| _ = map.advise(advice));
        Self { start: map.as_mut_ptr(), map: Some(map) }
    }

    /// The address, without borrowing bytes that the kernel may be writing.
    pub(crate) fn start(&self) -> *mut u8 {
        self.start
    }
}

impl Deref for Pages {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.map.as_deref().unwrap_or_default()
    }
}

impl DerefMut for Pages {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.map.as_deref_mut().unwrap_or_default()
    }
}
