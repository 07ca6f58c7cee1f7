//! Runs each procedure on a file system, and writes its results.

use nfsload_rpc::fs::Status;

use super::arguments::{Call, List, Write};
use super::results::{attributes, post_op, status, wcc};
use crate::backend::{
    DirOp, Entry, FileSystem, Kind, MAX_FILE_BYTES, MAX_LINKS, MAX_NAME_BYTES, New, Outcome, Owner,
    Sattr, Time,
};
use crate::output::Output;
use crate::protocol::common::{COOKIE_VERIFIER, access_bits, write_entries};

/// Hard links, symbolic links, one PATHCONF for all files, and times that can be set.
const PROPERTIES: u32 = 0x1b;
const BLOCK_BYTES: u32 = 4096;
const PREFERRED_LIST_BYTES: u32 = 64 << 10;

pub(crate) struct Procedures<'a, 'o, F> {
    pub fs: &'a mut F,
    pub out: &'a mut Output<'o>,
    pub caller: Owner,
    pub write_verifier: u64,
    pub max_transfer_bytes: u32,
}

impl<F: FileSystem> Procedures<'_, '_, F> {
    pub(crate) fn run(&mut self, call: &Call<'_>) {
        match *call {
            Call::Null => {}
            Call::Getattr(object) => self.getattr(object),
            Call::Setattr { object, ref sattr, guard } => self.setattr(object, sattr, guard),
            Call::Lookup(dirop) => self.lookup(dirop),
            Call::Access { object, wanted } => self.access(object, wanted),
            Call::Readlink(link) => self.readlink(link),
            Call::Read { file, offset, count } => self.read(file, offset, count),
            Call::Write(ref write) => self.write(write),
            Call::Create { dirop, new, ref sattr } => self.create(dirop, new, sattr),
            Call::Remove(dirop) => _ = self.change(dirop.directory, |fs| fs.remove(dirop)),
            Call::Rmdir(dirop) => _ = self.change(dirop.directory, |fs| fs.remove_directory(dirop)),
            Call::Rename { from, to } => self.rename(from, to),
            Call::Link { object, dirop } => self.link(object, dirop),
            Call::List(ref list) => self.list(list),
            Call::Fsstat(object) => self.fsstat(object),
            Call::Fsinfo(object) => self.fsinfo(object),
            Call::Pathconf(object) => self.pathconf(object),
            Call::Commit(file) => self.commit(file),
        }
    }

    /// Writes a status and `wcc_data` for a change to `object`, and returns whether it succeeded.
    fn change(&mut self, object: &[u8], change: impl FnOnce(&mut F) -> Outcome<()>) -> bool {
        let before = self.fs.attributes(object);
        let outcome = change(self.fs);
        status(self.out, &outcome);
        wcc(self.out, before, self.fs.attributes(object));
        outcome.is_ok()
    }

    /// Writes a status and `post_op_attr` for a query that any object can answer.
    fn inspect(&mut self, object: &[u8]) -> Option<Kind> {
        let found = self.fs.attributes(object);
        status(self.out, &found);
        post_op(self.out, found);
        found.ok().map(|found| found.kind)
    }

    fn getattr(&mut self, object: &[u8]) {
        let found = self.fs.attributes(object);
        status(self.out, &found);
        if let Ok(found) = found {
            attributes(self.out, &found);
        }
    }

    fn setattr(&mut self, object: &[u8], sattr: &Sattr, guard: Option<Time>) {
        self.change(object, |fs| match guard {
            Some(changed) if changed != fs.attributes(object)?.changed => Err(Status::NOT_SYNC),
            _ => fs.set_attributes(object, sattr),
        });
    }

    fn lookup(&mut self, dirop: DirOp<'_>) {
        let found = self.fs.lookup(dirop);
        status(self.out, &found);
        if let Ok(found) = found {
            post_op(self.out.opaque(&found.handle), Ok(found.attributes));
        }
        post_op(self.out, self.fs.attributes(dirop.directory));
    }

    fn access(&mut self, object: &[u8], wanted: u32) {
        if let Some(kind) = self.inspect(object) {
            self.out.u32(wanted & access_bits(kind));
        }
    }

    fn readlink(&mut self, link: &[u8]) {
        let target = self.fs.read_link(link);
        status(self.out, &target);
        post_op(self.out, self.fs.attributes(link));
        if let Ok(target) = target {
            self.out.opaque(target);
        }
    }

