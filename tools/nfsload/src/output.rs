//! Where results are saved. A path is tried before the run, and a file is replaced atomically.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nfsload_engine::Error;
use nfsload_report::text::escape_controls;
use nfsload_report::{Finding, Report, Saved, ServerFact, csv, hdr_log, html};
use serde::Serialize;
use tempfile::NamedTempFile;

use crate::console::Console;

pub(crate) struct Outputs(pub(crate) Vec<Output>);

pub(crate) struct Output {
    format: Format,
    path: PathBuf,
    sink: Sink,
    pub(crate) server_info: Vec<ServerFact>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Json,
    Html,
    Csv,
    HdrLog,
}

enum Sink {
    Stdout,
    /// A pipe or a device. It can't be replaced, so it is written once, at the end.
    Stream(File),
    /// With symbolic links resolved, so that they survive.
    File(PathBuf),
}

impl Outputs {
    pub(crate) fn open<'a>(
        wanted: impl IntoIterator<Item = (Format, &'a Path)>,
    ) -> Result<Self, Error> {
        let mut outputs = Vec::<Output>::new();
        for (format, path) in wanted {
            let sink = Sink::open(path)
                .map_err(|error| Error::Usage(unwritable(format.flag(), path, &error)))?;
            if let Some(other) = outputs.iter().find(|other| is_same_place(&other.path, path)) {
                let [first, second] = [other.format, format].map(Format::flag);
                return Err(Error::Usage(format!(
                    "{first} and {second} would both write to {path:?}; give each its own file"
                )));
            }
            outputs.push(Output { format, path: path.to_owned(), sink, server_info: Vec::new() });
        }
        Ok(Self(outputs))
    }

    /// Where text for people goes.
    pub(crate) fn console(&self) -> Console {
        let taken = self.0.iter().any(|output| matches!(output.sink, Sink::Stdout));
        if taken { Console::Stderr } else { Console::Stdout }
    }

    /// Saves the points so far to each output that can be written again.
    pub(crate) fn checkpoint(&self, report: &Report) {
        let saved = Saved::Report(report.clone().into());
        let files = self.0.iter().filter(|output| matches!(output.sink, Sink::File(_)));
        // A full disk may have room again by the end, so it doesn't cost the remaining points.
        if let Err(error) = first_error(files.map(|it| it.save(&[(&it.name(), &saved)]))) {
            self.console().labelled("Warning", &format!("{error}. It will be tried again."));
        }
    }

    pub(crate) fn finish(&self, report: &Report) -> Result<(), Error> {
        let saved = Saved::Report(report.clone().into());
        self.finish_with(|output| output.save(&[(&output.name(), &saved)]))
    }

    /// Renders results that were read from the files of these names. Nothing is written if any
    /// format can't hold them, or would replace one of them.
    pub(crate) fn finish_saved(&self, results: &[(&str, &Saved)]) -> Result<(), Error> {
        for Output { format, path, .. } in &self.0 {
            let is_input = results.iter().any(|(name, _)| is_same_place(path, Path::new(name)));
            let refusal = is_input.then(|| format!("{path:?} is a result; name another file"));
            if let Some(refusal) = refusal.or_else(|| format.refusal(results)) {
                return Err(Error::Usage(format!("{}: {refusal}", format.flag())));
            }
        }
        self.finish_with(|output| output.save(results))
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
        with_saving(ended, self.finish(report))
    }

    /// For a result that is no `Report`. Formats besides JSON show it as they would its file.
    pub(crate) fn finish_json(&self, result: &impl Serialize) -> Result<(), Error> {
        if self.0.iter().any(|output| !output.server_info.is_empty()) {
            self.console().labelled("Note", "This kind of result leaves out --server-info.");
        }
        self.finish_with(|output| match output.format {
            Format::Json => output.write(json(result)),
            _ => {
                let text = serde_json::to_string(result).map_err(|error| error.to_string());
                let saved = text.and_then(|text| Saved::from_json(&text)).map_err(Error::Failed)?;
                output.save(&[(&output.name(), &saved)])
            }
        })
    }

    fn finish_with(&self, save: impl Fn(&Output) -> Result<(), Error>) -> Result<(), Error> {
        first_error(self.0.iter().map(|output| {
            save(output)?;
            if let Sink::File(_) = output.sink {
                self.console().labelled("Saved", &output.path.to_string_lossy());
            }
            Ok(())
        }))
    }
}

/// The outcome of a command and of saving its result. If both failed, the second is only printed.
pub(crate) fn with_saving<T>(
    outcome: Result<T, Error>,
    saved: Result<(), Error>,
) -> Result<T, Error> {
    if let (Err(_), Err(unsaved)) = (&outcome, &saved) {
        crate::console::error(&unsaved.to_string());
    }
    outcome.and_then(|value| saved.map(|()| value))
}

/// Goes through them all, so that one full disk doesn't cost the other outputs.
fn first_error(outcomes: impl Iterator<Item = Result<(), Error>>) -> Result<(), Error> {
    outcomes.collect::<Vec<_>>().into_iter().collect()
}

impl Format {
    pub(crate) const ALL: [Self; 4] = [Self::Json, Self::Html, Self::Csv, Self::HdrLog];

