//! Rounds of datagrams against a kernel that refuses what it likes.

use std::{io, slice};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::udp::batch_of;
use crate::driver::udp::{Datagrams, Retry};

/// The datagrams that the kernel would make of `message`.
///
/// # Safety
/// The message must be of the current round.
unsafe fn segment(message: &libc::msghdr) -> Vec<Vec<u8>> {
    // SAFETY: the caller's promise keeps the parts and the control message valid.
    unsafe {
        let mut bytes = Vec::new();
        for part in slice::from_raw_parts(message.msg_iov, message.msg_iovlen as _) {
            bytes.extend_from_slice(slice::from_raw_parts(part.iov_base.cast(), part.iov_len));
        }
        if message.msg_control.is_null() {
            return vec![bytes];
        }
        let size = libc::CMSG_DATA(message.msg_control.cast()).cast::<u16>().read();
        bytes.chunks(size.into()).map(Vec::from).collect()
    }
}

#[test]
fn every_datagram_goes_out_once_whatever_is_refused() {
    let refusals = [
        (libc::EAGAIN, Retry::WhenWritable),
        (libc::ENOBUFS, Retry::AfterBackoff),
        (libc::EINTR, Retry::Now),
    ];
    let (mut datagrams, mut runs) = (Datagrams::default(), 0);
    for seed in 0..40 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let choices = [(100, 0), (60, 40), (40, 0), (0, 0), (120, 8192)];
        let shapes: Vec<_> = (0..20)
            .flat_map(|_| vec![choices[random.random_range(0..5)]; 1 << random.random_range(0..7)])
            .collect();
        let (mut batch, mut expected) = batch_of(&shapes);
        datagrams.load(&mut batch);
        datagrams.segmenting = true;
        let mut taken = Vec::new();
        while !datagrams.is_done() {
            let was_segmenting = datagrams.segmenting;
            let round = datagrams.next_round(random.random_range(1..30)).to_vec();
            for (index, message) in round.iter().enumerate() {
                // SAFETY: no other round has begun.
                let run = unsafe { segment(&message.msg_hdr) };
                assert!(run.len() <= if was_segmenting { 64 } else { 1 });
                let mut refuse =
                    |errno| datagrams.refused(index, io::Error::from_raw_os_error(errno));
                if let Some(&(errno, retry)) = refusals.get(random.random_range(0..8)) {
                    assert_eq!(refuse(errno).unwrap(), retry);
                } else if run.len() > 1 && random.random_ratio(1, 20) {
                    assert_eq!(refuse(libc::EIO).unwrap(), Retry::Now);
                    assert!(!datagrams.segmenting);
                } else {
                    runs += usize::from(run.len() > 1);
                    taken.extend(run);
                }
            }
        }
        taken.sort();
        expected.sort();
        assert!(taken == expected, "seed {seed}");
    }
    assert!(runs > 100);
}

#[test]
fn a_lone_datagram_that_is_too_large_is_not_tried_again() {
    let mut datagrams = Datagrams::default();
    datagrams.load(&mut batch_of(&[(70_000, 0)]).0);
    datagrams.next_round(1);
    assert!(datagrams.refused(0, io::Error::from_raw_os_error(libc::EMSGSIZE)).is_err());
}
