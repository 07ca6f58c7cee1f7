//! Both drivers over UDP.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::net::{SocketAddr, UdpSocket};
use std::time::Instant;

use nfsload_rpc::Transport;
use socket2::SockRef;

use super::MS;
use super::fixture::{ConnectionLog, Fixture, Log, TIMEOUT, on_every_variant, skip};
use crate::buffer::{Batch, DataPool};
use crate::driver::udp::size_receive_buffer;
use crate::driver::{ConnectionId, DriverConfig};
use crate::socket::{Endpoint, ReservedPorts, reserved_ports};

const LOOPBACK: &str = "127.0.0.1:0";

fn over_udp(connections: usize, depth: usize, test: impl Fn(Fixture)) {
    // Discarding is asked for, to show that it cuts no datagram short.
    let transport = Transport::Udp;
    on_every_variant(
        DriverConfig {
            connections,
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
    peer.set_read_timeout(Some(TIMEOUT)).unwrap();
    size_receive_buffer(&SockRef::from(&peer), 64).unwrap();
    peer
}

fn connect(fixture: &mut Fixture, connection: ConnectionId, peer: &UdpSocket) {
    fixture.log.connections[connection] = ConnectionLog::default();
    let endpoint = Endpoint::new(peer.local_addr().unwrap(), None);
    fixture.driver.connect(connection, &endpoint).unwrap();
    fixture.until(|log| log.connections[connection].connected);
}

/// Connects connection 0 to a new peer, and that back to the connection.
fn pair(fixture: &mut Fixture, address: &str) -> UdpSocket {
    let peer = peer_at(address);
    connect(fixture, 0, &peer);
    send(fixture, 0, &[(1, 0)]);
    until_sent(fixture, 1);
    peer.connect(receive(&peer).1).unwrap();
    fixture.log.connections[0].sent = 0;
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

fn send(
    fixture: &mut Fixture,
    connection: ConnectionId,
    shapes: &[(usize, usize)],
) -> Vec<Vec<u8>> {
    let (mut batch, datagrams) = batch_of(shapes);
    fixture.driver.send(connection, &mut batch);
    assert!(batch.is_empty());
    datagrams
}

/// A turn may sleep through a `sent` that is not awaited, so such turns are kept short.
fn until_sent(fixture: &mut Fixture, batches: usize) {
    let done = |log: &Log| log.connections.iter().all(|seen| seen.sent == batches);
    let deadline = Instant::now() + TIMEOUT;
    while !fixture.log.awaits_sent && !done(&fixture.log) {
        fixture.pass(MS);
        assert!(Instant::now() < deadline, "the driver is stuck");
    }
    fixture.until(done);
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

fn exchange(mut fixture: Fixture, address: &str) {
    let peer = pair(&mut fixture, address);
    let mixed = [(9, 0), (0, 0), (9, 0), (4, 5), (3, 0), (9, 0), (120, 32 << 10), (0, 2000)];
    let growing: Vec<_> = (2..100).map(|len| (len, 0)).collect();
    let batches = [&mixed[..], &[(100, 0); 150], &[], &growing, &[(120, 32 << 10); 8]];
    for (batches, shapes) in (1..).zip(batches) {
        let expected = sorted(send(&mut fixture, 0, shapes));
        until_sent(&mut fixture, batches);
        let arrived: Vec<_> = expected.iter().map(|_| receive(&peer).0).collect();
        for bytes in &arrived {
            peer.send(bytes).unwrap();
        }
        fixture.until(|log| log.connections[0].datagrams.len() >= arrived.len());
        assert!(sorted(arrived) == expected);
        assert!(sorted(std::mem::take(&mut fixture.log.connections[0].datagrams)) == expected);
    }
    assert_eq!((fixture.log.connections[0].closed, fixture.driver.dropped_datagrams()), (None, 0));
}

#[test]
fn datagrams_are_exact_and_an_empty_one_ends_nothing() {
    over_udp(1, 150, |fixture| exchange(fixture, LOOPBACK));
}

#[test]
fn ipv6_carries_datagrams() {
    if UdpSocket::bind("[::1]:0").is_err() {
        return skip("this host has no IPv6 loopback");
    }
    over_udp(1, 150, |fixture| exchange(fixture, "[::1]:0"));
}

#[test]
fn a_port_with_no_server_closes_the_link_once_and_it_can_try_again() {
    over_udp(1, 8, |mut fixture| {
        for shapes in [&[(8, 0)][..], &[(8, 0), (9, 0), (10, 0), (11, 0)]] {
            // Connected to itself, it keeps the port and takes nothing from the connection.
            let unserved = peer_at(LOOPBACK);
            unserved.connect(unserved.local_addr().unwrap()).unwrap();
            connect(&mut fixture, 0, &unserved);
            send(&mut fixture, 0, shapes);
            fixture.until(|log| log.connections[0].closed.is_some());
            assert_eq!(fixture.log.connections[0].closed, Some(ErrorKind::ConnectionRefused));
            fixture.pass(2 * MS);
        }
        pair(&mut fixture, LOOPBACK).send(b"back").unwrap();
        fixture.until(|log| log.connections[0].datagrams == [b"back"]);
    });
}

#[test]
fn nothing_of_a_closed_socket_reaches_the_next() {
    over_udp(1, 8, |mut fixture| {
        let old_peer = pair(&mut fixture, LOOPBACK);
        old_peer.send(b"stale").unwrap();
        send(&mut fixture, 0, &[(7, 0); 8]);
        fixture.driver.close(0);
        let peer = pair(&mut fixture, LOOPBACK);
        peer.send(b"fresh").unwrap();
        fixture.until(|log| !log.connections[0].datagrams.is_empty());
        fixture.pass(2 * MS);
        assert_eq!(fixture.log.connections[0].datagrams, [b"fresh"]);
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
    over_udp(1, depth, |mut fixture| {
        let peer = pair(&mut fixture, LOOPBACK);
        (0..depth).for_each(|_| _ = peer.send(&reply).unwrap());
        fixture.until(|log| log.connections[0].datagrams.len() == depth);
        assert_eq!(fixture.driver.dropped_datagrams(), 0);

        (0..flood).for_each(|_| _ = peer.send(&reply).unwrap());
        let accounted = |fixture: &Fixture| {
            fixture.log.connections[0].datagrams.len() + fixture.driver.dropped_datagrams() as usize
        };
        for _ in 0..5000 {
            if accounted(&fixture) < depth + flood {
                fixture.pass(MS);
            }
        }
        assert!(fixture.driver.dropped_datagrams() > 0);
        fixture.driver.close(0);
        assert_eq!(accounted(&fixture), depth + flood);
    });
}

#[test]
fn many_links_have_a_port_each_and_keep_their_own_datagrams() {
    let (connections, shapes) = (40, [(8, 0), (9, 0), (10, 0)]);
    over_udp(connections, shapes.len(), |mut fixture| {
        let peer = peer_at(LOOPBACK);
        (0..connections).for_each(|connection| connect(&mut fixture, connection, &peer));
        let calls: Vec<_> = (0..connections)
            .map(|connection| {
                send(&mut fixture, connection, &shapes.map(|(len, _)| (len + 3 * connection, 0)))
            })
            .collect();
        until_sent(&mut fixture, 1);
        let mut ports = HashSet::new();
        for _ in 0..connections * shapes.len() {
            let (bytes, from) = receive(&peer);
            peer.send_to(&bytes, from).unwrap();
            ports.insert(from.port());
        }
        fixture
            .until(|log| log.connections.iter().all(|seen| seen.datagrams.len() >= shapes.len()));
        assert!(
            fixture.log.connections.iter().map(|seen| sorted(seen.datagrams.clone())).eq(calls)
        );
        assert_eq!(ports.len(), connections);
        assert!(reserved_ports() != ReservedPorts::Used || ports.iter().all(|port| *port < 1024));
    });
}

#[test]
fn a_batch_shares_its_system_calls_and_waiting_is_cheap() {
    let shapes: Vec<_> = (1..=60).map(|len| (len, 0)).collect();
    over_udp(1, shapes.len(), |mut fixture| {
        if fixture.spin || fixture.features.is_some_and(|features| features.max_entries < 64) {
            return;
        }
        let peer = pair(&mut fixture, LOOPBACK);
        fixture.pass(MS);
        let before = fixture.driver.syscalls();
        send(&mut fixture, 0, &shapes);
        assert!(fixture.pass(10 * MS) <= 3);
        assert_eq!(fixture.log.connections[0].sent, 1);
        let after_sending = fixture.driver.syscalls();
        assert!(after_sending - before <= 6);
        shapes.iter().for_each(|_| _ = peer.send(b"reply").unwrap());
        fixture.until(|log| log.connections[0].datagrams.len() == shapes.len());
        assert!(fixture.driver.syscalls() - after_sending <= 8);
    });
}
