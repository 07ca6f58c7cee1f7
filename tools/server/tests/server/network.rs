use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::{Duration, Instant};

use nfsload_server::{Backend, Config, Server, ServiceDist, ServiceModel};

use crate::{NFS, call, config, to_words};

const LAST: u32 = 1 << 31;

fn connect(server: &Server) -> TcpStream {
    let stream = TcpStream::connect(server.address()).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    stream
}

fn fragment(flag: u32, bytes: &[u8]) -> Vec<u8> {
    [&(flag | bytes.len() as u32).to_be_bytes(), bytes].concat()
}

fn record(xid: u32, procedure: u32, arguments: &[u32]) -> Vec<u8> {
    fragment(LAST, &call(xid, NFS, procedure, arguments))
}

fn receive(stream: &mut TcpStream) -> Vec<u32> {
    let mut mark = [0; 4];
    stream.read_exact(&mut mark).unwrap();
    let mut reply = vec![0; (u32::from_be_bytes(mark) - LAST) as usize];
    stream.read_exact(&mut reply).unwrap();
    to_words(&reply)
}

#[test]
fn many_connections_share_several_threads() {
    let cpu = core_affinity::get_core_ids().unwrap()[0].id;
    let server = Server::start(Config { cpus: vec![cpu; 2], ..Config::default() }).unwrap();
    let mut streams: Vec<_> = (0..1200).map(|_| connect(&server)).collect();
    for (xid, stream) in (0..).zip(&mut streams) {
        stream.write_all(&record(xid, 0, &[])).unwrap();
    }
    for (xid, stream) in (0..).zip(&mut streams) {
        assert_eq!(receive(stream), [xid, 1, 0, 0, 0, 0]);
    }
    drop(server);
    assert_eq!(streams[0].read(&mut [0]).unwrap(), 0);
}

#[test]
fn large_writes_in_fragments_are_answered_even_after_a_half_close() {
    let server = Server::start(config(Backend::Null)).unwrap();
    let mut stream = connect(&server);
    let counts = [1 << 20, 4, 65536, 20_000, 1 << 20];
    for count in counts {
        let mut write = call(count, NFS, 7, &[0, 0, 0, count, 0, count]);
        write.resize(write.len() + count as usize, 0xff);
        let (head, tail) = write.split_at(write.len() / 3);
        stream
            .write_all(&[fragment(0, head), fragment(0, &[]), fragment(LAST, tail)].concat())
            .unwrap();
    }
    stream.shutdown(Shutdown::Write).unwrap();
    for count in counts {
        let reply = receive(&mut stream);
        assert_eq!((reply[0], reply[36]), (count, count));
    }
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_client_that_stops_reading_is_held_back_alone_and_loses_nothing() {
    let server = Server::start(config(Backend::Null)).unwrap();
    let mut stalled = connect(&server);
    stalled.set_write_timeout(Some(Duration::from_millis(200))).unwrap();
    let read = |xid| record(xid, 6, &[0, 0, 0, 300]);
    let mut sent = 0;
    let error = loop {
        let batch: Vec<u8> = (sent..sent + 100).flat_map(read).collect();
        match stalled.write_all(&batch) {
            Ok(()) => sent += 100,
            Err(error) => break error,
        }
        assert!(sent < 3_000_000, "the server keeps taking calls that it cannot answer");
    };
    assert_eq!(error.kind(), ErrorKind::WouldBlock);
    let mut other = connect(&server);
    other.write_all(&read(7)).unwrap();
    assert_eq!(receive(&mut other)[0], 7);
    for xid in 0..sent {
        assert_eq!(receive(&mut stalled)[0], xid);
    }
}

#[test]
fn what_is_not_rpc_closes_the_connection() {
    let server = Server::start(Config::default()).unwrap();
    for garbage in [b"GET / HTTP/1.1\r\n\r\n".to_vec(), fragment(LAST, b"12345678")] {
        let mut stream = connect(&server);
        stream.write_all(&garbage).unwrap();
        assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    }
}

#[test]
fn connections_wait_in_one_queue() {
    let time = Duration::from_millis(20);
    let service = Some(ServiceModel { time, distribution: ServiceDist::Fixed, workers: 1 });
    let cpus = vec![core_affinity::get_core_ids().unwrap()[0].id; 2];
    let server = Server::start(Config { service, cpus, ..Config::default() }).unwrap();
    let mut streams = [(); 4].map(|()| connect(&server));
    let start = Instant::now();
    streams.iter_mut().for_each(|stream| stream.write_all(&record(1, 0, &[])).unwrap());
    streams.iter_mut().for_each(|stream| assert_eq!(receive(stream)[0], 1));
    assert!(start.elapsed() >= 4 * time);
}

#[test]
fn it_serves_ipv6() {
    if std::net::TcpListener::bind("[::1]:0").is_err() {
        return eprintln!("skipped: this host has no IPv6 loopback");
    }
    let listen = "[::1]:0".parse().unwrap();
    let server = Server::start(Config { listen, ..Config::default() }).unwrap();
    let mut stream = connect(&server);
    stream.write_all(&record(5, 0, &[])).unwrap();
    assert_eq!(receive(&mut stream)[0], 5);
}

#[test]
fn a_failure_to_start_names_its_cause() {
    let first = Server::start(Config::default()).unwrap();
    let model = ServiceModel { time: Duration::ZERO, distribution: ServiceDist::Exp, workers: 0 };
    for (config, expected) in [
        (Config { listen: first.address(), ..Config::default() }, "the port is in use"),
        (Config { cpus: vec![99_999], ..Config::default() }, "CPU 99999"),
        (Config { service: Some(model), ..Config::default() }, "0 workers"),
    ] {
        let message = Server::start(config).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}
