//! The marked directory: the only place on a server where anything is written or removed.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use nfsload_rpc::Version;
use nfsload_rpc::fs::{Attrs, FileKind, Name, Op, Request, Stability, Status};
use nfsload_workload::{Clean, FileSet, Source};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::caller::{CallError, Called, Caller, at};
use super::owner::{Owner, unix_seconds};

pub(super) const PREFIX: &str = "nfsload-";
const MARKER: &str = "nfsload-marker";
const OWNER: &str = "nfsload-owner";
/// The notes are padded to one size, so that a single WRITE replaces one whole.
const NOTE_BYTES: usize = 512;
/// An owner's note is empty only between its CREATE and its WRITE.
const EMPTY_NOTE_SECONDS: u64 = 60;
/// A directory with this name and a number is the lock under which a set changes hands.
const LOCK: &str = "nfsload-lock";
/// A lock is held for a few calls, so one this old was left by a run that died.
const LOCK_SECONDS: u64 = 60;
const LOCK_NAMES: usize = 64;
/// How many sets of one shape an export can keep, as for runs side by side.
const KEPT_NAMES: usize = 256;
const FOREIGN_NAMES: usize = 4;
/// Covers the first stage of populating, after which the lease is renewed.
const FIRST_LEASE: Duration = Duration::from_secs(3600);

/// What a marked directory says of itself.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Marker {
    format: u32,
    /// The directory's own name, so that a renamed copy is no longer ours.
    directory: String,
    pub(super) salt: u32,
    /// The data files below this number are complete.
    pub(super) files: u32,
    /// Whether every byte of them is still the pattern that `--verify` expects.
    pub(super) verifiable: bool,
    /// Whether a load has written pooled data. Version 0.1.0 does not say, and wrote no other.
    pooled: Option<bool>,
}

impl Marker {
    pub(super) fn has_pooled_data(&self) -> bool {
        self.pooled.unwrap_or(!self.verifiable)
    }

    /// Notes a load whose WRITEs are not the pattern of `--verify`.
    pub(super) fn note_overwrites(&mut self, are_pooled: bool) {
        (self.pooled, self.verifiable) = (Some(are_pooled || self.has_pooled_data()), false);
    }
}

#[derive(Debug, Clone)]
pub(super) struct WorkDir {
    export: Vec<u8>,
    pub(super) handle: Vec<u8>,
    pub(super) marker: Marker,
    /// Whether it stays on the server when the session ends.
    pub(super) is_kept: bool,
}

/// What stands under a name in the export.
pub(super) enum Found {
    Nothing,
    Foreign,
    InUse(WorkDir, User),
    Free(WorkDir),
}

/// Who uses a directory, in words.
pub(super) enum User {
    /// A process that is running on this system.
    Seen(String),
    /// One that may have died since it left its note.
    Presumed(String),
}

impl WorkDir {
    pub(super) fn name(&self) -> &str {
        &self.marker.directory
    }

    /// Takes a free kept set called `stem` if there is one, and otherwise makes a directory.
    pub(super) fn claim(
        caller: &mut Caller<'_>,
        export: &[u8],
        stem: &str,
        keep: bool,
    ) -> Called<WorkDir> {
        let mut foreign = 0;
        for number in 1..=KEPT_NAMES {
            let name = if number == 1 { stem.into() } else { format!("{stem}-{number}") };
            if keep {
                match Self::make(caller, export, &name, false, true) {
                    Err(error) if error.is(Status::EXIST) => {}
                    made => return made,
                }
            }
            match Self::inspect(caller, export, &name)? {
                Found::Free(work_dir) if work_dir.take_over(caller)? => return Ok(work_dir),
                Found::Nothing if !keep => break,
                Found::Foreign if foreign == FOREIGN_NAMES => break,
                Found::Foreign => foreign += 1,
                _ => {}
            }
        }
        Self::temporary(caller, export, "run", keep)
    }

