//! The listening socket, whose connections are dealt to the threads in turn.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use mio::Waker;
use mio::net::{TcpListener, TcpStream};
use socket2::{Domain, Socket, Type};

/// What a thread can be told.
pub(super) enum Message {
    Serve(TcpStream),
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
    pub listener: TcpListener,
    handles: Vec<ThreadHandle>,
    accepted: usize,
    /// Connections may be waiting that no event will announce, as after running out of descriptors.
    pub must_retry: bool,
}

impl Acceptor {
    pub(super) fn new(listener: TcpListener, handles: Vec<ThreadHandle>) -> Self {
        Self { listener, handles, accepted: 0, must_retry: false }
    }

    pub(super) fn accept_all(&mut self) {
        loop {
            match self.listener.accept() {
                Ok((stream, _)) => {
                    let handle = &self.handles[self.accepted % self.handles.len()];
                    handle.send(Message::Serve(stream));
                    self.accepted += 1;
                }
                Err(error) => return self.must_retry = error.kind() != ErrorKind::WouldBlock,
            }
        }
    }
}
