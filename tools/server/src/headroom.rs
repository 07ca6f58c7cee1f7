//! Refusing work while the process is short of memory, before an allocation fails or the kernel
//! ends it. The file system's own limit can't do that: buffers and other programs take memory too.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

/// What may be taken between two readings is this share of the spare memory, since costs are only
/// estimates and others take memory meanwhile.
const SHARE: u64 = 8;
const MOST_BETWEEN_READINGS: u64 = 64 << 20;
/// A reading takes some files of `/proc`, so a flood of refused calls shares one.
const REFUSAL_LASTS: Duration = Duration::from_millis(20);

/// What memory is wanted for. The later ones leave less, so that a full server can be emptied.
#[derive(Clone, Copy)]
pub(crate) enum Use {
    Files,
    /// Files in the place of removed ones, whose memory the allocator may have kept.
    FilesAgain,
    /// Buffers and caches.
    Calls,
    Connection,
}

impl Use {
    /// A connection's turn can take 16 MiB of held replies before it is asked about.
    const fn leaves_bytes(self) -> u64 {
        (match self {
            Self::Files => 40,
            Self::FilesAgain => 32,
            Self::Calls => 22,
            Self::Connection => 4,
        }) << 20
    }
}

/// Its clones share the memory. The default refuses nothing.
#[derive(Clone, Default)]
pub(crate) struct Headroom(Option<Arc<Gauge>>);

struct Gauge {
    available_bytes: fn() -> u64,
    /// What any use may take before the next reading.
    granted_bytes: AtomicU64,
    /// The last reading, if it led to a refusal.
    shortage: Mutex<Option<(Instant, u64)>>,
}

impl Headroom {
    pub(crate) fn new(available_bytes: fn() -> u64) -> Self {
        let (granted_bytes, shortage) = Default::default();
        Self(Some(Arc::new(Gauge { available_bytes, granted_bytes, shortage })))
    }

    /// Whether `bytes` more may be used.
    #[inline]
    pub(crate) fn take(&self, bytes: u64, purpose: Use) -> bool {
        let Some(gauge) = self.0.as_ref().filter(|_| bytes > 0) else { return true };
        gauge.granted_bytes.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(bytes)).is_ok()
            || gauge.read(bytes, purpose)
    }
}

impl Gauge {
    #[cold]
    fn read(&self, bytes: u64, purpose: Use) -> bool {
        let mut shortage = self.shortage.lock().unwrap_or_else(PoisonError::into_inner);
        let needed = bytes + purpose.leaves_bytes();
        if shortage.is_some_and(|(at, had)| had < needed && at.elapsed() < REFUSAL_LASTS) {
            return false;
        }
        let available = (self.available_bytes)();
        let spare = available.saturating_sub(bytes + Use::Files.leaves_bytes());
        // Even in a shortage, so that small needs don't each cost a reading.
        let least = if available < needed { 0 } else { 64 << 10 };
        self.granted_bytes.store((spare / SHARE).clamp(least, MOST_BETWEEN_READINGS), Relaxed);
        *shortage = (available < needed).then(|| (Instant::now(), available));
        shortage.is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_stop_while_there_is_room_to_connect_and_to_answer() {
        static AVAILABLE: AtomicU64 = AtomicU64::new(200 << 20);
        let headroom = Headroom::new(|| AVAILABLE.load(Relaxed));
        // Each page really takes twice its estimate.
        while headroom.take(4096, Use::Files) {
            AVAILABLE.fetch_sub(8192, Relaxed);
        }
        assert!((39..=40).contains(&(AVAILABLE.load(Relaxed) >> 20)));
        assert!(headroom.take(1 << 20, Use::Connection) && headroom.take(1 << 20, Use::Calls));
        assert!(!headroom.take(1 << 20, Use::Files));
        AVAILABLE.store(200 << 20, Relaxed);
        std::thread::sleep(REFUSAL_LASTS);
        assert!(headroom.take(1 << 20, Use::Files));
    }
}
