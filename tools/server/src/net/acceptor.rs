//! The listening sockets, whose connections are dealt to the threads in turn.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use mio::Waker;
use mio::net::{TcpListener, TcpStream};
use socket2::{Domain, Socket, Type};

use super::FIRST_CONNECTION;

/// What a thread can be told.
pub(super) enum Message {
    Serve { connection: usize, stream: TcpStream },
    CallBack { connection: usize, call: Vec<u8> },
    Stop,
}

#[derive(Debug, Clone)]
pub(super) struct ThreadHandle {
    pub sender: Sender<Message>,
    pub waker: Arc<Waker>,
}

impl ThreadHandle {
    pub(super) fn send(&self, message: Message) {
        // Either fails only if the thread has ended, and then there is no one to tell.
        if self.sender.send(message).is_ok() {
            let _ = self.waker.wake();
        }
    }
}

/// The one that serves a connection.
pub(super) fn thread_of(connection: usize, handles: &[ThreadHandle]) -> &ThreadHandle {
    &handles[(connection - FIRST_CONNECTION) % handles.len()]
}

pub(super) fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    // Accepted sockets inherit this.
    socket.set_tcp_nodelay(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    // The kernel lowers the backlog to the most that it allows.
    socket.listen(i32::MAX)?;
    Ok(TcpListener::from_std(socket.into()))
}

pub(super) struct Acceptor {
    pub listeners: Vec<TcpListener>,
    handles: Vec<ThreadHandle>,
    /// None is used twice, since held replies and callbacks can outlive their connection.
    next_connection: usize,
    /// Connections may be waiting that no event will announce, as after running out of descriptors.
    pub must_retry: bool,
}

impl Acceptor {
    pub(super) fn new(listeners: Vec<TcpListener>, handles: Vec<ThreadHandle>) -> Self {
        Self { listeners, handles, next_connection: FIRST_CONNECTION, must_retry: false }
    }

    pub(super) fn accept_all(&mut self) {
        self.must_retry = false;
        for listener in &self.listeners {
            let error = loop {
                let (connection, stream) = match listener.accept() {
                    Ok((stream, _)) => (self.next_connection, stream),
                    Err(error) => break error,
                };
                thread_of(connection, &self.handles).send(Message::Serve { connection, stream });
                self.next_connection += 1;
            };
            self.must_retry |= error.kind() != ErrorKind::WouldBlock;
        }
    }
}
