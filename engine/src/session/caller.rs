//! Single calls through a shard, for the steps that must go one after another.

use std::collections::HashSet;
use std::fmt;

use nfsload_rpc::Version;
use nfsload_rpc::fs::{
    Attrs, Body, DirEntry, Listed, Name, Op, Operation, Page, Reply, Request, Stability, Status,
    V4Request,
};
use nfsload_rpc::message::Refusal;
use nfsload_rpc::nfs41::v42::V4Body;
use nfsload_workload::{Source, Ticket, Verdict};

use crate::protocol::Goal;
use crate::shard::{Halt, Shard};
use crate::stats::Cause;

/// How often a call that is safe to repeat is tried.
const ATTEMPTS: usize = 3;
/// A listing that goes on past this is taken to be endless. At 8 KiB a page, it has millions of names.
const MAX_PAGES: usize = 16_384;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum CallError {
    Status(Operation, Status),
    Refused(Operation, Refusal),
    /// No usable reply came, so the call may or may not have run.
    Lost(Operation, Cause),
    Endless(Operation, String),
    Other(Operation, String),
}

impl CallError {
    pub(super) fn is(&self, status: Status) -> bool {
        matches!(self, CallError::Status(_, ours) if *ours == status)
    }

    /// Adds that a directory may be left which `clean` would spare.
    pub(super) fn leaving(self, name: &str) -> Self {
        let (op, cause) = self.parts();
        let leftover =
            format!("{name} may be left without a marker: if it holds no data, remove it by hand");
        CallError::Other(op, format!("{cause}. {leftover}"))
    }

    fn parts(&self) -> (Operation, &dyn fmt::Display) {
        match self {
            CallError::Status(op, status) => (*op, status),
            CallError::Refused(op, refusal) => (*op, refusal),
            CallError::Lost(op, cause) => (*op, cause),
            CallError::Endless(op, reason) | CallError::Other(op, reason) => (*op, reason),
        }
    }
}

impl fmt::Display for CallError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (op, cause) = self.parts();
        write!(f, "{} failed: {cause}", op.name().to_uppercase())
    }
}

pub(super) type Called<T> = Result<T, CallError>;

/// `op` is READDIR or READDIRPLUS.
pub(super) fn listing_request(op: Op, page: Page<'_>) -> Request<'_> {
    if op == Op::Readdirplus { Request::Readdirplus(page) } else { Request::Readdir(page) }
}

pub(super) fn at<'a>(dir: &'a [u8], name: &'a str) -> Name<'a> {
    Name { dir, name: name.as_bytes() }
}

pub(super) struct Caller<'a> {
    pub(super) shard: &'a mut dyn Shard,
    /// The lane's index within the shard.
    pub(super) lane: usize,
    pub(super) version: Version,
}

#[derive(Clone, Copy)]
enum AnyRequest<'a> {
    Common(Request<'a>),
    /// With the name of its file, if that is known.
    V4(V4Request<'a>, Option<Name<'a>>),
}

impl AnyRequest<'_> {
    fn ticket(&self) -> Ticket {
        match self {
            Self::Common(request) => Ticket::for_request(request),
            Self::V4(request, _) => Ticket::for_v4_request(request),
        }
    }
}

struct OneCall<'a> {
    request: AnyRequest<'a>,
    data: &'a [u8],
    is_issued: bool,
    take_reply: &'a mut dyn FnMut(&Reply<'_>),
}

impl Source for OneCall<'_> {
    fn next(&mut self) -> Option<Ticket> {
        (!std::mem::replace(&mut self.is_issued, true)).then(|| self.request.ticket())
    }

    fn request(&mut self, ticket: &Ticket) -> Request<'_> {
        let AnyRequest::Common(mut request) = self.request else { return Request::Null };
        if let Request::Read { offset, len, .. } | Request::Write { offset, len, .. } = &mut request
        {
            (*offset, *len) = (*offset + ticket.range().start, ticket.data_bytes());
        }
        request
    }

    fn v4_request(&mut self, _: &Ticket) -> V4Request<'_> {
        let AnyRequest::V4(request, _) = self.request else { unreachable!("its ticket is common") };
        request
    }

    fn locate(&mut self, _: &Ticket) -> Option<Name<'_>> {
        if let AnyRequest::V4(_, name) = self.request { name } else { None }
    }

    fn fill(&self, ticket: &Ticket, data: &mut [u8]) {
        data.copy_from_slice(&self.data[ticket.range().start as usize..][..data.len()]);
    }

    fn complete(&mut self, _: &Ticket, reply: &Reply<'_>) -> Verdict {
        (self.take_reply)(reply);
        Verdict::Done
    }

    fn lost(&mut self, _: &Ticket) {}
}

