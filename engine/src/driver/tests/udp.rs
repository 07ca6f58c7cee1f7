//! Both drivers over UDP.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::net::{SocketAddr, UdpSocket};
use std::time::Instant;

use nfsload_rpc::Transport;
use socket2::SockRef;

use super::MS;
use super::rig::{Log, PATIENCE, Rig, Seen, on_every_variant, skip};
use crate::buffer::{Batch, DataPool};
use crate::driver::udp::size_receive_buffer;
use crate::driver::{DriverConfig, LinkId};
use crate::socket::{Endpoint, ReservedPorts, reserved_ports};

const LOOPBACK: &str = "127.0.0.1:0";

fn over_udp(links: usize, depth: usize, test: impl Fn(Rig)) {
    // Discarding is asked for, to show that it cuts no datagram short.
    let transport = Transport::Udp;
    on_every_variant(
        DriverConfig {
            links,
            transport,
            depth,
            discard_reads: true,
            spin: false,
            extras: Default::default(),
        },
        test,
    );
}

fn peer_at(address: &str) -> UdpSocket {
    let peer = UdpSocket::bind(address).unwrap();
    peer.set_read_timeout(Some(PATIENCE)).unwrap();
    size_receive_buffer(&SockRef::from(&peer), 64).unwrap();
    peer
}

fn connect(rig: &mut Rig, link: LinkId, peer: &UdpSocket) {
    rig.log.links[link] = Seen::default();
    let endpoint = Endpoint::new(peer.local_addr().unwrap(), None);
    rig.driver.connect(link, &endpoint).unwrap();
    rig.until(|log| log.links[link].connected);
}

/// Connects link 0 to a new peer, and that back to the link.
fn pair(rig: &mut Rig, address: &str) -> UdpSocket {
    let peer = peer_at(address);
    connect(rig, 0, &peer);
    send(rig, 0, &[(1, 0)]);
    until_sent(rig, 1);
    peer.connect(receive(&peer).1).unwrap();
    rig.log.links[0].sent = 0;
    peer
}

/// A datagram for each pair of inline and pooled lengths, and their bytes.
pub(super) fn batch_of(shapes: &[(usize, usize)]) -> (Batch, Vec<Vec<u8>>) {
    let inline_bytes = shapes.iter().map(|shape| shape.0).sum();
    let (mut batch, mut datagrams) = (Batch::new(inline_bytes, shapes.len()), Vec::new());
    let mut pool = None;
    for (number, &(inline, pooled)) in (0u16..).zip(shapes) {
        let mut bytes: Vec<u8> = number.to_le_bytes().into_iter().cycle().take(inline).collect();
        batch.spare()[..inline].copy_from_slice(&bytes);
        batch.advance(inline);
        if pooled > 0 {
            let data = pool.get_or_insert_with(|| DataPool::new(1 << 16, 1)).take(pooled);
            bytes.extend_from_slice(&data);
            batch.push_pooled(data);
        }
        batch.end_datagram();
        datagrams.push(bytes);
    }
    (batch, datagrams)
}

fn send(rig: &mut Rig, link: LinkId, shapes: &[(usize, usize)]) -> Vec<Vec<u8>> {
    let (mut batch, datagrams) = batch_of(shapes);
    rig.driver.send(link, &mut batch);
    assert!(batch.is_empty());
    datagrams
}

/// A turn may sleep through a `sent` that is not awaited, so such turns are kept short.
fn until_sent(rig: &mut Rig, batches: usize) {
    let done = |log: &Log| log.links.iter().all(|seen| seen.sent == batches);
    let deadline = Instant::now() + PATIENCE;
    while !rig.log.awaits_sent && !done(&rig.log) {
        rig.pass(MS);
        assert!(Instant::now() < deadline, "the driver is stuck");
    }
    rig.until(done);
}

fn receive(peer: &UdpSocket) -> (Vec<u8>, SocketAddr) {
    let mut bytes = [0; 1 << 16];
    loop {
        match peer.recv_from(&mut bytes) {
            Ok((len, from)) => return (bytes[..len].to_vec(), from),
            // The ring's completions interrupt this thread.
            Err(error) => assert_eq!(error.kind(), ErrorKind::Interrupted),
        }
    }
}

/// UDP keeps no order.
fn sorted(mut datagrams: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    datagrams.sort();
    datagrams
}

fn exchange(mut rig: Rig, address: &str) {
    let peer = pair(&mut rig, address);
    let mixed = [(9, 0), (0, 0), (9, 0), (4, 5), (3, 0), (9, 0), (120, 32 << 10), (0, 2000)];
    let growing: Vec<_> = (2..100).map(|len| (len, 0)).collect();
    let batches = [&mixed[..], &[(100, 0); 150], &[], &growing, &[(120, 32 << 10); 8]];
    for (batches, shapes) in (1..).zip(batches) {
        let expected = sorted(send(&mut rig, 0, shapes));
        until_sent(&mut rig, batches);
        let arrived: Vec<_> = expected.iter().map(|_| receive(&peer).0).collect();
        for bytes in &arrived {
            peer.send(bytes).unwrap();
        }
        rig.until(|log| log.links[0].datagrams.len() >= arrived.len());
        assert!(sorted(arrived) == expected);
        assert!(sorted(std::mem::take(&mut rig.log.links[0].datagrams)) == expected);
    }
    assert_eq!((rig.log.links[0].closed, rig.driver.dropped_datagrams()), (None, 0));
}