    fn read(&mut self, file: &[u8], offset: u64, count: u32) {
        let readable = self.fs.readable(file, offset, count);
        status(self.out, &readable);
        post_op(self.out, self.fs.attributes(file));
        if let Ok((count, eof)) = readable {
            self.out.u32(count).bool(eof).u32(count);
            self.fs.read(file, offset, count, self.out);
        }
    }

    fn write(&mut self, write: &Write<'_>) {
        let &Write { file, offset, count, stable, data } = write;
        if self.change(file, |fs| fs.write_as(stable, file, (offset, count), data)) {
            self.out.u32(count).u32(stable as u32).u64(self.write_verifier);
        }
    }

    fn create(&mut self, dirop: DirOp<'_>, new: Option<New<'_>>, sattr: &Sattr) {
        let before = self.fs.attributes(dirop.directory);
        let new = new.ok_or(Status::BADTYPE);
        let created = new.and_then(|new| self.fs.create(dirop, new, sattr, self.caller));
        status(self.out, &created);
        if let Ok(created) = created {
            post_op(self.out.bool(true).opaque(&created.handle), Ok(created.attributes));
        }
        wcc(self.out, before, self.fs.attributes(dirop.directory));
    }

    fn rename(&mut self, from: DirOp<'_>, to: DirOp<'_>) {
        let before = self.fs.attributes(to.directory);
        self.change(from.directory, |fs| fs.rename(from, to));
        wcc(self.out, before, self.fs.attributes(to.directory));
    }

    fn link(&mut self, object: &[u8], dirop: DirOp<'_>) {
        let before = self.fs.attributes(dirop.directory);
        status(self.out, &self.fs.link(object, dirop));
        post_op(self.out, self.fs.attributes(object));
        wcc(self.out, before, self.fs.attributes(dirop.directory));
    }

    fn list(&mut self, list: &List<'_>) {
        let (start, directory) = (self.out.position(), self.fs.attributes(list.directory));
        let limit = self.out.u32(Status::OK.0).position() + list.total_bytes as usize;
        post_op(self.out, directory);
        let (first, mut names_bytes) = (self.out.u64(COOKIE_VERIFIER).position(), 0);
        let encode = |entry: &Entry<'_>, out: &mut Output<'_>| {
            let at = out.position();
            out.bool(true).u64(entry.object.attributes.id).opaque(entry.name).u64(entry.cookie);
            names_bytes += out.position() - at;
            if list.plus {
                post_op(out, Ok(entry.object.attributes));
                out.bool(true).opaque(&entry.object.handle);
            }
            // Some clients give a tiny `dircount`, so that alone never refuses the first entry.
            names_bytes <= list.names_bytes as usize || at == first
        };
        let listed = write_entries(self.fs, (list.directory, list.cookie), limit, self.out, encode);
        if let Err(status) = listed {
            self.out.rewind(start);
            post_op(self.out.u32(status.0), directory);
        }
    }

    fn fsstat(&mut self, object: &[u8]) {
        if self.inspect(object).is_some() {
            let space = self.fs.space();
            self.out.u64(space.total_bytes).u64(space.free_bytes).u64(space.free_bytes);
            self.out.u64(space.total_files).u64(space.free_files).u64(space.free_files);
            let seconds_until_change = 0;
            self.out.u32(seconds_until_change);
        }
    }

    fn fsinfo(&mut self, object: &[u8]) {
        if self.inspect(object).is_some() {
            for _direction in ["read", "write"] {
                self.out.u32(self.max_transfer_bytes).u32(self.max_transfer_bytes).u32(BLOCK_BYTES);
            }
            let time_step_ns = 1;
            self.out.u32(PREFERRED_LIST_BYTES.min(self.max_transfer_bytes)).u64(MAX_FILE_BYTES);
            self.out.u32(0).u32(time_step_ns).u32(PROPERTIES);
        }
    }

    fn pathconf(&mut self, object: &[u8]) {
        if self.inspect(object).is_some() {
            let (no_truncation, chown_restricted) = (true, false);
            let (case_insensitive, case_preserving) = (false, true);
            self.out.u32(MAX_LINKS).u32(MAX_NAME_BYTES as u32);
            self.out.bool(no_truncation).bool(chown_restricted);
            self.out.bool(case_insensitive).bool(case_preserving);
        }
    }

    fn commit(&mut self, file: &[u8]) {
        if self.change(file, |fs| fs.commit(file)) {
            self.out.u64(self.write_verifier);
        }
    }
}
