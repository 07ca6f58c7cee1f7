//! The steps and comparisons that the checks share.

use std::fmt::Debug;

use nfsload_rpc::Version;
use nfsload_rpc::fs::{Attrs, Body, Op, Request, Stability, Status, TransferLimits};

use crate::session::caller::{CallError, Caller, at};
use crate::shard_plan::SET_UP_DATA_BYTES;

pub(super) enum CheckFailure {
    Call(CallError),
    Wrong(String),
    /// NFSv4.1 lets a server leave out the attributes that stand for this procedure.
    LeftOut(Op),
}

impl From<CallError> for CheckFailure {
    fn from(error: CallError) -> Self {
        CheckFailure::Call(error)
    }
}

pub(super) type Checked<T = ()> = Result<T, CheckFailure>;

pub(super) fn require(holds: bool, otherwise: impl Into<String>) -> Checked {
    if holds { Ok(()) } else { Err(CheckFailure::Wrong(otherwise.into())) }
}

pub(super) fn same<T: PartialEq + Debug>(what: &str, found: T, expected: T) -> Checked {
    require(found == expected, format!("{what} is {found:?}, and should be {expected:?}"))
}

pub(super) fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rand::fill(&mut bytes[..]);
    bytes
}

/// A file on the server, and what it should hold.
pub(super) struct File {
    pub(super) handle: Vec<u8>,
    pub(super) content: Vec<u8>,
}

pub(super) struct Probe<'a, 'b> {
    pub(super) caller: &'a mut Caller<'b>,
    /// This check's own directory.
    pub(super) dir: Vec<u8>,
    /// The most that one call carries.
    pub(super) read_bytes: usize,
    pub(super) write_bytes: usize,
}

impl<'a, 'b> Probe<'a, 'b> {
    pub(super) fn new(
        caller: &'a mut Caller<'b>,
        parent: &[u8],
        name: &str,
        limits: TransferLimits,
    ) -> Checked<Self> {
        let dir = caller.make(Request::Mkdir(at(parent, name)), at(parent, name))?;
        let [read_bytes, write_bytes] = [limits.read_bytes, limits.write_bytes]
            .map(|bytes| bytes.min(SET_UP_DATA_BYTES) as usize);
        Ok(Self { caller, dir, read_bytes, write_bytes })
    }

    pub(super) fn is_v2(&self) -> bool {
        self.caller.version == Version::V2
    }

    pub(super) fn is_v41(&self) -> bool {
        self.caller.version.is_v4()
    }

    /// Ends the check if the server has left out a limit, which then reads as 0.
    pub(super) fn needs_limit(&self, op: Op, limit: u32) -> Checked {
        if self.is_v41() && limit == 0 { Err(CheckFailure::LeftOut(op)) } else { Ok(()) }
    }

    /// Makes a file of `len` random bytes.
    pub(super) fn file(&mut self, name: &str, len: usize) -> Checked<File> {
        let place = at(&self.dir, name);
        let handle = self.caller.make(Request::Create { at: place, guarded: true }, place)?;
        let mut file = File { handle, content: Vec::new() };
        self.write(&mut file, 0, len, Stability::FileSync)?;
        Ok(file)
    }

    pub(super) fn directory(&mut self, name: &str) -> Checked<Vec<u8>> {
        let place = at(&self.dir, name);
        Ok(self.caller.make(Request::Mkdir(place), place)?)
    }

    pub(super) fn find(&mut self, name: &str) -> Checked<(Vec<u8>, Attrs)> {
        Ok(self.caller.lookup(at(&self.dir, name))?)
    }

    pub(super) fn is_gone(&mut self, name: &str) -> Checked {
        let dir = self.dir.clone();
        self.refuses("a name that is not there", Request::Lookup(at(&dir, name)), &[Status::NOENT])
    }

