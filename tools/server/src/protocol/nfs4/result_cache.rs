//! The null back end's longer results, encoded when first asked for and then copied.

use super::error::OpResult;
use crate::output::Output;

/// A client asks for only a few different results.
const CAPACITY: usize = 32;

/// The attributes that were asked for and the minor version, and for a listing the limit on its size.
type Key = ((u128, u32), Option<u32>);

/// Each thread has its own.
#[derive(Clone, Default)]
pub(crate) struct ResultCache(Vec<(Key, Vec<u8>)>);

impl ResultCache {
    #[inline(always)]
    pub(super) fn write(
        &mut self,
        key: Key,
        out: &mut Output<'_>,
        encode: impl FnOnce(&mut Output<'_>) -> OpResult,
    ) -> OpResult {
        match self.0.iter().find(|known| known.0 == key) {
            Some((_, bytes)) => _ = out.bytes(bytes),
            None => self.insert(key, out, encode)?,
        }
        Ok(())
    }

    #[cold]
    fn insert(
        &mut self,
        key: Key,
        out: &mut Output<'_>,
        encode: impl FnOnce(&mut Output<'_>) -> OpResult,
    ) -> OpResult {
        let start = out.position();
        encode(out)?;
        if self.0.len() == CAPACITY {
            self.0.clear();
        }
        self.0.push((key, out.since(start).to_vec()));
        Ok(())
    }
}
