//! The duplicate-request cache: recent replies to calls that must not run twice.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// These replies are short, so a full cache takes about 50 MB.
pub(super) const CAPACITY: usize = 1 << 17;
pub(super) const ENTRY_BYTES: u64 = 400;
/// After this, the same bytes from the same port are more likely a new client than a retry.
const LIFETIME: Duration = Duration::from_secs(120);
/// Covers the header and the arguments, but little of WRITE's data.
const DIGEST_BYTES: usize = 1024;

/// What a call shares with its retries. The digest tells apart two calls with one XID.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    xid: Option<[u8; 4]>,
    digest: u64,
    peer: SocketAddr,
}

impl Key {
    pub(super) fn new(peer: SocketAddr, call: &[u8]) -> Self {
        let mut hasher = DefaultHasher::new();
        (call.len(), &call[..call.len().min(DIGEST_BYTES)]).hash(&mut hasher);
        Self { xid: call.first_chunk().copied(), digest: hasher.finish(), peer }
    }
}

/// Each thread has its own, since a client's retry comes to the same socket as its call.
pub(super) struct ReplyCache {
    /// Not a hash table, whose growth would stall one call and show up in the client's tail.
    replies: BTreeMap<Key, Box<[u8]>>,
    oldest_first: VecDeque<(Instant, Key)>,
    capacity: usize,
}

impl ReplyCache {
    pub(super) fn new(capacity: usize) -> Self {
        Self { replies: BTreeMap::new(), oldest_first: VecDeque::with_capacity(capacity), capacity }
    }

    pub(super) fn find(&mut self, key: &Key, now: Instant) -> Option<&[u8]> {
        // Only a match starts a sweep, so that an ordinary call after a pause does not pay for one.
        let is_expired = |&(added, _): &(Instant, Key)| now - added > LIFETIME;
        while self.replies.contains_key(key) && self.oldest_first.front().is_some_and(is_expired) {
            self.evict_oldest();
        }
        self.replies.get(key).map(|reply| &**reply)
    }

    /// Adds a key that was not found.
    pub(super) fn insert(&mut self, key: Key, reply: &[u8], now: Instant) {
        if self.oldest_first.len() == self.capacity {
            self.evict_oldest();
        }
        self.replies.insert(key, reply.into());
        self.oldest_first.push_back((now, key));
    }

    pub(super) fn evict_oldest(&mut self) {
        if let Some((_, key)) = self.oldest_first.pop_front() {
            self.replies.remove(&key);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn it_holds_exactly_the_newest_replies_that_have_not_expired() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut cache, mut model, mut now) = (ReplyCache::new(8), Vec::new(), Instant::now());
        for step in 0..20_000u32 {
            now += Duration::from_secs(random.random_range(0..25));
            let [port, xid, argument] = [(); 3].map(|()| random.random_range(0..3u8));
            let key = Key::new(([127, 0, 0, 1], port.into()).into(), &[0, 0, 0, xid, argument]);
            let (call, reply) = ((port, xid, argument), step.to_be_bytes());
            let mut newest = model.iter().rev().take(8);
            let expected = newest.find(|&&(old, added, _)| old == call && now - added <= LIFETIME);
            let found = cache.find(&key, now);
            assert_eq!(found, expected.map(|(_, _, reply): &(_, _, [u8; 4])| &reply[..]));
            if found.is_none() {
                cache.insert(key, &reply, now);
                model.push((call, now, reply));
            }
            assert!(cache.replies.len() <= 8);
        }
    }
}
