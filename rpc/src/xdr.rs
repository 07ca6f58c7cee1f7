//! XDR (RFC 4506), without allocation.

/// The bytes are not what the protocol says they must be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the message is cut short or malformed")]
pub struct Malformed;

/// `len` rounded up to XDR's four-byte unit.
#[inline]
pub const fn padded(len: usize) -> usize {
    len.next_multiple_of(4)
}

/// The word at a constant offset, whose bounds check is compiled away.
#[inline]
pub(crate) fn u32_at<const N: usize>(bytes: &[u8; N], at: usize) -> u32 {
    u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

/// Writes items into a buffer, and panics if the caller made that too small.
pub struct Encoder<'a> {
    buffer: &'a mut [u8],
    position: usize,
}

impl<'a> Encoder<'a> {
    #[inline]
    pub fn new(buffer: &'a mut [u8]) -> Self {
        Self { buffer, position: 0 }
    }

    /// How many bytes have been written.
    #[inline]
    pub fn position(&self) -> usize {
        self.position
    }

    /// The next `len` bytes, for the caller to fill.
    #[inline]
    pub fn reserve(&mut self, len: usize) -> &mut [u8] {
        let start = self.position;
        self.position += len;
        &mut self.buffer[start..start + len]
    }

    #[inline]
    pub fn u32(&mut self, value: u32) -> &mut Self {
        self.reserve(4).copy_from_slice(&value.to_be_bytes());
        self
    }

    #[inline]
    pub fn u64(&mut self, value: u64) -> &mut Self {
        self.reserve(8).copy_from_slice(&value.to_be_bytes());
        self
    }

    #[inline]
    pub fn bool(&mut self, value: bool) -> &mut Self {
        self.u32(value.into())
    }

    /// Fixed-length opaque data.
    #[inline]
    pub fn fixed(&mut self, bytes: &[u8]) -> &mut Self {
        let room = self.reserve(padded(bytes.len()));
        if let Some(last_word) = room.last_chunk_mut::<4>() {
            *last_word = [0; 4];
        }
        room[..bytes.len()].copy_from_slice(bytes);
        self
    }

    /// Variable-length opaque data, or a string.
    #[inline]
    pub fn opaque(&mut self, bytes: &[u8]) -> &mut Self {
        self.u32(bytes.len() as u32).fixed(bytes)
    }

    /// Replaces the word written at `position`.
    #[inline]
    pub fn patch(&mut self, position: usize, value: u32) {
        self.buffer[position..position + 4].copy_from_slice(&value.to_be_bytes());
    }
}

/// Reads items from a message, of which only the head may be at hand.
#[derive(Debug, Clone)]
pub struct Decoder<'a> {
    rest: &'a [u8],
    skipped: usize,
}

impl<'a> Decoder<'a> {
    #[inline]
    pub fn new(message: &'a [u8]) -> Self {
        Self::with_skipped(message, 0)
    }

    /// A message whose last `skipped` bytes arrived but were not kept.
    #[inline]
    pub fn with_skipped(head: &'a [u8], skipped: usize) -> Self {
        Self { rest: head, skipped }
    }

    /// The bytes at hand that have not been read.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    #[inline]
    pub(crate) fn is_whole(&self) -> bool {
        self.skipped == 0
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<&'a [u8; N], Malformed> {
        let (array, rest) = self.rest.split_first_chunk().ok_or(Malformed)?;
        self.rest = rest;
        Ok(array)
    }

    #[inline]
    pub fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().map(|word| u32::from_be_bytes(*word))
    }

    #[inline]
    pub fn u64(&mut self) -> Result<u64, Malformed> {
        self.array().map(|words| u64::from_be_bytes(*words))
    }

    #[inline]
    pub fn bool(&mut self) -> Result<bool, Malformed> {
        match self.u32()? {
            0 => Ok(false),
            1 => Ok(true),
            _ => Err(Malformed),
        }
    }

    /// Fixed-length opaque data.
    #[inline]
    pub fn fixed(&mut self, len: usize) -> Result<&'a [u8], Malformed> {
        let (bytes, rest) = self.rest.split_at_checked(padded(len)).ok_or(Malformed)?;
        self.rest = rest;
        Ok(&bytes[..len])
    }

    /// Variable-length opaque data, or a string, of at most `limit` bytes.
    #[inline]
    pub fn opaque(&mut self, limit: usize) -> Result<&'a [u8], Malformed> {
        match self.u32()? as usize {
            len if len <= limit => self.fixed(len),
            _ => Err(Malformed),
        }
    }

    /// Opaque data that ends the message: its length, and as much of it as was kept.
    #[inline]
    pub fn trailing_opaque(&mut self) -> Result<(u32, &'a [u8]), Malformed> {
        let len = self.u32()?;
        if len as usize > self.rest.len() + self.skipped {
            return Err(Malformed);
        }
        let kept = std::mem::take(&mut self.rest);
        Ok((len, &kept[..kept.len().min(len as usize)]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn opaque_data_is_padded_with_zeros() {
        let mut buffer = [0xff; 12];
        Encoder::new(&mut buffer).opaque(b"hello");
        assert_eq!(&buffer, b"\0\0\0\x05hello\0\0\0");
        assert_eq!(Decoder::new(&buffer).opaque(5), Ok(&b"hello"[..]));
        assert_eq!(Decoder::new(&buffer).opaque(4), Err(Malformed));
        assert_eq!(Decoder::new(&buffer[..11]).opaque(5), Err(Malformed));
    }

    #[test]
    fn trailing_data_must_have_arrived_even_if_it_was_not_kept() {
        let head = b"\0\0\0\x08ab";
        assert_eq!(Decoder::with_skipped(head, 6).trailing_opaque(), Ok((8, &b"ab"[..])));
        assert_eq!(Decoder::with_skipped(head, 5).trailing_opaque(), Err(Malformed));
    }
}
