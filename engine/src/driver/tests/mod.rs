//! One suite for both drivers, against peers on loopback.

mod datagrams;
mod fixture;
mod udp;

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread;
use std::time::Duration;

use socket2::{Domain, SockRef, Socket, Type};

use self::fixture::{Fixture, on_every_driver};
use super::Wait;
use crate::buffer::{Batch, DataPool};
use crate::host::raise_file_limit;
use crate::socket::Endpoint;

const MS: u64 = 1_000_000;

/// Sends `count` numbered references of `len` bytes on connection 0, and returns the stream they make.
fn send_pooled(fixture: &mut Fixture, pool: &mut DataPool, count: usize, len: usize) -> Vec<u8> {
    let (mut batch, mut stream) = (Batch::new(8 * count, count), Vec::new());
    for number in 0..count as u64 {
        let data = pool.take(len);
        stream.extend_from_slice(&number.to_be_bytes());
        stream.extend_from_slice(&data);
        batch.spare()[..8].copy_from_slice(&number.to_be_bytes());
        batch.advance(8);
        batch.push_pooled(data);
    }
    fixture.driver.send(0, &mut batch);
    assert!(batch.is_empty() && batch.has_room(8 * count));
    stream
}

/// Sends more than the sockets hold, so that the send stays in flight.
fn fill_socket(fixture: &mut Fixture) -> Vec<u8> {
    let stream = send_pooled(fixture, &mut DataPool::new(1 << 20, 1), 24, 1 << 20);
    fixture.pass(20 * MS);
    assert_eq!(fixture.log.connections[0].sent, 0);
    stream
}

fn echo(peer: TcpStream) -> thread::JoinHandle<io::Result<u64>> {
    peer.set_nodelay(true).unwrap();
    thread::spawn(move || io::copy(&mut &peer, &mut &peer))
}

#[test]
fn streams_are_exact() {
    on_every_driver(1, false, |mut fixture| {
        let peer = echo(fixture.connect(0));
        let (mut pool, mut stream) = (DataPool::new(1 << 20, 1), b"inline".to_vec());
        fixture.send(0, &stream);
        // 1,500 references are more than one sendmsg takes.
        for (batches, (count, len)) in (1..).zip([(1, 1), (1500, 33), (6, 1 << 20), (40, 4097)]) {
            fixture.until(|log| log.connections[0].sent == batches);
            stream.extend(send_pooled(&mut fixture, &mut pool, count, len));
        }
        fixture.until(|log| {
            log.connections[0].bytes.len() >= stream.len() && log.connections[0].sent == 5
        });
        assert!(fixture.log.connections[0].bytes == stream);
        drop(fixture);
        assert_eq!(peer.join().unwrap().unwrap_err().kind(), ErrorKind::ConnectionReset);
    });
}

#[test]
fn a_peer_that_stops_reading_loses_nothing_and_can_still_send() {
    on_every_driver(1, false, |mut fixture| {
        let mut peer = fixture.connect(0);
        let stream = fill_socket(&mut fixture);
        peer.write_all(b"busy").unwrap();
        fixture.until(|log| log.connections[0].bytes == b"busy");
        let reader = thread::spawn(move || {
            let mut bytes = vec![0; stream.len()];
            peer.read_exact(&mut bytes).unwrap();
            (bytes == stream, peer)
        });
        fixture.until(|log| log.connections[0].sent == 1);
        assert!(reader.join().unwrap().0);
    });
}

#[test]
fn small_batches_that_fill_the_socket_arrive_whole() {
    on_every_driver(1, false, |mut fixture| {
        let mut peer = fixture.connect(0);
        let (mut pool, mut stream, mut batches) = (DataPool::new(1 << 20, 1), Vec::new(), 0);
        while fixture.log.connections[0].sent == batches {
            let data = pool.take(300_001);
            fixture.send(0, &data);
            stream.extend_from_slice(&data);
            batches += 1;
            fixture.pass(MS);
        }
        let reader = thread::spawn(move || {
            let mut bytes = vec![0; stream.len()];
            peer.read_exact(&mut bytes).unwrap();
            peer.write_all(&[u8::from(bytes == stream)]).unwrap();
            peer
        });
        fixture.until(|log| {
            log.connections[0].sent == batches && !log.connections[0].bytes.is_empty()
        });
        assert_eq!(fixture.log.connections[0].bytes, [1]);
        reader.join().unwrap();
    });
}

#[test]
fn a_refused_connection_is_reported_and_the_link_can_try_again() {
    let unserved = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    unserved.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let address = unserved.local_addr().unwrap().as_socket().unwrap();
    on_every_driver(1, false, |mut fixture| {
        fixture.driver.connect(0, &Endpoint::new(address, None)).unwrap();
        fixture.until(|log| log.connections[0].closed.is_some());
        assert_eq!(fixture.log.connections[0].closed, Some(ErrorKind::ConnectionRefused));
        fixture.connect(0).write_all(b"second").unwrap();
        fixture.until(|log| log.connections[0].closed.is_some());
        assert_eq!(fixture.log.connections[0].bytes, b"second");
        assert_eq!(fixture.log.connections[0].closed, Some(ErrorKind::UnexpectedEof));
    });
}

#[test]
fn a_reset_closes_the_link_once() {
    on_every_driver(1, false, |mut fixture| {
        for sending in [false, true] {
            let peer = fixture.connect(0);
            if sending {
                fill_socket(&mut fixture);
            }
            SockRef::from(&peer).set_linger(Some(Duration::ZERO)).unwrap();
            drop(peer);
            fixture.until(|log| log.connections[0].closed.is_some());
            assert!(
                sending || fixture.log.connections[0].closed == Some(ErrorKind::ConnectionReset)
            );
            fixture.pass(2 * MS);
        }
    });
}

