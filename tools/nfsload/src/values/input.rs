//! Reading the small text files that flags name.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use nfsload_engine::Error;
use nfsload_workload::text::{ParseError, decode};

const MAX_BYTES: u64 = 1 << 20;

/// Decodes and parses a file. Any fault is a usage error that names the file and the line.
pub(crate) fn read<T>(
    path: impl AsRef<Path>,
    parse: impl FnOnce(&str) -> Result<T, ParseError>,
) -> Result<T, Error> {
    let path = path.as_ref();
    let name = path.display();
    let mut bytes = Vec::new();
    // A pipe or a device has no size to ask for.
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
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