impl Caller<'_> {
    /// Runs a source on this lane alone.
    pub(super) fn run(&mut self, source: &mut dyn Source) -> Result<(), String> {
        let mut sources: Vec<Option<&mut dyn Source>> = (0..self.lane).map(|_| None).collect();
        sources.push(Some(source));
        self.shard
            .run_set_up(Goal::SetUp, &mut sources, &Halt::default())
            .map_err(|unreachable| unreachable.reason)
    }

    /// Makes a call, with `data` if it is a WRITE, and has `read` pick from a successful reply.
    pub(super) fn call<T>(
        &mut self,
        request: Request<'_>,
        data: &[u8],
        read: impl FnMut(&Reply<'_>) -> Option<T>,
    ) -> Called<T> {
        self.call_any(AnyRequest::Common(request), data, read)
    }

    /// NFSv4.0 opens a file only by its `name`. `read` is told too whether a READ_PLUS met the end.
    pub(super) fn call_v4<T>(
        &mut self,
        request: V4Request<'_>,
        name: Option<Name<'_>>,
        mut read: impl FnMut(V4Body<'_>, bool) -> Option<T>,
    ) -> Called<T> {
        self.call_any(AnyRequest::V4(request, name), &[], |reply| {
            let eof = matches!(reply.body, Body::Read { eof: true, .. });
            read(V4Body::of(request.operation(), &reply.body).ok()?, eof)
        })
    }

    pub(super) fn perform_v4(
        &mut self,
        request: V4Request<'_>,
        name: Option<Name<'_>>,
    ) -> Called<()> {
        self.call_v4(request, name, |_, _| Some(()))
    }

    fn call_any<T>(
        &mut self,
        request: AnyRequest<'_>,
        data: &[u8],
        mut read: impl FnMut(&Reply<'_>) -> Option<T>,
    ) -> Called<T> {
        let op = request.ticket().operation();
        for _ in 0..if op.nearest().changes_names() { 1 } else { ATTEMPTS } {
            let mut outcome = None;
            let mut take_reply = |reply: &Reply<'_>| {
                outcome = Some(match reply.status {
                    Status::OK => read(reply)
                        .ok_or_else(|| CallError::Other(op, "the reply makes no sense".into())),
                    status => Err(CallError::Status(op, status)),
                });
            };
            self.run(&mut OneCall { request, data, is_issued: false, take_reply: &mut take_reply })
                .map_err(|reason| CallError::Other(op, reason))?;
            if let Some(outcome) = outcome {
                return outcome;
            }
        }
        Err(match self.shard.last_loss().unwrap_or(Cause::TimedOut) {
            Cause::Refused(refusal) => CallError::Refused(op, refusal),
            cause => CallError::Lost(op, cause),
        })
    }

    pub(super) fn perform(&mut self, request: Request<'_>) -> Called<()> {
        self.call(request, &[], |_| Some(()))
    }

    pub(super) fn getattr(&mut self, file: &[u8]) -> Called<Attrs> {
        self.call(Request::Getattr { file }, &[], |reply| reply.attrs)
    }

    pub(super) fn lookup(&mut self, at: Name<'_>) -> Called<(Vec<u8>, Attrs)> {
        let found = |reply: &Reply<'_>| Some((handle_in(reply)?, reply.attrs));
        let (handle, attrs) = self.call(Request::Lookup(at), &[], found)?;
        let attrs = attrs.map_or_else(|| self.getattr(&handle), Ok)?;
        Ok((handle, attrs))
    }

    /// Sends a request that makes `at`, and returns the new handle.
    pub(super) fn make(&mut self, request: Request<'_>, at: Name<'_>) -> Called<Vec<u8>> {
        match self.call(request, &[], |reply| Some(handle_in(reply)))? {
            Some(handle) => Ok(handle),
            None => Ok(self.lookup(at)?.0),
        }
    }

    /// [`Self::make`] that outlives a lost reply: it looks the name up, and takes what it finds
    /// if `is_ours`, or tries again if there is nothing.
    pub(super) fn make_idempotently(
        &mut self,
        request: Request<'_>,
        at: Name<'_>,
        is_ours: impl Fn(&Attrs) -> bool,
    ) -> Called<Vec<u8>> {
        let mut loss = None;
        for _ in 0..ATTEMPTS {
            match self.make(request, at) {
                Err(error @ CallError::Lost(..)) => loss = Some(error),
                // The lost call may have run only now.
                Err(error) if error.is(Status::EXIST) && loss.is_some() => {}
                made => return made,
            }
            match self.lookup(at) {
                Ok((handle, attrs)) if is_ours(&attrs) => return Ok(handle),
                Err(error) if error.is(Status::NOENT) => {}
                _ => break,
            }
        }
        Err(loss.expect("only a lost reply leads here"))
    }

    /// Shows `visit` the entries of a directory until it returns false. Returns the count of pages.
    pub(super) fn list(
        &mut self,
        dir: &[u8],
        op: Op,
        max_bytes: u32,
        mut visit: impl FnMut(DirEntry<'_>) -> bool,
    ) -> Called<usize> {
        let mut page = Page { dir, cookie: 0, verifier: 0, max_bytes };
        let mut starts = HashSet::new();
        while starts.insert(page.cookie) {
            let ended = self.call(listing_request(op, page), &[], |reply| {
                let Body::Listing(mut listing) = reply.body.clone() else { return None };
                page.verifier = listing.verifier;
                loop {
                    match listing.read().ok()? {
                        Listed::Entry(entry) if visit(entry) => page.cookie = entry.cookie,
                        Listed::Entry(_) => return Some(true),
                        Listed::End { eof } => return Some(eof),
                    }
                }
            })?;
            if ended {
                return Ok(starts.len());
            }
            if starts.len() == MAX_PAGES {
                let reason = format!("the listing seems endless after {MAX_PAGES} pages");
                return Err(CallError::Endless(op.into(), reason));
            }
        }
        Err(CallError::Endless(op.into(), "the listing goes round in a circle".into()))
    }

    /// Reads `len` bytes, or up to the end of the file.
    pub(super) fn read(&mut self, file: &[u8], offset: u64, len: usize) -> Called<Vec<u8>> {
        let mut all = Vec::new();
        loop {
            let rest = len - all.len();
            let request =
                Request::Read { file, offset: offset + all.len() as u64, len: rest as u32 };
            let ended = self.call(request, &[], |reply| match reply.body {
                Body::Read { data, eof, .. } if data.len() <= rest => {
                    all.extend_from_slice(data);
                    Some(eof || data.is_empty())
                }
                _ => None,
            })?;
            if ended || all.len() == len {
                return Ok(all);
            }
        }
    }

    pub(super) fn write(
        &mut self,
        file: &[u8],
        mut offset: u64,
        mut data: &[u8],
        stability: Stability,
    ) -> Called<()> {
        while !data.is_empty() {
            let len = data.len() as u32;
            let written = self.call(
                Request::Write { file, offset, len, stability },
                data,
                |reply| match reply.body {
                    Body::Written { len: written, .. } if (1..=len).contains(&written) => {
                        Some(written)
                    }
                    _ => None,
                },
            )?;
            offset += u64::from(written);
            data = &data[written as usize..];
        }
        Ok(())
    }
}

fn handle_in(reply: &Reply<'_>) -> Option<Vec<u8>> {
    if let Body::Handle(handle) = reply.body { Some(handle.into()) } else { None }
}
