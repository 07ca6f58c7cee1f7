use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use nfsload_server::{Backend, Config, Server, ServiceDist, ServiceModel};
use socket2::{Domain, Socket, Type};

use crate::{MOUNT, NFS, SLASH, call, call_of, config, opaque, to_bytes, to_words};

/// A connected socket takes replies only from the address that it called.
fn connect(address: SocketAddr) -> UdpSocket {
    let socket =
        UdpSocket::bind(if address.is_ipv4() { "127.0.0.1:0" } else { "[::1]:0" }).unwrap();
    socket.connect(address).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    socket
}

fn receive(socket: &UdpSocket) -> Vec<u32> {
    let mut reply = vec![0; 1 << 16];
    let len = socket.recv(&mut reply).unwrap();
    to_words(&reply[..len])
}

fn results(socket: &UdpSocket, call: &[u8]) -> Vec<u32> {
    socket.send(call).unwrap();
    let mut reply = receive(socket);
    assert_eq!(reply[..6], [to_words(call)[0], 1, 0, 0, 0, 0]);
    reply.split_off(6)
}

/// With its length in front.
fn root(socket: &UdpSocket) -> Vec<u32> {
    results(socket, &call(1, MOUNT, 1, &SLASH))[1..10].to_vec()
}

fn threads(count: usize) -> Config {
    Config { cpus: vec![core_affinity::get_core_ids().unwrap()[0].id; count], ..Config::default() }
}

#[test]
fn bursts_from_many_clients_are_answered_by_several_threads() {
    let server = Server::start(threads(3)).unwrap();
    let sockets = [(); 24].map(|()| connect(server.address()));
    for socket in &sockets {
        for not_a_call in [&b""[..], b"abc", &to_bytes(&[1, 1, 0])] {
            socket.send(not_a_call).unwrap();
        }
        (0..150).for_each(|xid| _ = socket.send(&call_of(2 + xid % 2, xid, NFS, 0, &[])).unwrap());
        (0..150).for_each(|xid| assert_eq!(receive(socket), [xid, 1, 0, 0, 0, 0]));
    }
}

#[test]
fn a_retried_change_gets_its_first_reply_and_does_not_run_again() {
    let server = Server::start(threads(2)).unwrap();
    let [socket, other] = [(); 2].map(|()| connect(server.address()));
    let root = root(&socket);
    for (version, handle, [mkdir, rmdir], changes) in
        [(3, &root[..], [9, 13], &[0; 6][..]), (2, &root[1..], [14, 15], &[u32::MAX; 8])]
    {
        let place = [handle, &opaque(b"d")].concat();
        let make = |xid| call_of(version, xid, NFS, mkdir, &[&place[..], changes].concat());
        let made = results(&socket, &make(5));
        assert_eq!((made[0], &results(&socket, &make(5))), (0, &made));
        assert_eq!([results(&socket, &make(6))[0], results(&other, &make(5))[0]], [17, 17]);
        // Another call with the same XID is no retry.
        let remove = |xid| call_of(version, xid, NFS, rmdir, &place);
        assert_eq!([5, 5].map(|xid| results(&socket, &remove(xid))[0]), [0, 0]);
        assert_eq!(results(&socket, &make(5)), made);
        assert_eq!(results(&socket, &remove(7))[0], 2);
    }
}