    /// Makes a directory under a name that no later run looks for.
    pub(super) fn temporary(
        caller: &mut Caller<'_>,
        export: &[u8],
        purpose: &str,
        keep: bool,
    ) -> Called<WorkDir> {
        Self::make(caller, export, &random_name(purpose), true, keep)
    }

    /// Only a random name proves a directory ours, once the reply to its MKDIR is lost.
    fn make(
        caller: &mut Caller<'_>,
        export: &[u8],
        name: &str,
        is_random: bool,
        is_kept: bool,
    ) -> Called<WorkDir> {
        let place = at(export, name);
        let is_ours = |attrs: &Attrs| is_random && attrs.kind == FileKind::Directory;
        let handle = match caller.make_idempotently(Request::Mkdir(place), place, is_ours) {
            Err(error @ CallError::Lost(..)) => {
                return Err(match Self::inspect(caller, export, name) {
                    Ok(Found::Free(_) | Found::InUse(..)) => {
                        CallError::Status(Op::Mkdir.into(), Status::EXIST)
                    }
                    Ok(Found::Nothing) => error,
                    _ => error.leaving(name),
                });
            }
            made => made?,
        };
        let marker = Marker {
            format: 1,
            directory: name.into(),
            salt: rand::random(),
            files: 0,
            verifiable: true,
            pooled: None,
        };
        let work_dir = WorkDir { export: export.into(), handle, marker, is_kept };
        // The owner comes first, so that the directory is never marked and free.
        let marked = work_dir
            .create_note(caller, OWNER, &Owner::me(FIRST_LEASE))
            .and_then(|()| work_dir.create_note(caller, MARKER, &work_dir.marker));
        match marked {
            Ok(()) => Ok(work_dir),
            Err(error) if work_dir.remove(caller, Arc::default()).is_ok() => Err(error),
            Err(error) => Err(error.leaving(name)),
        }
    }

    pub(super) fn inspect(caller: &mut Caller<'_>, export: &[u8], name: &str) -> Called<Found> {
        let handle = match caller.lookup(at(export, name)) {
            Ok((handle, attrs)) if attrs.kind == FileKind::Directory => handle,
            Ok(_) => return Ok(Found::Foreign),
            Err(error) if error.is(Status::NOENT) => return Ok(Found::Nothing),
            Err(error) => return Err(error),
        };
        let marker = match read_note::<Marker>(caller, at(&handle, MARKER)) {
            Ok((Some(marker), _)) if marker.format == 1 && marker.directory == name => marker,
            Ok(_) | Err(CallError::Status(..)) => return Ok(Found::Foreign),
            Err(error) => return Err(error),
        };
        let work_dir = WorkDir { export: export.into(), handle, marker, is_kept: true };
        let user = match read_note::<Owner>(caller, at(&work_dir.handle, OWNER)) {
            Ok((Some(owner), _)) => owner.is_alive().then(|| {
                let who = format!("process {} on {:?}", owner.pid, owner.host);
                if owner.is_local() { User::Seen(who) } else { User::Presumed(who) }
            }),
            Ok((None, modified)) => (unix_seconds() < modified.saturating_add(EMPTY_NOTE_SECONDS))
                .then(|| User::Presumed("a run that is starting".into())),
            Err(error) if error.is(Status::NOENT) => None,
            Err(error) => return Err(error),
        };
        Ok(match user {
            Some(user) => Found::InUse(work_dir, user),
            None => Found::Free(work_dir),
        })
    }

    /// With the handle that its name has now, if that is still this directory.
    pub(super) fn refreshed(self, caller: &mut Caller<'_>) -> Called<WorkDir> {
        match caller.getattr(&self.handle) {
            Err(error) if error.is(Status::STALE) || error.is(Status::BADHANDLE) => {}
            outcome => return outcome.map(|_| self),
        }
        match Self::inspect(caller, &self.export, self.name())? {
            Found::InUse(now, _) | Found::Free(now) if now.marker.salt == self.marker.salt => {
                Ok(WorkDir { handle: now.handle, ..self })
            }
            _ => Err(CallError::Status(Op::Getattr.into(), Status::STALE)),
        }
    }

