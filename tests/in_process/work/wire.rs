//! Reads calls by the offsets of RFCs 1094, 1813 and 8881. They have no credential, and the
//! built-in server's handles are 32 bytes long.

pub(super) type Handle = [u8; 32];

pub(super) fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(bytes[at..][..4].try_into().unwrap())
}

pub(super) fn long(bytes: &[u8], at: usize) -> u64 {
    u64::from_be_bytes(bytes[at..][..8].try_into().unwrap())
}

pub(super) fn set_word(bytes: &mut [u8], at: usize, value: u32) {
    bytes[at..][..4].copy_from_slice(&value.to_be_bytes());
}

/// A call on a file or a directory.
pub(super) struct Call {
    pub(super) version: u32,
    /// The procedure, or in version 4 the operation after SEQUENCE and PUTFH.
    pub(super) number: u32,
    pub(super) handle: Handle,
    /// Where the arguments after the handle start.
    pub(super) rest_at: usize,
}

pub(super) struct Write<'a> {
    pub(super) offset: u64,
    pub(super) stable: u32,
    pub(super) data: &'a [u8],
}

impl Call {
    pub(super) fn parse(call: &[u8]) -> Option<Self> {
        const SEQUENCE: u32 = 53;
        let (version, procedure) = (word(call, 16), word(call, 20));
        let (number, handle_at, rest_at) = match version {
            _ if procedure == 0 => return None,
            2 => (procedure, 40, 72),
            3 => (procedure, 44, 76),
            _ if word(call, 48) < 3 || word(call, 52) != SEQUENCE => return None,
            _ => (word(call, 128), 96, 132),
        };
        Some(Self { version, number, handle: call[handle_at..][..32].try_into().unwrap(), rest_at })
    }

    pub(super) fn write<'a>(&self, call: &'a [u8]) -> Option<Write<'a>> {
        let at = self.rest_at;
        let (offset_at, stable_at) = match (self.version, self.number) {
            (3, 7) => (at, at + 12),
            (4, 38) => (at + 16, at + 24),
            _ => return None,
        };
        let data = &call[stable_at + 8..][..word(call, stable_at + 4) as usize];
        let (offset, stable) = (long(call, offset_at), word(call, stable_at));
        Some(Write { offset, stable, data })
    }

    /// Its offset and count.
    pub(super) fn commit(&self, call: &[u8]) -> Option<(u64, u32)> {
        matches!((self.version, self.number), (3, 21) | (4, 5))
            .then(|| (long(call, self.rest_at), word(call, self.rest_at + 8)))
    }
}
