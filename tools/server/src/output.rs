//! A reply being written.

/// XDR appended to a growing buffer, then a run of zeros that is only counted.
pub(crate) struct Output<'a> {
    buffer: &'a mut Vec<u8>,
    trailing_zeros: usize,
}

impl<'a> Output<'a> {
    #[inline]
    pub(crate) fn new(buffer: &'a mut Vec<u8>) -> Self {
        Self { buffer, trailing_zeros: 0 }
    }

    #[inline]
    pub(crate) fn position(&self) -> usize {
        self.buffer.len()
    }

    /// Takes back everything after `position`.
    pub(crate) fn rewind(&mut self, position: usize) {
        self.buffer.truncate(position);
        self.trailing_zeros = 0;
    }

    /// What was written from `position` on, without the trailing zeros.
    pub(crate) fn since(&self, position: usize) -> &[u8] {
        &self.buffer[position..]
    }

    /// Bytes as they are, with no length and no padding.
    #[inline]
    pub(crate) fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.buffer.extend_from_slice(bytes);
        self
    }

    #[inline]
    pub(crate) fn zeros(&mut self, len: usize) -> &mut Self {
        self.buffer.resize(self.buffer.len() + len, 0);
        self
    }

    #[inline]
    pub(crate) fn u32(&mut self, value: u32) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    #[inline]
    pub(crate) fn u64(&mut self, value: u64) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    #[inline]
    pub(crate) fn bool(&mut self, value: bool) -> &mut Self {
        self.u32(value.into())
    }

    pub(crate) fn opaque(&mut self, bytes: &[u8]) -> &mut Self {
        self.u32(bytes.len() as u32).bytes(bytes).zeros(padding(bytes.len()))
    }

    /// An opaque whose body is whole words of XDR.
    pub(crate) fn nested(&mut self, body: impl FnOnce(&mut Self)) -> &mut Self {
        let start = self.u32(0).position();
        body(self);
        self.patch(start - 4, (self.position() - start) as u32);
        self
    }

    /// Replaces the word that starts `distance` bytes before the end.
    #[inline]
    pub(crate) fn patch_back(&mut self, distance: usize, value: u32) -> &mut Self {
        self.patch(self.buffer.len() - distance, value);
        self
    }

    #[inline]
    pub(crate) fn patch(&mut self, position: usize, value: u32) {
        self.buffer[position..position + 4].copy_from_slice(&value.to_be_bytes());
    }

    /// Adds zeros that whoever sends the reply supplies. Only more of them may follow.
    #[inline]
    pub(crate) fn end_with_zeros(&mut self, len: usize) {
        self.trailing_zeros += len;
    }

    /// Writes the trailing zeros after all, so that anything may follow. Returns the position.
    #[inline]
    pub(crate) fn flush_zeros(&mut self) -> usize {
        if self.trailing_zeros > 0 {
            let len = std::mem::take(&mut self.trailing_zeros);
            self.zeros(len);
        }
        self.position()
    }

    #[inline]
    pub(crate) fn trailing_zeros(&self) -> usize {
        self.trailing_zeros
    }
}

/// The zeros that XDR puts after `len` bytes.
#[inline]
pub(crate) fn padding(len: usize) -> usize {
    nfsload_rpc::xdr::padded(len) - len
}
