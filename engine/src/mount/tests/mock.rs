//! Scripted servers on loopback ports of their own.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::Arc;
use std::thread;

use nfsload_rpc::record;
use nfsload_rpc::xdr::Decoder;
use socket2::{Domain, Socket, Type};

pub(super) struct Call<'a> {
    pub(super) program: u32,
    pub(super) version: u32,
    pub(super) procedure: u32,
    pub(super) arguments: &'a [u8],
}

pub(super) fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// A reply from after its XID, given what follows the verifier.
pub(super) fn accepted(rest: &[u32]) -> Vec<u8> {
    [words(&[1, 0, 0, 0]), words(rest)].concat()
}

pub(super) fn success(results: &[u32]) -> Vec<u8> {
    [accepted(&[0]), words(results)].concat()
}

/// One port on both transports, so that a fallback meets no other test. Both refuse at first.
pub(super) fn closed_port() -> ((Socket, UdpSocket), u16) {
    loop {
        let tcp = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        tcp.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        let address = tcp.local_addr().unwrap().as_socket().unwrap();
        if let Ok(udp) = UdpSocket::bind(address) {
            udp.connect(address).unwrap();
            return ((tcp, udp), address.port());
        }
    }
}

pub(super) fn serve_raw(serve: impl Fn(TcpStream) + Send + Sync + 'static) -> u16 {
    let ((tcp, udp), port) = closed_port();
    tcp.listen(16).unwrap();
    let listener = TcpListener::from(tcp);
    let serve = Arc::new(serve);
    thread::spawn(move || {
        let _held = udp;
        for stream in listener.incoming().map_while(Result::ok) {
            let serve = serve.clone();
            thread::spawn(move || serve(stream));
        }
    });
    port
}

pub(super) fn read_record(stream: &mut TcpStream) -> Option<Vec<u8>> {
    let mut mark = [0; 4];
    stream.read_exact(&mut mark).ok()?;
    let mut record = vec![0; (u32::from_be_bytes(mark) & 0xffff) as usize];
    stream.read_exact(&mut record).ok().map(|()| record)
}

pub(super) fn serve_tcp(answer: impl Fn(Call<'_>) -> Vec<u8> + Send + Sync + 'static) -> u16 {
    serve_raw(move |mut stream| {
        while let Some(call) = read_record(&mut stream) {
            let reply = reply_to(&call, &answer);
            let _ = stream.write_all(&[words(&[record::mark(reply.len())]), reply].concat());
        }
    })
}

/// Loses the first datagram, and answers each of the others twice.
pub(super) fn serve_udp(answer: impl Fn(Call<'_>) -> Vec<u8> + Send + 'static) -> u16 {
    let ((tcp, refusing), port) = closed_port();
    drop(refusing);
    let socket = UdpSocket::bind(("127.0.0.1", port)).unwrap();
    thread::spawn(move || {
        let _held = tcp;
        let mut buffer = [0; 2048];
        socket.recv_from(&mut buffer).unwrap();
        while let Ok((len, peer)) = socket.recv_from(&mut buffer) {
            let reply = reply_to(&buffer[..len], &answer);
            let _ = (socket.send_to(&reply, peer), socket.send_to(&reply, peer));
        }
    });
    port
}

fn reply_to(call: &[u8], answer: &impl Fn(Call<'_>) -> Vec<u8>) -> Vec<u8> {
    let mut input = Decoder::new(call);
    let [xid, _, _, program, version, procedure] = [(); 6].map(|()| input.u32().unwrap());
    for _credential_then_verifier in 0..2 {
        input.u32().and_then(|_| input.opaque(400)).unwrap();
    }
    [words(&[xid]), answer(Call { program, version, procedure, arguments: input.rest() })].concat()
}
