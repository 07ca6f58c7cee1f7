//! Reading the files that flags name.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use nfsload_engine::Error;
use nfsload_workload::text::{ParseError, decode};
use nfsload_workload::units::format_size;

const MAX_BYTES: u64 = 1 << 20;

/// Decodes and parses a file. Any fault is a usage error that names the file and the line.
pub(crate) fn read<T>(
    path: impl AsRef<Path>,
    parse: impl FnOnce(&str) -> Result<T, ParseError>,
) -> Result<T, Error> {
    let path = path.as_ref();
    let name = path.display();
    let bytes = read_at_most(path, MAX_BYTES + 1)
        .map_err(|error| Error::Usage(format!("can't read {name}: {error}; check the path")))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::Usage(format!(
            "{name} is over 1 MiB, the limit for an input file; check that it is the right file"
        )));
    }
    decode(&bytes).and_then(|text| parse(&text)).map_err(|error| {
        let place = error.line.map(|line| format!(", line {line}")).unwrap_or_default();
        Error::Usage(format!("{name}{place}: {}", error.message))
    })
}

/// For a file that may be a saved result. The error is to follow the file's name.
pub(crate) fn result_bytes(path: &Path, most_bytes: u64) -> Result<Vec<u8>, String> {
    let bytes = read_at_most(path, most_bytes + 1)
        .map_err(|error| format!("can't read it: {error}; check the path"))?;
    let too_large =
        || format!("it is over {}; check that it is the right file", format_size(most_bytes));
    (bytes.len() as u64 <= most_bytes).then_some(bytes).ok_or_else(too_large)
}

/// A pipe or a device has no size to ask for.
fn read_at_most(path: &Path, most_bytes: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(most_bytes).read_to_end(&mut bytes).map(|_| bytes)
}
