//! Where results are saved. A path is tried before the run, and a file is replaced atomically.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use nfsload_engine::Error;
use nfsload_report::{Finding, Report};
use serde::Serialize;
use tempfile::NamedTempFile;

use crate::console::Console;

pub(crate) struct Outputs(pub(crate) Vec<Output>);

pub(crate) struct Output {
    flag: &'static str,
    path: PathBuf,
    sink: Sink,
    render: fn(&Report) -> io::Result<Vec<u8>>,
}

enum Sink {
    Stdout,
    /// A pipe or a device. It can't be replaced, so it is written once, at the end.
    Stream(File),
    /// With symbolic links resolved, so that they survive.
    File(PathBuf),
}

impl Outputs {
    /// Where text for people goes.
    pub(crate) fn console(&self) -> Console {
        let taken = self.0.iter().any(|output| matches!(output.sink, Sink::Stdout));
        if taken { Console::Stderr } else { Console::Stdout }
    }

    /// Saves the points so far to each output that can be written again.
    pub(crate) fn checkpoint(&self, report: &Report) -> Result<(), Error> {
        let mut files = self.0.iter().filter(|output| matches!(output.sink, Sink::File(_)));
        files.try_for_each(|output| output.save(report))
    }

    pub(crate) fn finish(&self, report: &Report) -> Result<(), Error> {
        self.finish_with(|output| output.save(report))
    }

    /// Saves a study's result with a warning if it `ended` early, and passes that error on.
    pub(crate) fn conclude(
        &self,
        report: &mut Report,
        ended: Result<(), Error>,
    ) -> Result<(), Error> {
        report.warnings.extend(ended.as_ref().err().map(|error| match error {
            Error::Interrupted => Finding::new("interrupted", "The study was interrupted."),
            error => Finding::new("run_failed", error.to_string()),
        }));
        let saved = self.finish(report);
        if let (Err(_), Err(unsaved)) = (&ended, &saved) {
            crate::console::error(&unsaved.to_string());
        }
        ended.and(saved)
    }

    /// For a result that has no other rendering than JSON.
    pub(crate) fn finish_json(&self, result: &impl Serialize) -> Result<(), Error> {
        self.finish_with(|output| output.write(json(result)))
    }

    fn finish_with(&self, save: impl Fn(&Output) -> Result<(), Error>) -> Result<(), Error> {
        for output in &self.0 {
            save(output)?;
            if let Sink::File(_) = output.sink {
                self.console().labelled("Saved", &output.path.to_string_lossy());
            }
        }
        Ok(())
    }
}

impl Output {
    pub(crate) fn json(path: &Path) -> Result<Self, Error> {
        let flag = "--json";
        let sink =
            Sink::open(path).map_err(|error| Error::Usage(unwritable(flag, path, &error)))?;
        Ok(Self { flag, path: path.to_owned(), sink, render: json })
    }

    fn save(&self, report: &Report) -> Result<(), Error> {
        self.write((self.render)(report))
    }

    fn write(&self, rendered: io::Result<Vec<u8>>) -> Result<(), Error> {
        let saved = rendered.and_then(|bytes| self.sink.write(&bytes));
        saved.map_err(|error| Error::Failed(unwritable(self.flag, &self.path, &error)))
    }
}

fn json(result: &impl Serialize) -> io::Result<Vec<u8>> {
    Ok([serde_json::to_vec_pretty(result)?, vec![b'\n']].concat())
}

fn unwritable(flag: &str, path: &Path, error: &io::Error) -> String {
    let cause = match error.kind() {
        io::ErrorKind::NotFound => "its directory doesn't exist".to_owned(),
        io::ErrorKind::IsADirectory => "it is a directory; name a file in it".to_owned(),
        kind @ io::ErrorKind::PermissionDenied => kind.to_string(),
        _ => error.to_string(),
    };
    format!("{flag}: cannot write {path:?}: {cause}")
}

impl Sink {
    fn open(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") || path == Path::new("/dev/stdout") {
            return Ok(Self::Stdout);
        }
        let resolved = match File::options().append(true).open(path) {
            Ok(file) if !file.metadata()?.is_file() || names_descriptor(path) => {
                return Ok(Self::Stream(file));
            }
            Ok(_) => path.canonicalize()?,
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            Err(error) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => return Err(error),
            Err(error) if path.ends_with("..") => return Err(error),
            Err(_) => match fs::read_link(path) {
                Ok(destination) => return Self::open(&path.with_file_name(destination)),
                Err(_) => std::path::absolute(path)?,
            },
        };
        temporary_beside(&resolved)?;
        Ok(Self::File(resolved))
    }

    fn write(&self, bytes: &[u8]) -> io::Result<()> {
        let written = match self {
            Self::Stdout => io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()),
            Self::Stream(file) => (&*file).write_all(bytes),
            Self::File(path) => replace(path, bytes),
        };
        match written {
            // The reader has had all that it wanted, as with `| head`.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => written,
        }
    }
}

fn names_descriptor(path: &Path) -> bool {
    ["/dev/stderr", "/dev/fd", "/proc"].iter().any(|prefix| path.starts_with(prefix))
}

pub(crate) fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = temporary_beside(path)?;
    if let Ok(old) = fs::metadata(path) {
        // Some file systems have no modes, which is no reason to lose a result.
        let _ = file.as_file().set_permissions(old.permissions());
    }
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|failure| failure.error)
}

fn temporary_beside(path: &Path) -> io::Result<NamedTempFile> {
    let directory = path.parent().ok_or(io::ErrorKind::IsADirectory)?;
    let before_umask = Permissions::from_mode(0o666);
    tempfile::Builder::new().prefix(".nfsload-").permissions(before_umask).tempfile_in(directory)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trying_a_path_changes_nothing() {
        let directory = tempfile::tempdir().unwrap();
        let old = directory.path().join("old.json");
        fs::write(&old, "old").unwrap();
        Sink::open(&old).unwrap();
        Sink::open(&directory.path().join("new.json")).unwrap();
        assert_eq!(fs::read(&old).unwrap(), b"old");
        assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
    }

    #[test]
    fn a_path_that_cannot_work_is_wrong_usage() {
        let directory = tempfile::tempdir().unwrap();
        for name in ["", "missing/", "missing/..", "missing/a.json", &"x".repeat(300)] {
            let refused = Output::json(&directory.path().join(name)).err();
            assert!(matches!(refused, Some(Error::Usage(text)) if text.starts_with("--json")));
        }
    }

    #[test]
    fn a_link_and_a_mode_survive_saving() {
        let directory = tempfile::tempdir().unwrap();
        let [link, real] = ["link", "real"].map(|name| directory.path().join(name));
        std::os::unix::fs::symlink("real", &link).unwrap();
        Sink::open(&link).unwrap().write(b"first, and longer").unwrap();
        fs::set_permissions(&real, Permissions::from_mode(0o640)).unwrap();
        Sink::open(&link).unwrap().write(b"second").unwrap();
        assert!(link.is_symlink());
        assert_eq!(fs::read(&real).unwrap(), b"second");
        assert_eq!(fs::metadata(&real).unwrap().permissions().mode() & 0o777, 0o640);
    }

    #[test]
    fn a_device_is_never_replaced() {
        assert!(matches!(Sink::open(Path::new("/dev/null")), Ok(Sink::Stream(_))));
    }
}
