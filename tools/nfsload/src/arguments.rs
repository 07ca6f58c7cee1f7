//! This process's command line.

use std::ffi::OsString;
use std::path::Path;

use crate::console::shown;

/// Called through a link named `sfs` or `sfs3`, this program stands in for that one.
pub(crate) fn implied_by(program: &Path) -> &'static [&'static str] {
    match program.file_name().and_then(|name| name.to_str()) {
        Some("sfs") => &["sfs"],
        Some("sfs3") => &["sfs", "--nfs=3"],
        _ => &[],
    }
}

pub(crate) fn arguments() -> Vec<OsString> {
    let mut arguments: Vec<_> = std::env::args_os().collect();
    if let Some(implied @ [_, ..]) = arguments.first().map(|name| implied_by(Path::new(name))) {
        arguments.splice(..1, ["nfsload"].iter().chain(implied).map(OsString::from));
    }
    // The help names the program, and goes straight to the terminal.
    if let Some(program) = arguments.first_mut() {
        *program = shown(&program.to_string_lossy()).into();
    }
    arguments
}
