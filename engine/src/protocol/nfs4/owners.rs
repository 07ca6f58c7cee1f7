//! Open owners and lock owners.
//!
//! NFSv4.0 lets an owner have one call at a time. So each open has an owner to itself, from its OPEN
//! until its CLOSE, and no call waits for another's. An owner whose call fails is not used again, since
//! servers differ on whether that counts in its sequence.

use nfsload_rpc::nfs41;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Owner {
    name: [u8; 4],
    /// What its next call carries.
    pub(super) sequence: u32,
}

impl Owner {
    pub(super) fn of(&self, client: u64) -> nfs41::Owner<'_> {
        nfs41::Owner { client, name: &self.name, sequence: self.sequence }
    }

    pub(super) fn number(self) -> u32 {
        u32::from_be_bytes(self.name)
    }

    pub(super) fn is_new(self) -> bool {
        self.sequence == 0
    }

    pub(super) fn advance(&mut self) {
        self.sequence = self.sequence.wrapping_add(1);
    }
}

pub(super) struct Owners {
    /// The server knows these, so their next OPEN needs no confirming.
    idle: Vec<Owner>,
    made: u32,
}

impl Owners {
    pub(super) fn new(most_idle: usize) -> Self {
        Self { idle: Vec::with_capacity(most_idle), made: 0 }
    }

    pub(super) fn take(&mut self) -> Owner {
        self.idle.pop().unwrap_or_else(|| self.make())
    }

    pub(super) fn make(&mut self) -> Owner {
        self.made = self.made.wrapping_add(1);
        Owner { name: self.made.to_be_bytes(), sequence: 0 }
    }

    pub(super) fn give_back(&mut self, owner: Owner) {
        if self.idle.len() < self.idle.capacity() {
            self.idle.push(owner);
        }
    }
}