    /// Returns false if another run was quicker, or the set is another user's.
    pub(super) fn take_over(&self, caller: &mut Caller<'_>) -> Called<bool> {
        let taken = self.lock(caller).and_then(|lock| {
            let Some(lock) = lock else { return Ok(false) };
            let taken = self.replace_owner(caller);
            let _expires_otherwise = caller.perform(Request::Rmdir(at(&self.handle, &lock)));
            taken
        });
        match taken {
            Err(CallError::Status(
                _,
                Status::EXIST | Status::NOENT | Status::STALE | Status::ACCES | Status::PERM,
            )) => Ok(false),
            taken => taken,
        }
    }

    /// The name of the lock that we now hold, or `None` if another run holds one.
    ///
    /// MKDIR is exclusive in every version of NFS. A dead run's lock is stepped over and never
    /// removed, since two runs that both removed it could both make it again.
    fn lock(&self, caller: &mut Caller<'_>) -> Called<Option<String>> {
        let mut newest_seconds = None;
        for number in 1..=LOCK_NAMES {
            let name = format!("{LOCK}-{number}");
            let place = at(&self.handle, &name);
            match caller.perform(Request::Mkdir(place)) {
                Err(error) if error.is(Status::EXIST) => {
                    let made_seconds = caller.lookup(place)?.1.modified_seconds;
                    newest_seconds = newest_seconds.max(Some(made_seconds));
                    continue;
                }
                made => made?,
            }
            // Both times are the server's, so no host's clock comes into it.
            if let Some(theirs) = newest_seconds
                && caller.lookup(place)?.1.modified_seconds < theirs.saturating_add(LOCK_SECONDS)
            {
                return caller.perform(Request::Rmdir(place)).map(|()| None);
            }
            return Ok(Some(name));
        }
        Ok(None)
    }

    /// Only under the lock, or the note that it removes could be that of a run which was quicker.
    fn replace_owner(&self, caller: &mut Caller<'_>) -> Called<bool> {
        match Self::inspect(caller, &self.export, self.name())? {
            Found::Free(now) if now.marker == self.marker => {}
            _ => return Ok(false),
        }
        match self.disown(caller) {
            Err(error) if error.is(Status::NOENT) => {}
            disowned => disowned?,
        }
        self.create_note(caller, OWNER, &Owner::me(FIRST_LEASE)).map(|()| true)
    }

    /// Removes the owner's note, whoever wrote it.
    pub(super) fn disown(&self, caller: &mut Caller<'_>) -> Called<()> {
        caller.perform(Request::Remove(at(&self.handle, OWNER)))
    }

    /// Saves the marker, and tells other hosts that the directory is in use for `busy_for`.
    pub(super) fn save(&self, caller: &mut Caller<'_>, busy_for: Duration) -> Called<()> {
        self.replace_note(caller, MARKER, &self.marker)?;
        self.replace_note(caller, OWNER, &Owner::me(busy_for))
    }

    fn create_note(
        &self,
        caller: &mut Caller<'_>,
        name: &str,
        note: &impl Serialize,
    ) -> Called<()> {
        let place = at(&self.handle, name);
        if caller.version == Version::V2 {
            return create_note_by_draft(caller, place, note);
        }
        let file = caller.make_idempotently(
            Request::Create { at: place, guarded: true },
            place,
            is_new_file,
        )?;
        write_note(caller, &file, note)
    }

    fn replace_note(
        &self,
        caller: &mut Caller<'_>,
        name: &str,
        note: &impl Serialize,
    ) -> Called<()> {
        match caller.lookup(at(&self.handle, name))? {
            (file, attrs) if attrs.kind == FileKind::Regular && attrs.links <= 1 => {
                write_note(caller, &file, note)
            }
            _ => Err(CallError::Other(
                Op::Lookup.into(),
                format!("{name} has been replaced by a link"),
            )),
        }
    }

