//! A phase in progress, and how it hears from the driver.

use std::io;
use std::marker::PhantomData;

use nfsload_rpc::Codec;
use nfsload_rpc::record::RecordReader;
use nfsload_rpc::xdr::Decoder;
use nfsload_workload::Source;

use super::calls::Purpose;
use super::link::LinkState;
use super::meter::{Meter, Turn};
use super::patience::Patience;
use super::{Pace, Wire};
use crate::driver::{Events, LinkId};
use crate::stats::{Incident, Recorder};

/// `sources` and `paces` have one entry for each lane.
pub(super) struct Traffic<'a, C, S> {
    pub(super) wire: &'a mut Wire,
    pub(super) sources: &'a mut [S],
    pub(super) paces: &'a mut [Pace],
    pub(super) recorder: Option<&'a mut Recorder>,
    /// What the calls that are now falling due are for.
    pub(super) purpose: Purpose,
    /// The most data that one WRITE copies into its batch.
    pub(super) inline_bytes: usize,
    pub(super) patience: Patience,
    pub(super) meter: Meter,
    /// The one in progress.
    pub(super) turn: Turn,
    /// If the turn in progress lasts past this, the process was stopped.
    pub(super) frozen_after_ns: u64,
    pub(super) codec: PhantomData<C>,
}

impl<C, S> Traffic<'_, C, S> {
    #[cold]
    pub(super) fn note(&mut self, incident: Incident) {
        if let Some(recorder) = &mut self.recorder {
            recorder.incidents(incident, 1);
        }
    }

    /// While this process was stopped, the server's silence was no outage.
    #[cold]
    pub(super) fn forgive_silence(&mut self, now_ns: u64) {
        self.frozen_after_ns = u64::MAX;
        let lanes = self
            .wire
            .lanes
            .iter_mut()
            .filter(|lane| lane.links_up > 0)
            .map(|lane| &mut lane.silence);
        for silence in lanes.chain(self.wire.links.iter_mut().map(|link| &mut link.silence)) {
            silence.heard(now_ns, silence.since_ns.is_some());
        }
        self.wire.nodes.iter_mut().for_each(|node| node.forgive(now_ns));
    }

    #[inline]
    fn event_at(&mut self, now_ns: u64) {
        self.turn.worked = true;
        if now_ns > self.frozen_after_ns {
            self.forgive_silence(now_ns);
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.advance_to(now_ns);
        }
    }
}

/// The readers are apart from the rest, since a reply borrows from one while it is handled.
pub(super) struct Listener<'a, C, S> {
    pub(super) readers: &'a mut [RecordReader],
    pub(super) traffic: Traffic<'a, C, S>,
}

impl<C: Codec, S: Source> Events for Listener<'_, C, S> {
    fn connected(&mut self, link: LinkId, now_ns: u64) {
        self.traffic.event_at(now_ns);
        self.readers[link].reset();
        self.traffic.greet(link, now_ns);
    }

    fn sent(&mut self, id: LinkId, now_ns: u64) {
        let wire = &mut *self.traffic.wire;
        let link = &mut wire.links[id];
        link.is_sending = false;
        if !link.batch.is_empty() {
            link.unclogged_ns = now_ns;
            wire.to_flush.push(id);
        }
    }

    fn awaits_sent(&self, link: LinkId) -> bool {
        let link = &self.traffic.wire.links[link];
        link.batch_was_full || !link.batch.is_empty()
    }

    fn received(&mut self, link: LinkId, mut bytes: &[u8], now_ns: u64) {
        let (traffic, reader) = (&mut self.traffic, &mut self.readers[link]);
        traffic.event_at(now_ns);
        traffic.turn.read(bytes.len(), now_ns);
        let mut answered = false;
        while traffic.wire.links[link].state != LinkState::Broken {
            while let Some(record) = reader.whole_record(&mut bytes) {
                answered |= traffic.take_reply(link, Decoder::new(record), now_ns);
            }
            match reader.next(&mut bytes) {
                Ok(Some(message)) => answered |= traffic.take_one_reply(link, message, now_ns),
                Ok(None) => break,
                Err(_) => traffic.mark_broken(link),
            }
        }
        if answered {
            traffic.heard_from(link, now_ns);
        }
    }

    fn datagram(&mut self, link: LinkId, bytes: &[u8], now_ns: u64) {
        self.traffic.event_at(now_ns);
        self.traffic.turn.read(bytes.len(), now_ns);
        if self.traffic.take_one_reply(link, Decoder::new(bytes), now_ns) {
            self.traffic.heard_from(link, now_ns);
        }
    }

    fn skippable(&self, link: LinkId) -> usize {
        let is_broken = self.traffic.wire.links[link].state == LinkState::Broken;
        if is_broken { 0 } else { self.readers[link].skippable() }
    }

    fn skipped(&mut self, link: LinkId, len: usize, now_ns: u64) {
        self.traffic.event_at(now_ns);
        self.traffic.turn.read(len, now_ns);
        if let Some(message) = self.readers[link].skip(len)
            && self.traffic.take_one_reply(link, message, now_ns)
        {
            self.traffic.heard_from(link, now_ns);
        }
    }

    fn closed(&mut self, link: LinkId, cause: io::Error, now_ns: u64) {
        self.traffic.event_at(now_ns);
        self.traffic.lose_link(link, cause, now_ns);
    }
}
