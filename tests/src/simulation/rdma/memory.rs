//! The client's registered memory, which may be reached only as it was registered.

use std::net::IpAddr;
use std::ops::Range;

use nfsload_engine::internals::verbs::{Access, Sge};

/// A key, an address and a length.
pub(super) type Place = (u32, u64, usize);

/// A key is an index.
#[derive(Default)]
pub(super) struct Memory(Vec<Option<(IpAddr, Range<u64>, Access)>>);

impl Memory {
    /// The key, and whether it is new.
    pub(super) fn register(
        &mut self,
        peer: IpAddr,
        memory: Range<u64>,
        access: Access,
    ) -> (u32, bool) {
        for (_, other, allowed) in self.0.iter().flatten() {
            let overlaps = other.start < memory.end && memory.start < other.end;
            assert!(!overlaps || *allowed == access, "memory is open to two kinds of access");
        }
        let region = Some((peer, memory, access));
        let known = self.0.iter().position(|it| *it == region);
        self.0.extend(known.is_none().then_some(region));
        (known.unwrap_or(self.0.len() - 1) as u32, known.is_none())
    }

    pub(super) fn deregister(&mut self, memory: &Range<u64>) {
        self.0.iter_mut().for_each(|region| _ = region.take_if(|it| it.1 == *memory));
    }

    fn check(&self, peer: IpAddr, access: Access, (key, start, len): Place) {
        let (owner, memory, allowed) = self.0[key as usize].as_ref().expect("it is registered");
        assert!(memory.start <= start && start + len as u64 <= memory.end, "out of bounds");
        assert_eq!((*owner, *allowed), (peer, access));
    }

    pub(super) fn read(&self, peer: IpAddr, place: Place) -> &[u8] {
        assert!(place.2 > 0, "a segment is empty");
        self.check(peer, Access::RemoteRead, place);
        // SAFETY: it is registered, and so allocated.
        unsafe { std::slice::from_raw_parts(place.1 as *const u8, place.2) }
    }

    pub(super) fn gather(&self, peer: IpAddr, elements: &[Sge]) -> Vec<u8> {
        let read = |it: &Sge| self.read(peer, (it.lkey, it.addr, it.length as usize));
        elements.iter().map(read).collect::<Vec<_>>().concat()
    }

    pub(super) fn write(&self, peer: IpAddr, access: Access, place: Place, bytes: &[u8]) {
        assert!(bytes.len() <= place.2, "a chunk is too short");
        self.check(peer, access, place);
        // SAFETY: it is registered for writing, and the client has offered it.
        unsafe { (place.1 as *mut u8).copy_from(bytes.as_ptr(), bytes.len()) };
    }
}
