//! As much of XDR and RPC as the proxy needs. It trusts both ends to be well formed.

pub(super) const NFS_PROGRAM: u32 = 100_003;
pub(super) const MOUNT_PROGRAM: u32 = 100_005;

pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn take(&mut self, len: usize) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(len);
        self.0 = rest;
        taken
    }

    pub(super) fn word(&mut self) -> u32 {
        u32::from_be_bytes(self.take(4).try_into().expect("four bytes"))
    }

    pub(super) fn opaque(&mut self) -> &'a [u8] {
        let len = self.word() as usize;
        &self.take(len.next_multiple_of(4))[..len]
    }
}

pub(super) fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

pub(super) fn opaque(bytes: &[u8]) -> Vec<u8> {
    let mut out = [&words(&[bytes.len() as u32]), bytes].concat();
    out.resize(out.len().next_multiple_of(4), 0);
    out
}

pub(super) fn word_at(bytes: &[u8], at: usize) -> u32 {
    Reader(&bytes[at..]).word()
}

pub(super) fn set_word(bytes: &mut [u8], at: usize, word: u32) {
    bytes[at..at + 4].copy_from_slice(&word.to_be_bytes());
}

pub struct Call {
    pub(super) xid: u32,
    pub program: u32,
    pub version: u32,
    pub procedure: u32,
    /// The credential and the verifier.
    auth: Vec<u8>,
    pub arguments: Vec<u8>,
}

impl Call {
    pub(super) fn parse(message: &[u8]) -> Call {
        let mut input = Reader(message);
        let [xid, _kind, _rpc_version, program, version, procedure] =
            [(); 6].map(|()| input.word());
        let after_header = input.0;
        for _ in 0..2 {
            let _flavor_and_body = (input.word(), input.opaque());
        }
        let auth = after_header[..after_header.len() - input.0.len()].into();
        Call { xid, program, version, procedure, auth, arguments: input.0.into() }
    }

    pub(super) fn encode(&self, procedure: u32, arguments: &[u8]) -> Vec<u8> {
        let header = words(&[self.xid, 0, 2, self.program, self.version, procedure]);
        [&header, &self.auth, arguments].concat()
    }
}

/// What follows the verifier of an accepted reply: `accept_stat`, and any results.
pub(super) fn accepted_body(reply: &[u8]) -> Option<&[u8]> {
    let mut input = Reader(&reply[8..]);
    (input.word() == 0).then(|| {
        let _verifier = (input.word(), input.opaque());
        input.0
    })
}

pub(super) fn accepted_reply(xid: u32, verifier: &[u8], body: &[u8]) -> Vec<u8> {
    const AUTH_SHORT: u32 = 2;
    let flavor = if verifier.is_empty() { 0 } else { AUTH_SHORT };
    [&words(&[xid, 1, 0, flavor]), &opaque(verifier), body].concat()
}
