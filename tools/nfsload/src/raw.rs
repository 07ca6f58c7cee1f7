//! Raw samples as CSV, one row a call. They are written on the control thread.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use nfsload_engine::{Error, RawCall};
use nfsload_report::Finding;

const HEADING: &str = "point,shard,procedure,bytes,due_ns,latency_ns,service_ns";

pub(crate) struct RawFile {
    path: PathBuf,
    /// After a failure nothing more is written, so that the file has no gap in the middle.
    writer: io::Result<BufWriter<File>>,
    point: usize,
}

impl RawFile {
    pub(crate) fn create(path: &Path) -> Result<Self, Error> {
        let start = || {
            let mut writer = BufWriter::with_capacity(1 << 18, File::create(path)?);
            writeln!(writer, "{HEADING}").map(|()| writer)
        };
        let writer = start().map_err(|error| {
            Error::Usage(format!(
                "-z: cannot write {path:?}: {error}. Name another with --raw-file"
            ))
        })?;
        Ok(Self { path: path.to_owned(), writer: Ok(writer), point: 0 })
    }

    pub(crate) fn write(&mut self, shard: usize, samples: &[RawCall]) {
        let point = self.point;
        self.attempt(|writer| {
            for RawCall { op, bytes, due_ns, latency_ns, service_ns, .. } in samples {
                writeln!(
                    writer,
                    "{point},{shard},{op},{bytes},{due_ns},{latency_ns},{service_ns}"
                )?;
            }
            Ok(())
        });
    }

    /// Gives a warning if the file lacks some of the point's rows.
    pub(crate) fn end_point(&mut self) -> Option<Finding> {
        self.attempt(BufWriter::flush);
        self.point += 1;
        let error = self.writer.as_ref().err()?;
        let message = format!("The raw samples in {:?} are incomplete: {error}.", self.path);
        Some(Finding::new("raw_samples_unsaved", message))
    }

    fn attempt(&mut self, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) {
        if let Ok(Err(error)) = self.writer.as_mut().map(write) {
            self.writer = Err(error);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_disk_is_reported_for_every_later_point() {
        let mut raw = RawFile::create(Path::new("/dev/full")).unwrap();
        for _ in 0..2 {
            assert_eq!(raw.end_point().unwrap().code, "raw_samples_unsaved");
        }
    }
}
