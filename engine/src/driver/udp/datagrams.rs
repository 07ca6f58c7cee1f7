//! A batch of datagrams on its way into the kernel, which may refuse any of them.

use std::ops::Range;
use std::{io, mem};

use crate::buffer::Batch;
use crate::driver::sys::{Plain, iovec};

/// The most segments that every kernel with segmentation offload takes in one message.
const MAX_RUN: usize = 64;
/// A segment must fit the path's MTU, and a full run the 64 KiB of one message.
const MAX_SEGMENT_BYTES: usize = 1000;

#[derive(Default)]
pub(in crate::driver) struct Datagrams {
    batch: Batch,
    /// Point into `batch`, whose bytes stay put when it moves.
    parts: Vec<libc::iovec>,
    datagrams: Vec<Datagram>,
    /// No datagram before this one is waiting.
    first_waiting: usize,
    /// The current round: a message for each run.
    runs: Vec<Run>,
    messages: Vec<libc::mmsghdr>,
    /// Whether small datagrams of one size share a message, for the kernel to cut up.
    pub segmenting: bool,
}

struct Datagram {
    parts: Range<usize>,
    len: usize,
    waiting: bool,
}

struct Run {
    datagrams: Range<usize>,
    control: SegmentSize,
}

/// A `UDP_SEGMENT` control message.
#[repr(C)]
struct SegmentSize {
    header: libc::cmsghdr,
    bytes: u16,
}

/// When to offer refused datagrams again, soonest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::driver) enum Retry {
    Now,
    WhenWritable,
    AfterBackoff,
}

impl Datagrams {
    pub(in crate::driver) fn load(&mut self, batch: &mut Batch) {
        self.clear();
        self.batch.take_from(batch);
        let most = self.batch.max_datagrams();
        self.parts.reserve_exact(self.batch.max_segments() + most);
        self.datagrams.reserve_exact(most);
        self.runs.reserve_exact(most);
        self.messages.reserve_exact(most);

        let mut total_bytes = 0;
        for (head, data, tail) in self.batch.messages(false) {
            let (first_part, parts) = (self.parts.len(), [head, data.map_or(&[], |it| it), tail]);
            self.parts.extend(parts.into_iter().filter(|part| !part.is_empty()).map(iovec));
            let (parts, len) = (first_part..self.parts.len(), parts.map(<[u8]>::len).iter().sum());
            self.datagrams.push(Datagram { parts, len, waiting: true });
            total_bytes += len;
        }
        assert!(total_bytes == self.batch.total_bytes(), "the last datagram was not ended");
    }

    pub(in crate::driver) fn clear(&mut self) {
        self.messages.clear();
        self.runs.clear();
        self.datagrams.clear();
        self.first_waiting = 0;
        self.parts.clear();
        self.batch.clear();
    }

    /// Whether every datagram has been in a round, and none was put back.
    pub(in crate::driver) fn is_done(&self) -> bool {
        self.first_waiting == self.datagrams.len()
    }

    /// At most `limit` messages, which count as sent unless they are put back.
    /// They and their pointers hold until the next round, `load` or `clear`.
    pub(in crate::driver) fn next_round(&mut self, limit: usize) -> &mut [libc::mmsghdr] {
        self.runs.clear();
        while !self.is_done() && self.runs.len() < limit {
            let datagrams = self.run_from(self.first_waiting);
            self.datagrams[datagrams.clone()].iter_mut().for_each(|it| it.waiting = false);
            let later = self.datagrams[datagrams.end..].iter();
            self.first_waiting = datagrams.end + later.take_while(|it| !it.waiting).count();
            let control = SegmentSize::new(self.datagrams[datagrams.start].len as u16);
            self.runs.push(Run { datagrams, control });
        }
        self.messages.clear();
        for run in &mut self.runs {
            let first_part = self.datagrams[run.datagrams.start].parts.start;
            let end_part = self.datagrams[run.datagrams.end - 1].parts.end;
            let mut message = libc::mmsghdr::zeroed();
            message.msg_hdr.msg_iov = self.parts.as_mut_ptr().wrapping_add(first_part);
            message.msg_hdr.msg_iovlen = (end_part - first_part) as _;
            if run.datagrams.len() > 1 {
                message.msg_hdr.msg_control = (&raw mut run.control).cast();
                message.msg_hdr.msg_controllen = size_of::<SegmentSize>() as _;
            }
            self.messages.push(message);
        }
        &mut self.messages
    }

    /// The datagrams that can share a message with `first`. Only the last may be shorter.
    fn run_from(&self, first: usize) -> Range<usize> {
        let len = self.datagrams[first].len;
        if !self.segmenting || len > MAX_SEGMENT_BYTES {
            return first..first + 1;
        }
        let followers = self.datagrams[first..].windows(2).take(MAX_RUN - 1).take_while(|pair| {
            pair[0].len == len && pair[1].waiting && (1..=len).contains(&pair[1].len)
        });
        first..first + 1 + followers.count()
    }

    /// Keeps these messages of the round for a later one.
    pub(in crate::driver) fn put_back(&mut self, messages: Range<usize>) {
        for run in &self.runs[messages] {
            self.datagrams[run.datagrams.clone()].iter_mut().for_each(|it| it.waiting = true);
            self.first_waiting = self.first_waiting.min(run.datagrams.start);
        }
    }

    /// Puts back a message that failed with `error`, unless that ends the connection.
    pub(in crate::driver) fn refused(
        &mut self,
        message: usize,
        error: io::Error,
    ) -> io::Result<Retry> {
        self.put_back(message..message + 1);
        match error.raw_os_error() {
            Some(libc::EINTR) => Ok(Retry::Now),
            Some(libc::EAGAIN) => Ok(Retry::WhenWritable),
            Some(libc::ENOBUFS | libc::ENOMEM) => Ok(Retry::AfterBackoff),
            // The route or its device can't segment.
            Some(libc::EIO | libc::EINVAL | libc::EMSGSIZE | libc::EOPNOTSUPP)
                if self.runs[message].datagrams.len() > 1 =>
            {
                self.segmenting = false;
                Ok(Retry::Now)
            }
            _ => Err(error),
        }
    }
}

impl SegmentSize {
    fn new(bytes: u16) -> Self {
        let mut header = libc::cmsghdr::zeroed();
        header.cmsg_len = (mem::offset_of!(Self, bytes) + size_of::<u16>()) as _;
        (header.cmsg_level, header.cmsg_type) = (libc::SOL_UDP, libc::UDP_SEGMENT);
        Self { header, bytes }
    }
}