#[test]
fn nothing_of_a_closed_connection_reaches_the_next() {
    on_every_driver(1, false, |mut fixture| {
        let mut old_peer = fixture.connect(0);
        fill_socket(&mut fixture);
        old_peer.write_all(b"stale").unwrap();
        fixture.driver.close(0);
        let peer = echo(fixture.connect(0));
        fixture.send(0, b"fresh");
        fixture.until(|log| log.connections[0].bytes.len() >= 5);
        fixture.pass(2 * MS);
        let seen = &fixture.log.connections[0];
        assert_eq!((&seen.bytes[..], seen.sent, seen.closed), (&b"fresh"[..], 1, None));
        let end = io::copy(&mut old_peer, &mut io::sink()).unwrap_err();
        assert_eq!(end.kind(), ErrorKind::ConnectionReset);
        drop(fixture);
        peer.join().unwrap().unwrap_err();
    });
}

#[test]
fn dropping_the_driver_ends_a_send_in_flight() {
    on_every_driver(1, false, |mut fixture| {
        let mut peer = fixture.connect(0);
        let stream = fill_socket(&mut fixture);
        drop(fixture);
        let mut bytes = Vec::new();
        assert_eq!(peer.read_to_end(&mut bytes).unwrap_err().kind(), ErrorKind::ConnectionReset);
        assert!(stream.starts_with(&bytes));
    });
}

#[test]
fn discarding_drops_bodies_and_keeps_heads() {
    let (head_bytes, record_bytes) = (128, 300_000);
    let stream = DataPool::new(6_000_000, 1).take(6_000_000).to_vec();
    on_every_driver(1, true, |mut fixture| {
        fixture.log.records = Some((head_bytes, record_bytes));
        let (mut peer, stream) = (fixture.connect(0), &stream);
        thread::scope(|scope| {
            scope.spawn(move || peer.write_all(stream).unwrap());
            fixture.until(|log| log.connections[0].closed.is_some());
        });
        let seen = &fixture.log.connections[0];
        assert_eq!(seen.bytes.len(), stream.len());
        assert!(seen.skipped > stream.len() * 9 / 10, "only {} bytes skipped", seen.skipped);
        for (got, record) in seen.bytes.chunks(record_bytes).zip(stream.chunks(record_bytes)) {
            assert_eq!(got[..head_bytes], record[..head_bytes]);
        }
    });
}

#[test]
fn many_links_keep_their_own_streams() {
    let connections = (raise_file_limit() as usize / 3).min(1100);
    let message = |connection: usize, round: usize| format!("{connection:06}/{round}").into_bytes();
    on_every_driver(connections, false, |mut fixture| {
        let mut peers: Vec<_> =
            (0..connections).map(|connection| fixture.connect(connection)).collect();
        for round in 1..=2 {
            for (connection, peer) in peers.iter_mut().enumerate() {
                peer.write_all(&message(connection, round)).unwrap();
                fixture.send(connection, &message(connection, round));
            }
            fixture.until(|log| {
                log.connections.iter().all(|it| it.sent == round && it.bytes.len() >= 8)
            });
            for (connection, peer) in peers.iter_mut().enumerate() {
                let mut bytes = [0; 8];
                peer.read_exact(&mut bytes).unwrap();
                assert_eq!(bytes[..], message(connection, round));
                assert_eq!(std::mem::take(&mut fixture.log.connections[connection].bytes), bytes);
            }
        }
    });
}

#[test]
fn waiting_is_cheap() {
    on_every_driver(1, false, |mut fixture| {
        // A stamp takes a turn of its own to read.
        if fixture.extras.stamps {
            return;
        }
        let _peer = fixture.connect(0);
        fixture.pass(MS);
        assert!(fixture.pass(300_000) <= 3 && fixture.pass(10 * MS) <= 3);
        let Some(features) = fixture.features else { return };
        let before = fixture.driver.syscalls();
        fixture.driver.turn(Wait::Poll, &mut fixture.log).unwrap();
        assert_eq!(fixture.driver.syscalls(), before);
        if features.unsignaled_sends && !fixture.log.awaits_sent && !fixture.spin {
            fixture.send(0, b"call");
            assert_eq!(fixture.pass(10 * MS), 1);
            assert_eq!(
                (fixture.driver.syscalls(), fixture.log.connections[0].sent),
                (before + 1, 1)
            );
        }
    });
}

#[test]
fn pinned_batches_stay_unchanged_until_the_peer_has_them() {
    on_every_driver(1, false, |mut fixture| {
        let mut peer = fixture.connect(0);
        fixture.log.awaits_sent = true;
        let (mut batch, mut stream) = (Batch::new(40_000, 0), Vec::new());
        // The peer reads nothing yet, so the kernel holds the later batches as the next is written.
        for number in 1..=12 {
            batch.spare().fill(number);
            batch.advance(40_000);
            stream.resize(stream.len() + 40_000, number);
            fixture.driver.send(0, &mut batch);
            fixture.until(|log| log.connections[0].sent == number.into());
        }
        let mut bytes = vec![0; stream.len()];
        peer.read_exact(&mut bytes).unwrap();
        assert!(bytes == stream);
        fixture.pass(5 * MS);
        match fixture.zero_copy.take_note() {
            Some(note) => fixture::skip(&note),
            None => assert_eq!(fixture.zero_copy.releases.get() > 0, fixture.extras.zero_copy),
        }
    });
}
