//! Datagrams. Each client gets a socket of its own towards the server.

use std::collections::HashMap;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::thread;

use socket2::SockRef;

use super::exchange::{Exchange, REORDER_WAIT, is_readable};
use super::{Fault, Shared};

const DATAGRAM_BYTES: usize = 64 << 10;
/// So that the proxy loses nothing by accident. The kernel may grant less.
const BUFFER_BYTES: usize = 4 << 20;

pub(super) fn serve(shared: &Arc<Shared>) -> io::Result<()> {
    SockRef::from(shared.udp()).set_recv_buffer_size(BUFFER_BYTES)?;
    let (mut routes, mut buffer) = (HashMap::new(), vec![0; DATAGRAM_BYTES]);
    loop {
        let (len, client) = shared.udp().recv_from(&mut buffer)?;
        if shared.faults.fires(Fault::Down) {
            continue;
        }
        let route = routes.entry(client).or_insert_with(|| open(shared, client).expect("a socket"));
        let (exchange, server) = &**route;
        if let Some(call) = exchange.pass_call(&buffer[..len]) {
            let _lost_if_the_server_is_gone = server.send(&call);
        }
    }
}

fn open(shared: &Arc<Shared>, client: SocketAddr) -> io::Result<Arc<(Exchange, UdpSocket)>> {
    let server = UdpSocket::bind((shared.server.ip(), 0))?;
    server.connect(shared.server)?;
    SockRef::from(&server).set_recv_buffer_size(BUFFER_BYTES)?;
    shared.udp_clients.lock().unwrap().push(client);
    let route = Arc::new((Exchange::new(shared.clone(), false), server));
    let back = route.clone();
    thread::spawn(move || forward_replies(&back.1, client, &back.0));
    Ok(route)
}

fn forward_replies(server: &UdpSocket, client: SocketAddr, exchange: &Exchange) -> io::Result<()> {
    let (udp, faults) = (exchange.shared.udp(), &exchange.shared.faults);
    let (mut held, mut buffer) = (Vec::new(), vec![0; DATAGRAM_BYTES]);
    loop {
        let due = if held.is_empty() || is_readable(server, REORDER_WAIT) {
            let len = server.recv(&mut buffer)?;
            exchange.pass_reply(&buffer[..len], &mut held)
        } else {
            held.drain(..).rev().collect()
        };
        for reply in due {
            if faults.fires(Fault::Garbage) {
                udp.send_to(&faults.bytes(faults.within(0..200)), client)?;
            }
            udp.send_to(&reply, client)?;
        }
    }
}