#[test]
fn datagrams_are_exact_and_an_empty_one_ends_nothing() {
    over_udp(1, 150, |rig| exchange(rig, LOOPBACK));
}

#[test]
fn ipv6_carries_datagrams() {
    if UdpSocket::bind("[::1]:0").is_err() {
        return skip("this host has no IPv6 loopback");
    }
    over_udp(1, 150, |rig| exchange(rig, "[::1]:0"));
}

#[test]
fn a_port_with_no_server_closes_the_link_once_and_it_can_try_again() {
    over_udp(1, 8, |mut rig| {
        for shapes in [&[(8, 0)][..], &[(8, 0), (9, 0), (10, 0), (11, 0)]] {
            // Connected to itself, it keeps the port and takes nothing from the link.
            let deaf = peer_at(LOOPBACK);
            deaf.connect(deaf.local_addr().unwrap()).unwrap();
            connect(&mut rig, 0, &deaf);
            send(&mut rig, 0, shapes);
            rig.until(|log| log.links[0].closed.is_some());
            assert_eq!(rig.log.links[0].closed, Some(ErrorKind::ConnectionRefused));
            rig.pass(2 * MS);
        }
        pair(&mut rig, LOOPBACK).send(b"back").unwrap();
        rig.until(|log| log.links[0].datagrams == [b"back"]);
    });
}

#[test]
fn nothing_of_a_closed_socket_reaches_the_next() {
    over_udp(1, 8, |mut rig| {
        let old_peer = pair(&mut rig, LOOPBACK);
        old_peer.send(b"stale").unwrap();
        send(&mut rig, 0, &[(7, 0); 8]);
        rig.driver.close(0);
        let peer = pair(&mut rig, LOOPBACK);
        peer.send(b"fresh").unwrap();
        rig.until(|log| !log.links[0].datagrams.is_empty());
        rig.pass(2 * MS);
        assert_eq!(rig.log.links[0].datagrams, [b"fresh"]);
        peer.set_nonblocking(true).unwrap();
        assert_eq!(peer.recv(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
    });
}

#[test]
fn a_window_of_large_replies_fits_and_what_overflows_is_counted() {
    let (depth, flood, reply) = (4, 100, [7; 33 << 10]);
    let probe = peer_at(LOOPBACK);
    if SockRef::from(&probe).recv_buffer_size().unwrap() < depth * 2 * reply.len() {
        return skip("net.core.rmem_max is too low for a window of replies");
    }
    over_udp(1, depth, |mut rig| {
        let peer = pair(&mut rig, LOOPBACK);
        (0..depth).for_each(|_| _ = peer.send(&reply).unwrap());
        rig.until(|log| log.links[0].datagrams.len() == depth);
        assert_eq!(rig.driver.dropped_datagrams(), 0);

        (0..flood).for_each(|_| _ = peer.send(&reply).unwrap());
        let accounted =
            |rig: &Rig| rig.log.links[0].datagrams.len() + rig.driver.dropped_datagrams() as usize;
        for _ in 0..5000 {
            if accounted(&rig) < depth + flood {
                rig.pass(MS);
            }
        }
        assert!(rig.driver.dropped_datagrams() > 0);
        rig.driver.close(0);
        assert_eq!(accounted(&rig), depth + flood);
    });
}

#[test]
fn many_links_have_a_port_each_and_keep_their_own_datagrams() {
    let (links, shapes) = (40, [(8, 0), (9, 0), (10, 0)]);
    over_udp(links, shapes.len(), |mut rig| {
        let peer = peer_at(LOOPBACK);
        (0..links).for_each(|link| connect(&mut rig, link, &peer));
        let calls: Vec<_> = (0..links)
            .map(|link| send(&mut rig, link, &shapes.map(|(len, _)| (len + 3 * link, 0))))
            .collect();
        until_sent(&mut rig, 1);
        let mut ports = HashSet::new();
        for _ in 0..links * shapes.len() {
            let (bytes, from) = receive(&peer);
            peer.send_to(&bytes, from).unwrap();
            ports.insert(from.port());
        }
        rig.until(|log| log.links.iter().all(|seen| seen.datagrams.len() >= shapes.len()));
        assert!(rig.log.links.iter().map(|seen| sorted(seen.datagrams.clone())).eq(calls));
        assert_eq!(ports.len(), links);
        assert!(reserved_ports() != ReservedPorts::Used || ports.iter().all(|port| *port < 1024));
    });
}

#[test]
fn a_batch_shares_its_system_calls_and_waiting_is_cheap() {
    let shapes: Vec<_> = (1..=60).map(|len| (len, 0)).collect();
    over_udp(1, shapes.len(), |mut rig| {
        if rig.spin || rig.features.is_some_and(|features| features.max_entries < 64) {
            return;
        }
        let peer = pair(&mut rig, LOOPBACK);
        rig.pass(MS);
        let before = rig.driver.syscalls();
        send(&mut rig, 0, &shapes);
        assert!(rig.pass(10 * MS) <= 3);
        assert_eq!(rig.log.links[0].sent, 1);
        let after_sending = rig.driver.syscalls();
        assert!(after_sending - before <= 6);
        shapes.iter().for_each(|_| _ = peer.send(b"reply").unwrap());
        rig.until(|log| log.links[0].datagrams.len() == shapes.len());
        assert!(rig.driver.syscalls() - after_sending <= 8);
    });
}
