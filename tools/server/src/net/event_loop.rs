//! One server thread.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token, Waker};
use socket2::Socket;

use super::acceptor::{Acceptor, Message, ThreadHandle};
use super::connection::{Connection, RECEIVE_BYTES};
use super::delay::DelayQueue;
use super::recipient::Recipient;
use super::service::Service;
use super::timer::Timer;
use super::udp::Endpoint;
use super::{DATAGRAMS, LISTENER, TIMER, WAKER};
use crate::headroom::Use;

/// With `spin`, how long the thread polls after a call and before a departure.
const SPIN: Duration = Duration::from_millis(10);
/// Without it, how long before a departure: a timer can wake a thread about this late.
const WAKE_EARLY: Duration = Duration::from_micros(250);
const ACCEPT_RETRY: Duration = Duration::from_millis(20);

pub(super) struct EventLoop {
    poll: Poll,
    timer: Timer,
    messages: Receiver<Message>,
    acceptor: Option<Acceptor>,
    udp: Endpoint,
    service: Service,
    connections: BTreeMap<usize, Box<Connection>>,
    /// The connections that get the next turns.
    ready: Vec<usize>,
    spin: bool,
    spin_until: Instant,
}

impl EventLoop {
    pub(super) fn new(
        service: Service,
        udp: Socket,
        spin: bool,
    ) -> io::Result<(Self, ThreadHandle)> {
        let poll = Poll::new()?;
        let (sender, messages) = channel();
        let waker = Arc::new(Waker::new(poll.registry(), WAKER)?);
        let event_loop = Self {
            timer: Timer::new(poll.registry(), TIMER)?,
            udp: Endpoint::new(udp, &service.responder, poll.registry())?,
            poll,
            messages,
            acceptor: None,
            service,
            connections: BTreeMap::new(),
            ready: Vec::new(),
            spin,
            spin_until: Instant::now(),
        };
        Ok((event_loop, ThreadHandle { sender, waker }))
    }

    /// Makes this the thread that accepts for all.
    pub(super) fn accept(&mut self, mut acceptor: Acceptor) -> io::Result<()> {
        for listener in &mut acceptor.listeners {
            self.poll.registry().register(listener, LISTENER, Interest::READABLE)?;
        }
        self.acceptor = Some(acceptor);
        Ok(())
    }

    /// Serves until it is told to stop.
    pub(super) fn run(mut self) -> io::Result<()> {
        let mut events = Events::with_capacity(1024);
        let mut buffer = vec![0; RECEIVE_BYTES];
        loop {
            let timeout = self.prepare_to_wait()?;
            match self.poll.poll(&mut events, timeout) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                other => other?,
            }
            let mut should_accept = self.acceptor.as_ref().is_some_and(|it| it.must_retry);
            for event in &events {
                match event.token() {
                    WAKER if !self.read_messages() => return Ok(()),
                    WAKER | TIMER => {}
                    LISTENER => should_accept = true,
                    DATAGRAMS => self.udp.on_event(),
                    Token(id) => {
                        if let Some(connection) = self.connections.get_mut(&id) {
                            connection.on_event(event);
                            self.ready.push(id);
                        }
                    }
                }
            }
            if should_accept && let Some(acceptor) = &mut self.acceptor {
                acceptor.accept_all();
            }
            self.release_due();
            self.serve_ready(&mut buffer);
            if self.udp.serve(&mut self.service, self.poll.registry())? {
                self.spin_until = Instant::now() + SPIN;
            }
        }
    }

    /// Sets the timer if a departure needs it, and returns how long the next poll may block.
    fn prepare_to_wait(&self) -> io::Result<Option<Duration>> {
        let has_work = !self.ready.is_empty() || self.udp.has_work();
        if has_work || self.spin && Instant::now() < self.spin_until {
            return Ok(Some(Duration::ZERO));
        }
        if let Some(wait) = self.service.delay.as_ref().and_then(DelayQueue::until_next) {
            match wait.saturating_sub(if self.spin { SPIN } else { WAKE_EARLY }) {
                Duration::ZERO => return Ok(Some(Duration::ZERO)),
                sleep => self.timer.wake_after(sleep)?,
            }
        }
        Ok(self.acceptor.as_ref().filter(|it| it.must_retry).map(|_| ACCEPT_RETRY))
    }

    /// Returns whether to go on.
    fn read_messages(&mut self) -> bool {
        while let Ok(message) = self.messages.try_recv() {
            match message {
                Message::Serve { connection, stream } => self.add_connection(connection, stream),
                Message::CallBack { connection: id, call } => {
                    if let Some(connection) = self.connections.get_mut(&id) {
                        connection.call_back(&call);
                        self.ready.push(id);
                    }
                }
                Message::Stop => return false,
            }
        }
        true
    }

    /// A socket that can't be watched, or that there is no memory for, is closed, which tells its client.
    fn add_connection(&mut self, id: usize, mut stream: TcpStream) {
        let interest = Interest::READABLE | Interest::WRITABLE;
        let responder = &self.service.responder;
        if responder.headroom.take(responder.keep_bytes() as u64, Use::Connection)
            && self.poll.registry().register(&mut stream, Token(id), interest).is_ok()
            && let Ok(address) = stream.local_addr()
        {
            let connection = Connection::new(id, stream, address.ip(), responder);
            self.connections.insert(id, Box::new(connection));
        }
    }

    fn release_due(&mut self) {
        while let Some(reply) = self.service.delay.as_mut().and_then(DelayQueue::pop_due) {
            match reply.to {
                Recipient::Datagram(addresses) => self.udp.release(addresses, &reply),
                Recipient::Connection(id) => {
                    if let Some(connection) = self.connections.get_mut(&id) {
                        connection.release(&reply);
                        self.ready.push(id);
                    }
                }
            }
        }
    }

    fn serve_ready(&mut self, buffer: &mut Vec<u8>) {
        if self.ready.is_empty() {
            return;
        }
        self.ready.sort_unstable();
        self.ready.dedup();
        self.ready.retain(|id| {
            let Some(connection) = self.connections.get_mut(id) else { return false };
            if connection.serve(&mut self.service, buffer).is_ok() && !connection.is_finished() {
                return connection.has_work();
            }
            self.connections.remove(id);
            self.service.responder.close_connection(*id as u64);
            false
        });
        self.spin_until = Instant::now() + SPIN;
    }
}
