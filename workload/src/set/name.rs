/// A file's name, built without allocating.
#[derive(Clone)]
pub(crate) struct NameBuffer {
    bytes: [u8; 255],
    len: usize,
}

impl NameBuffer {
    pub(crate) const EMPTY: Self = Self { bytes: [0; 255], len: 0 };

    pub(crate) fn set_text(&mut self, text: &[u8]) {
        self.len = text.len();
        self.bytes[..self.len].copy_from_slice(text);
    }

    /// A letter and eight hexadecimal digits.
    #[inline]
    pub(crate) fn set_numbered(&mut self, letter: u8, number: u32) {
        self.bytes[0] = letter;
        self.bytes[1..9].copy_from_slice(&hex(number));
        self.len = 9;
    }

    pub(crate) fn push_number(&mut self, number: u32) {
        self.bytes[self.len..][..8].copy_from_slice(&hex(number));
        self.len += 8;
    }

    /// Up to 15 letters that `noise` decides, then the number, which keeps the name unique.
    pub(crate) fn set_random(&mut self, noise: u64, number: u32) {
        let letters = 1 + (noise % 15) as usize;
        for (position, letter) in self.bytes[..letters].iter_mut().enumerate() {
            *letter = b'a' + (noise.rotate_right(4 * position as u32 + 4) & 0xff) as u8 % 26;
        }
        self.bytes[letters..letters + 8].copy_from_slice(&hex(number));
        self.len = letters + 8;
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

#[inline]
fn hex(number: u32) -> [u8; 8] {
    std::array::from_fn(|digit| b"0123456789abcdef"[(number >> (28 - 4 * digit)) as usize & 15])
}