    pub(crate) fn flag(self) -> &'static str {
        match self {
            Self::Json => "--json",
            Self::Html => "--html",
            Self::Csv => "--csv",
            Self::HdrLog => "--hdr-log",
        }
    }

    /// Why it can't hold these results, if it can't.
    fn refusal(self, results: &[(&str, &Saved)]) -> Option<String> {
        if self == Self::Json && results.len() != 1 {
            return Some("a result file holds one result; give only one".into());
        }
        let fits = |saved: &Saved| match (self, saved) {
            (Self::Json | Self::Html, _) | (Self::Csv, Saved::Report(_)) => true,
            (_, Saved::Report(report)) => !report.points.is_empty(),
            _ => false,
        };
        let (name, _) = results.iter().find(|(_, saved)| !fits(saved))?;
        Some(format!("{name:?} has no measured points; leave it out, or use --html"))
    }

    fn render(self, results: &[(&str, &Saved)]) -> io::Result<Vec<u8>> {
        let reports = results.iter().filter_map(|&(name, saved)| match saved {
            Saved::Report(report) => Some((name, &**report)),
            _ => None,
        });
        match (self, results) {
            (Self::Json, [(_, Saved::Report(report))]) => json(report),
            (Self::Json, [(_, Saved::Model(model))]) => json(model),
            (Self::Json, [(_, Saved::Calibration(calibration))]) => json(calibration),
            (Self::Json, _) => Err(io::ErrorKind::Unsupported.into()),
            (Self::Html, _) => Ok(html::render(results).into_bytes()),
            (Self::Csv, _) => Ok(csv::render(&reports.collect::<Vec<_>>()).into_bytes()),
            (Self::HdrLog, _) => hdr_log::render(&reports.collect::<Vec<_>>()),
        }
    }
}

impl Output {
    /// What a result is called that has no file yet.
    fn name(&self) -> String {
        let stem = self.path.file_stem().filter(|_| matches!(self.sink, Sink::File(_)));
        stem.map_or("result".into(), |stem| stem.to_string_lossy().into_owned())
    }

    fn save(&self, results: &[(&str, &Saved)]) -> Result<(), Error> {
        if let ([(name, Saved::Report(report))], [_, ..]) = (results, &self.server_info[..]) {
            let mut report = report.clone();
            report.server_info = self.server_info.clone();
            return self.write(self.format.render(&[(name, &Saved::Report(report))]));
        }
        self.write(self.format.render(results))
    }

    fn write(&self, rendered: io::Result<Vec<u8>>) -> Result<(), Error> {
        let saved = rendered.and_then(|bytes| self.sink.write(&bytes));
        saved.map_err(|error| Error::Failed(unwritable(self.format.flag(), &self.path, &error)))
    }
}

/// However the two are spelt, and whether or not the file exists yet.
fn is_same_place(first: &Path, second: &Path) -> bool {
    let place = |path: &Path| {
        let identity = |path: &Path| fs::metadata(path).ok().map(|it| (it.dev(), it.ino()));
        if let Some(file) =
            identity(if path == Path::new("-") { "/dev/stdout".as_ref() } else { path })
        {
            return Some((file, None));
        }
        let Ok(Sink::File(path)) = Sink::open(path) else { return None };
        Some((identity(path.parent()?)?, Some(path.file_name()?.to_owned())))
    };
    let is_discarded = first == Path::new("/dev/null");
    !is_discarded && (first == second || place(first).is_some_and(|it| Some(it) == place(second)))
}

/// For a command whose whole result is these bytes.
pub(crate) fn print(bytes: &[u8]) -> Result<(), Error> {
    let unwritten = |error| Error::Failed(format!("cannot write to standard output: {error}"));
    Sink::Stdout.write(bytes).map_err(unwritten)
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

    /// Any of them may be a terminal, or be shown on one later.
    fn write(&self, bytes: &[u8]) -> io::Result<()> {
        let text = escape_controls(&String::from_utf8_lossy(bytes));
        let bytes = text.as_bytes();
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
            let refused = Outputs::open([(Format::Json, &*directory.path().join(name))]).err();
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
    fn two_outputs_to_one_place_are_refused_however_it_is_spelt() {
        let directory = tempfile::tempdir().unwrap();
        let at = |name: &str| directory.path().join(name);
        fs::create_dir(at("sub")).unwrap();
        std::os::unix::fs::symlink("a", at("link")).unwrap();
        let open = |a: &Path, b: &Path| Outputs::open([(Format::Json, a), (Format::Csv, b)]).err();
        for exists in [false, true] {
            if exists {
                fs::write(at("a"), "").unwrap();
            }
            for other in ["a", "sub/../a", "link"] {
                assert!(matches!(open(&at("a"), &at(other)), Some(Error::Usage(_))), "{other}");
            }
            assert!(open(&at("a"), &at("sub/a")).is_none());
        }
        assert!(open(Path::new("-"), Path::new("/dev/stdout")).is_some());
    }

    #[test]
    fn a_device_is_never_replaced() {
        assert!(matches!(Sink::open(Path::new("/dev/null")), Ok(Sink::Stream(_))));
    }
}
