//! Reading the files that flags name.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use nfsload_engine::Error;
use nfsload_workload::text::{ParseError, decode};
use nfsload_workload::units::format_size;

pub(crate) const MAX_BYTES: u64 = 1 << 20;

/// Decodes and parses a file. Any fault is a usage error that names the file and the line.
pub(crate) fn read<T>(
    path: impl AsRef<Path>,
    parse: impl FnOnce(&str) -> Result<T, ParseError>,
) -> Result<T, Error> {
    read_with(path.as_ref(), MAX_BYTES, decode, parse)
}

/// The same for a mix file or statistics, which may come with a mail's prose around them.
pub(crate) fn read_pasted<T>(
    path: &Path,
    most_bytes: u64,
    parse: impl FnOnce(&str) -> Result<T, ParseError>,
) -> Result<T, Error> {
    read_with(path, most_bytes, decode_any, parse)
}

fn read_with<T>(
    path: &Path,
    most_bytes: u64,
    decode: fn(&[u8]) -> Result<String, ParseError>,
    parse: impl FnOnce(&str) -> Result<T, ParseError>,
) -> Result<T, Error> {
    let name = path.display();
    let bytes = read_at_most(path, most_bytes + 1)
        .map_err(|error| Error::Usage(format!("can't read {name}: {error}; check the path")))?;
    if bytes.len() as u64 > most_bytes {
        return Err(Error::Usage(format!(
            "{name} is over {}, the limit for an input file; check that it is the right file",
            format_size(most_bytes)
        )));
    }
    decode(&bytes).and_then(|text| parse(&text)).map_err(|error| {
        let place = error.line.map(|line| format!(", line {line}")).unwrap_or_default();
        Error::Usage(format!("{name}{place}: {}", error.message))
    })
}

/// For a file whose numbers matter and whose names don't, which may be in a code page.
pub(crate) fn decode_any(bytes: &[u8]) -> Result<String, ParseError> {
    let refused = |message: &str| Err(ParseError { line: None, message: message.into() });
    match bytes {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            refused("this is a workbook or an archive; save the sheet as CSV")
        }
        [0xd4 | 0x4d, 0xc3 | 0x3c, 0xb2, 0xa1, ..]
        | [0xa1, 0xb2, 0xc3 | 0x3c, ..]
        | [10, 13, 13, 10, _, _, 0, 0, ..] => {
            refused("this is a packet capture, which nfsload does not read; give a table as text")
        }
        // Digits are the same in all code pages, and µ in the western ones.
        _ => decode(bytes).or_else(|_| {
            let letter =
                |&byte: &u8| if (0x80..0xa0).contains(&byte) { '?' } else { char::from(byte) };
            decode(bytes.iter().map(letter).collect::<String>().as_bytes())
        }),
    }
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