#[test]
fn transfers_are_32_kib_over_udp_and_1_mib_over_tcp() {
    for backend in [Backend::Memory, Backend::Null] {
        let server = Server::start(config(backend)).unwrap();
        let socket = connect(server.address());
        let root = root(&socket);
        let nfs =
            |procedure, args: &[&[u32]]| results(&socket, &call(2, NFS, procedure, &args.concat()));
        assert_eq!(nfs(19, &[&root])[23..30], [32768, 32768, 4096, 32768, 32768, 4096, 32768]);
        let file = nfs(8, &[&root, &opaque(b"a"), &[0, 0, 0, 0, 1, 0, 1 << 20, 0, 0]]);
        let file = &file[2..11];
        assert_eq!(nfs(7, &[file, &[0, 0, 60_000, 2], &opaque(&[1; 60_000])])[30], 32768);
        let read = nfs(6, &[file, &[0, 0, 1 << 20]]);
        let word = if backend == Backend::Memory { 0x0101_0101 } else { 0 };
        assert_eq!((read[23], &read[26..]), (32768, &[word; 8192][..]));

        let mut stream = TcpStream::connect(server.address()).unwrap();
        let (fsinfo, mut reply) = (call(3, NFS, 19, &root), [0; 4 * 42]);
        stream.write_all(&[to_bytes(&[1 << 31 | fsinfo.len() as u32]), fsinfo].concat()).unwrap();
        stream.read_exact(&mut reply).unwrap();
        assert_eq!(to_words(&reply)[30], 1 << 20);
    }
}

#[test]
fn long_lists_fit_in_a_datagram() {
    let server = Server::start(Config::default()).unwrap();
    let socket = connect(server.address());
    let root = root(&socket);
    for index in 0..400 {
        let name = opaque(format!("{index:0200}").as_bytes());
        results(&socket, &call(index, NFS, 9, &[&root[..], &name, &[0; 6]].concat()));
        assert_eq!(results(&socket, &call(index, MOUNT, 1, &name))[0], 0);
    }
    let list = [&root[..], &[0; 4], &[u32::MAX; 2]].concat();
    for call in [call(1, NFS, 16, &list), call(1, NFS, 17, &list), call(1, MOUNT, 2, &[])] {
        let len = 4 * results(&socket, &call).len();
        assert!((32_000..=32_772).contains(&len), "{len}");
    }
}

#[test]
fn replies_come_from_the_address_that_was_called() {
    let has_ipv6 = UdpSocket::bind("[::1]:0").is_ok();
    let service =
        ServiceModel { time: Duration::ZERO, distribution: ServiceDist::Fixed, workers: 1 };
    for (listen, called, service) in [
        ("0.0.0.0:0", "127.0.0.2", None),
        ("0.0.0.0:0", "127.0.0.3", Some(service)),
        ("[::]:0", "127.0.0.2", None),
        ("[::]:0", "::1", None),
    ] {
        let listen: SocketAddr = listen.parse().unwrap();
        if listen.is_ipv6() && !has_ipv6 {
            eprintln!("skipped {listen}: this host has no IPv6 loopback");
            continue;
        }
        let server = Server::start(Config { listen, service, ..config(Backend::Null) }).unwrap();
        let socket = connect(SocketAddr::new(called.parse().unwrap(), server.address().port()));
        assert_eq!(results(&socket, &call(4, NFS, 0, &[])), []);
    }
}

#[test]
fn datagrams_wait_in_one_queue() {
    let time = Duration::from_millis(10);
    let service = Some(ServiceModel { time, distribution: ServiceDist::Fixed, workers: 1 });
    let server = Server::start(Config { service, ..threads(2) }).unwrap();
    let sockets = [(); 8].map(|()| connect(server.address()));
    let start = Instant::now();
    (0..).zip(&sockets).for_each(|(xid, it)| _ = it.send(&call_of(2, xid, NFS, 0, &[])).unwrap());
    let answered: BTreeSet<_> = sockets.iter().map(|socket| receive(socket)[0]).collect();
    assert_eq!(answered, (0..8).collect());
    assert!(start.elapsed() >= 8 * time);
}

#[test]
fn a_port_that_is_taken_for_udp_is_never_shared() {
    let taken = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
    taken.set_reuse_port(true).unwrap();
    taken.bind(&Config::default().listen.into()).unwrap();
    let listen = taken.local_addr().unwrap().as_socket().unwrap();
    let message = Server::start(Config { listen, ..threads(2) }).unwrap_err().to_string();
    assert!(message.contains("the port is in use"), "{message}");
}