    /// Removes what only one load needs.
    pub(super) fn clear_scratch(
        &self,
        caller: &mut Caller<'_>,
        removed: Arc<AtomicU64>,
    ) -> Result<(), String> {
        let place = at(&self.handle, FileSet::SCRATCH);
        match caller.lookup(place) {
            Ok((handle, attrs)) if attrs.kind == FileKind::Directory => {
                clean(caller, Clean::new(place, &handle, &[], removed))
            }
            Ok(_) => caller.perform(Request::Remove(place)).map_err(|error| error.to_string()),
            Err(error) if error.is(Status::NOENT) => Ok(()),
            Err(error) => Err(error.to_string()),
        }
    }

    /// Leaves the set for a later run.
    pub(super) fn release(
        &self,
        caller: &mut Caller<'_>,
        removed: Arc<AtomicU64>,
    ) -> Result<(), String> {
        self.clear_scratch(caller, removed)?;
        self.disown(caller).map_err(|error| error.to_string())
    }

    pub(super) fn remove(
        &self,
        caller: &mut Caller<'_>,
        removed: Arc<AtomicU64>,
    ) -> Result<(), String> {
        if self.marker.files > 0 {
            // If this is interrupted, no later run may take the set for whole.
            let _best_effort =
                self.replace_note(caller, MARKER, &Marker { files: 0, ..self.marker.clone() });
        }
        clean(
            caller,
            Clean::new(at(&self.export, self.name()), &self.handle, &[MARKER, OWNER], removed),
        )
    }
}

fn is_new_file(attrs: &Attrs) -> bool {
    attrs.kind == FileKind::Regular && attrs.links <= 1 && attrs.size == 0
}

fn random_name(purpose: &str) -> String {
    format!("{PREFIX}{purpose}-{:012x}", rand::random::<u64>() >> 16)
}

/// NFSv2's CREATE opens whatever has the name, so the note is written under another one first.
fn create_note_by_draft(
    caller: &mut Caller<'_>,
    place: Name<'_>,
    note: &impl Serialize,
) -> Called<()> {
    match caller.lookup(place) {
        Ok(_) => return Err(CallError::Status(Op::Create.into(), Status::EXIST)),
        Err(error) if error.is(Status::NOENT) => {}
        Err(error) => return Err(error),
    }
    let name = random_name("draft");
    let draft = at(place.dir, &name);
    let file = caller.make_idempotently(
        Request::Create { at: draft, guarded: false },
        draft,
        is_new_file,
    )?;
    let placed = write_note(caller, &file, note).and_then(|()| {
        match caller.perform(Request::Rename { from: draft, to: place }) {
            Err(CallError::Lost(..)) if caller.lookup(place).is_ok_and(|now| now.0 == file) => {
                Ok(())
            }
            renamed => renamed,
        }
    });
    if placed.is_err() {
        let _best_effort = caller.perform(Request::Remove(draft));
    }
    placed
}

fn clean(caller: &mut Caller<'_>, mut clean: Clean) -> Result<(), String> {
    if !caller.version.has(Op::Readdirplus) {
        clean.avoid_readdirplus();
    }
    if caller.version.is_v4() {
        clean.distrust_rmdir();
    }
    caller.run(&mut clean)?;
    clean.failure().map_or(Ok(()), |failure| Err(failure.to_string()))
}

fn write_note(caller: &mut Caller<'_>, file: &[u8], note: &impl Serialize) -> Called<()> {
    let fields = toml::to_string(note).expect("notes hold only strings and small numbers");
    let mut text = format!("# Made by nfsload. `nfsload clean` removes this directory.\n{fields}")
        .into_bytes();
    text.resize(NOTE_BYTES, b'\n');
    caller.write(file, 0, &text, Stability::FileSync)
}

/// The note, if it can be understood, and when it was written.
fn read_note<T: DeserializeOwned>(
    caller: &mut Caller<'_>,
    place: Name<'_>,
) -> Called<(Option<T>, u64)> {
    let (file, attrs) = caller.lookup(place)?;
    if attrs.kind != FileKind::Regular {
        return Ok((None, 0));
    }
    Ok((toml::from_slice(&caller.read(&file, 0, NOTE_BYTES)?).ok(), attrs.modified_seconds))
}