    /// The call must fail with one of the `allowed` errors, or with any if none is given.
    pub(super) fn refuses(
        &mut self,
        of: &str,
        request: Request<'_>,
        allowed: &[Status],
    ) -> Checked {
        let call = format!("{} of {of}", request.op().name().to_uppercase());
        let expected = allowed.first().and_then(|status| status.name()).unwrap_or("an error");
        let answer = match self.caller.perform(request) {
            Ok(()) => Status::OK,
            Err(CallError::Status(_, status)) if status != Status::NOTSUPP => status,
            Err(error) => return Err(error.into()),
        };
        require(
            allowed.contains(&answer) || (allowed.is_empty() && answer != Status::OK),
            format!("{call} gave {answer}, and should give {expected}"),
        )
    }

    /// Writes `len` random bytes. Returns the verifiers of the parts that await a COMMIT.
    pub(super) fn write(
        &mut self,
        file: &mut File,
        mut offset: usize,
        len: usize,
        stability: Stability,
    ) -> Checked<Vec<u64>> {
        let (data, mut verifiers) = (noise(len), Vec::new());
        let mut rest = &data[..];
        while !rest.is_empty() {
            let part = &rest[..rest.len().min(self.write_bytes)];
            let len = part.len() as u32;
            let request =
                Request::Write { file: &file.handle, offset: offset as u64, len, stability };
            let (written, stable, verifier, attrs) =
                self.caller.call(request, part, |reply| match reply.body {
                    Body::Written { len, stable, verifier } => {
                        Some((len as usize, stable, verifier, reply.attrs))
                    }
                    _ => None,
                })?;
            require(
                (1..=part.len()).contains(&written),
                format!("a WRITE of {len} bytes claims to have written {written}"),
            )?;
            require(
                stable || stability == Stability::Unstable,
                "a WRITE was answered as less stable than it had to be",
            )?;
            let end = offset + written;
            file.content.resize(file.content.len().max(end), 0);
            file.content[offset..end].copy_from_slice(&part[..written]);
            if let Some(attrs) = attrs {
                same("the size in WRITE's reply", attrs.size, file.content.len() as u64)?;
            }
            verifiers.extend((!stable).then_some(verifier));
            (offset, rest) = (end, &rest[written..]);
        }
        Ok(verifiers)
    }

    /// Reads a range, which may reach past the end of the file, and compares it.
    pub(super) fn read(&mut self, file: &File, mut offset: usize, len: usize) -> Checked {
        let (end, size) = (offset + len, file.content.len());
        while offset < end {
            let asked = (end - offset).min(self.read_bytes);
            let request =
                Request::Read { file: &file.handle, offset: offset as u64, len: asked as u32 };
            let (data, eof, attrs) = self.caller.call(request, &[], |reply| match reply.body {
                Body::Read { data, eof, .. } => Some((data.to_vec(), eof, reply.attrs)),
                _ => None,
            })?;
            let expected = &file.content[offset.min(size)..(offset + asked).min(size)];
            let call = format!("a READ of {asked} bytes at {offset} in a file of {size}");
            // A server may return less than was asked for, but not nothing.
            require(
                data.len() <= expected.len() && data.is_empty() == expected.is_empty(),
                format!("{call} returned {} bytes", data.len()),
            )?;
            if let Some(index) = data.iter().zip(expected).position(|(found, ours)| found != ours) {
                let (byte, found, ours) = (offset + index, data[index], expected[index]);
                return Err(CheckFailure::Wrong(format!(
                    "wrong data: byte {byte} was read as {found:#04x}, and should be {ours:#04x}"
                )));
            }
            if let Some(attrs) = attrs {
                same("the size in READ's reply", attrs.size, size as u64)?;
            }
            offset += data.len();
            require(!eof || offset >= size, format!("{call} reported the end too early"))?;
            if data.is_empty() {
                return require(eof || self.is_v2(), format!("{call} did not report the end"));
            }
        }
        Ok(())
    }

    /// Compares the file's size and all of its data.
    pub(super) fn is_intact(&mut self, file: &File) -> Checked {
        let size = self.caller.getattr(&file.handle)?.size;
        same("the file's size", size, file.content.len() as u64)?;
        self.read(file, 0, file.content.len())
    }
}
