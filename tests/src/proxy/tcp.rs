//! Connections, and the faults that act on them and on their streams.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use socket2::SockRef;

use super::exchange::{Exchange, REORDER_WAIT, is_readable};
use super::message::{word_at, words};
use super::{Fault, IDLE, Injector, Shared};

const LAST_FRAGMENT: u32 = 1 << 31;
/// Covers the mark, the header and the attributes of a reply.
const SLOW_HEAD_BYTES: usize = 160;
const SHORT_SLEEP: Duration = Duration::from_micros(20);

pub(super) fn serve(listener: &TcpListener, shared: &Arc<Shared>) {
    for client in listener.incoming().flatten() {
        let open = shared.connections.load(Relaxed);
        let refuses = |fault| match fault {
            Fault::ConnectionLimit(limit) => open >= limit,
            fault => fault == Fault::Down,
        };
        if shared.faults.first(refuses).is_some() {
            let _ = reset(&client);
            continue;
        }
        shared.connections.fetch_add(1, Relaxed);
        let exchange = Exchange::new(shared.clone(), true);
        thread::spawn(move || {
            let _ = relay(&client, &exchange);
            exchange.shared.connections.fetch_sub(1, Relaxed);
        });
    }
}

/// Ends the reading of calls, after which closing the socket resets the connection.
fn reset(client: &TcpStream) -> io::Result<()> {
    SockRef::from(client).set_linger(Some(Duration::ZERO))?;
    client.shutdown(Shutdown::Read)?;
    Err(ErrorKind::ConnectionReset.into())
}

fn relay(client: &TcpStream, exchange: &Exchange) -> io::Result<()> {
    let server = &TcpStream::connect(exchange.shared.server)?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    // Each direction ends with an error or an end of file, and ends the other.
    thread::scope(|scope| {
        let replies = scope.spawn(|| {
            let _ = forward_replies(server, client, exchange);
            let _ = server.shutdown(Shutdown::Both);
            client.shutdown(Shutdown::Read)
        });
        let _ = forward_calls(client, server, exchange, || replies.is_finished());
        server.shutdown(Shutdown::Both)
    })
}

fn forward_calls(
    client: &TcpStream,
    mut server: &TcpStream,
    exchange: &Exchange,
    is_over: impl Fn() -> bool,
) -> io::Result<()> {
    let (mut calls, faults) = (BufReader::new(client), &exchange.shared.faults);
    while !is_over() {
        let unanswered = exchange.unanswered();
        let is_at_limit = |fault| matches!(fault, Fault::CallLimit(limit) if unanswered >= limit);
        if faults.first(is_at_limit).is_some() {
            thread::sleep(10 * SHORT_SLEEP);
            continue;
        }
        if faults.is_set(Fault::CloseIdle)
            && calls.buffer().is_empty()
            && !is_readable(client, IDLE)
        {
            if exchange.unanswered() == 0 && faults.fires(Fault::CloseIdle) {
                break;
            }
            continue;
        }
        let call = read_record(&mut calls)?;
        if faults.fires(Fault::Down) {
            return reset(client);
        }
        if let Some(call) = exchange.pass_call(&call) {
            server.write_all(&fragment(&call, true))?;
        }
    }
    Ok(())
}

fn forward_replies(server: &TcpStream, client: &TcpStream, exchange: &Exchange) -> io::Result<()> {
    let (mut replies, mut held) = (BufReader::new(server), Vec::new());
    loop {
        let due =
            if held.is_empty() || !replies.buffer().is_empty() || is_readable(server, REORDER_WAIT)
            {
                exchange.pass_reply(&read_record(&mut replies)?, &mut held)
            } else {
                held.drain(..).rev().collect()
            };
        for reply in due {
            if !send(&reply, client, &exchange.shared.faults)? {
                return io::copy(&mut replies, &mut io::sink()).map(drop);
            }
        }
    }
}

/// Returns false if the connection is to stay open and carry no more replies.
fn send(reply: &[u8], mut client: &TcpStream, faults: &Injector<Fault>) -> io::Result<bool> {
    use Fault::{CutOff, Garbage, HalfClose, HugeMark, Reset, Silence};
    let mut bytes = match faults.fires(Fault::Fragment) {
        true => fragments(reply, faults),
        false => fragment(reply, true),
    };
    let breaks = |fault| matches!(fault, Reset | HalfClose | Silence | CutOff | HugeMark | Garbage);
    match faults.first(breaks) {
        Some(Reset) => reset(client)?,
        Some(HalfClose) => return client.shutdown(Shutdown::Write).map(|()| false),
        Some(Silence) => return Ok(false),
        Some(CutOff) => {
            client.write_all(&bytes[..faults.within(1..bytes.len())])?;
            return client.shutdown(Shutdown::Both).map(|()| false);
        }
        Some(HugeMark) => bytes[..4].fill(0xff),
        Some(Garbage) => client.write_all(&faults.bytes(faults.within(4..200)))?,
        _ => {}
    }
    let slow_bytes =
        if faults.fires(Fault::ByteByByte) { SLOW_HEAD_BYTES.min(bytes.len()) } else { 0 };
    for byte in bytes[..slow_bytes].chunks(1) {
        client.write_all(byte)?;
        thread::sleep(SHORT_SLEEP);
    }
    client.write_all(&bytes[slow_bytes..]).map(|()| true)
}

fn fragment(bytes: &[u8], is_last: bool) -> Vec<u8> {
    let mark = bytes.len() as u32 | if is_last { LAST_FRAGMENT } else { 0 };
    [&words(&[mark]), bytes].concat()
}

fn fragments(mut rest: &[u8], injector: &Injector<Fault>) -> Vec<u8> {
    let mut out = Vec::new();
    loop {
        let most = [0, 7, rest.len()][injector.within(0..3)].min(rest.len());
        let (piece, after) = rest.split_at(injector.within(0..most + 1));
        let is_last = after.is_empty() && injector.within(0..2) == 0;
        out.extend(fragment(piece, is_last));
        if is_last {
            return out;
        }
        rest = after;
    }
}

fn read_record(stream: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut record = Vec::new();
    loop {
        let mut mark = [0; 4];
        stream.read_exact(&mut mark)?;
        let (mark, start) = (word_at(&mark, 0), record.len());
        record.resize(start + (mark & !LAST_FRAGMENT) as usize, 0);
        stream.read_exact(&mut record[start..])?;
        if mark & LAST_FRAGMENT != 0 {
            return Ok(record);
        }
    }
}
