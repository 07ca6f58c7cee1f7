//! The replies that wait for one socket.

use std::collections::VecDeque;
use std::io::{self, IoSlice};

use nfsload_rpc::record::{MARK_BYTES, mark};

/// Small enough to stay in the cache while the kernel copies from it.
static ZEROS: [u8; 32 << 10] = [0; 32 << 10];
/// Below this, writing zeros costs less than another slice does.
const MIN_RUN_BYTES: usize = 256;
const MAX_SLICES: usize = 256;

/// Records, with their long runs of zeros left out until they are sent.
#[derive(Default)]
pub(super) struct SendBuffer {
    bytes: Vec<u8>,
    sent: usize,
    runs: VecDeque<Run>,
    unsent_zeros: usize,
}

/// Zeros that go before the byte at `position`.
struct Run {
    position: usize,
    len: usize,
}

impl SendBuffer {
    #[inline]
    pub(super) fn unsent_bytes(&self) -> usize {
        self.stored_bytes() + self.unsent_zeros
    }

    /// What is unsent, apart from runs of zeros.
    #[inline]
    pub(super) fn stored_bytes(&self) -> usize {
        self.bytes.len() - self.sent
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.bytes.capacity()
    }

    /// Starts a record, and returns its position and the buffer to append its message to.
    #[inline]
    pub(super) fn begin(&mut self) -> (usize, &mut Vec<u8>) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(&[0; MARK_BYTES]);
        (start, &mut self.bytes)
    }

    /// Ends the record begun at `start`.
    #[inline]
    pub(super) fn finish(&mut self, start: usize, trailing_zeros: usize) {
        let len = self.bytes.len() - start - MARK_BYTES + trailing_zeros;
        self.bytes[start..start + MARK_BYTES].copy_from_slice(&mark(len).to_be_bytes());
        if trailing_zeros >= MIN_RUN_BYTES {
            self.runs.push_back(Run { position: self.bytes.len(), len: trailing_zeros });
            self.unsent_zeros += trailing_zeros;
        } else if trailing_zeros > 0 {
            self.bytes.extend_from_slice(&ZEROS[..trailing_zeros]);
        }
    }

    /// Takes back the record begun at `start`, and returns its message.
    pub(super) fn take_message(&mut self, start: usize) -> Vec<u8> {
        let message = self.bytes[start + MARK_BYTES..].to_vec();
        self.bytes.truncate(start);
        message
    }

    /// Offers everything to `send`, until that fails.
    pub(super) fn flush(
        &mut self,
        mut send: impl FnMut(&[IoSlice<'_>]) -> io::Result<usize>,
    ) -> io::Result<()> {
        while self.unsent_bytes() > 0 {
            let sent = if self.runs.is_empty() {
                send(&[IoSlice::new(&self.bytes[self.sent..])])
            } else {
                let mut slices = [IoSlice::new(&[]); MAX_SLICES];
                let filled = slices.iter_mut().zip(self.pieces());
                let count = filled.map(|(slice, piece)| *slice = IoSlice::new(piece)).count();
                send(&slices[..count])
            };
            let len = sent.inspect_err(|_| self.drop_sent())?;
            self.advance(len);
        }
        self.drop_sent();
        Ok(())
    }

    fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        let mut position = self.sent;
        let last_position = self.runs.back().map_or(position, |run| run.position);
        let runs = self.runs.iter().flat_map(move |run| {
            let before = &self.bytes[std::mem::replace(&mut position, run.position)..run.position];
            let starts = (0..run.len).step_by(ZEROS.len());
            let zeros = starts.map(|start| &ZEROS[..ZEROS.len().min(run.len - start)]);
            std::iter::once(before).chain(zeros)
        });
        runs.chain([&self.bytes[last_position..]])
    }

    fn advance(&mut self, mut len: usize) {
        while let Some(run) = self.runs.front_mut()
            && len > run.position - self.sent
        {
            len -= run.position - self.sent;
            self.sent = run.position;
            let zeros = len.min(run.len);
            run.len -= zeros;
            self.unsent_zeros -= zeros;
            len -= zeros;
            if run.len == 0 {
                self.runs.pop_front();
            }
        }
        self.sent += len;
    }

    /// Frees what has been sent, once that is at least half, so that moving the rest stays cheap.
    fn drop_sent(&mut self) {
        if self.sent * 2 >= self.bytes.len() {
            self.bytes.drain(..self.sent);
            self.runs.iter_mut().for_each(|run| run.position -= self.sent);
            self.sent = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn the_stream_is_the_same_however_short_the_sends_are(
            steps in vec((1..200usize, prop_oneof![0..600usize, 0..90_000usize], 0..60_000usize), 1..90)
        ) {
            let (mut send_buffer, mut expected, mut stream) = (SendBuffer::default(), vec![], vec![]);
            for (len, zeros, mut room) in steps.into_iter().chain([(1, 0, usize::MAX)]) {
                let (start, buffer) = send_buffer.begin();
                buffer.extend(vec![len as u8; len]);
                send_buffer.finish(start, zeros);
                expected.extend(mark(len + zeros).to_be_bytes());
                expected.extend([vec![len as u8; len], vec![0; zeros]].concat());
                let _ = send_buffer.flush(|slices| {
                    let before = stream.len();
                    for slice in slices {
                        let taken = slice.len().min(room);
                        stream.extend_from_slice(&slice[..taken]);
                        room -= taken;
                    }
                    Some(stream.len() - before).filter(|&len| len > 0).ok_or(io::Error::other("full"))
                });
                prop_assert_eq!(send_buffer.unsent_bytes(), expected.len() - stream.len());
            }
            prop_assert!(stream == expected);
        }
    }
}
