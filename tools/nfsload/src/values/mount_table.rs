//! Which export a local directory is in, from the text of `/proc/self/mounts`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use nfsload_engine::Target;

use super::mount_options::MountOptions;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Mount {
    /// The mount point, or a directory below it.
    pub(crate) directory: PathBuf,
    pub(crate) options: MountOptions,
}

struct Line {
    source: OsString,
    point: PathBuf,
    kind: String,
    options: String,
}

impl Line {
    fn parse(line: &[u8]) -> Option<Self> {
        let mut fields = line.split(|&byte| byte == b' ').map(unescape);
        let (source, point) = (fields.next()?, fields.next()?.into());
        let mut text = || Some(fields.next()?.to_string_lossy().into_owned());
        Some(Self { source, point, kind: text()?, options: text()? })
    }

    fn is_nfs(&self) -> bool {
        matches!(self.kind.as_str(), "nfs" | "nfs4")
    }
}

/// The kernel writes a space as `\040`, and likewise a tab, a newline, `#` and a backslash.
fn unescape(mut field: &[u8]) -> OsString {
    let mut bytes = Vec::new();
    loop {
        let (byte, rest) = match field {
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', rest @ ..] => {
                ((a & 7) << 6 | (b & 7) << 3 | c & 7, rest)
            }
            [byte, rest @ ..] => (*byte, rest),
            [] => return OsString::from_vec(bytes),
        };
        bytes.push(byte);
        field = rest;
    }
}

/// A later mount hides those at and below its point. The root may be listed after mounts that were
/// moved onto it.
fn holding(table: &[u8], path: &Path) -> Option<Line> {
    let lines = table.split(|&byte| byte == b'\n').filter_map(Line::parse);
    lines.filter(|line| path.starts_with(&line.point)).max_by_key(|it| it.point != Path::new("/"))
}

pub(super) fn is_nfs_mount_point(table: &[u8], path: &Path) -> bool {
    holding(table, path).is_some_and(|line| line.is_nfs() && line.point == path)
}

/// `directory` is absolute, and has no link in it.
pub(crate) fn find(table: &[u8], directory: &Path) -> Result<(Target, Mount), String> {
    let line = holding(table, directory).ok_or("it is in no mounted file system")?;
    if !line.is_nfs() {
        return Err(format!("it is on {} ({}), which is not NFS", line.point.display(), line.kind));
    }
    let below = directory.strip_prefix(&line.point).unwrap_or(Path::new(""));
    let names = line.source.to_str().zip(below.to_str());
    let (source, below) = names.ok_or("its path on the server is not UTF-8")?;
    let unreadable = || format!("it is mounted from {source:?}, which names no server and export");
    let (host, export) = source.split_once(":/").ok_or_else(unreadable)?;
    // A path from the table has no options and no %XX, whatever it holds.
    let mut target: Target = format!("{host}:/").parse().map_err(|_| unreadable())?;
    target.export = match below {
        "" => format!("/{export}"),
        _ => format!("{}/{below}", format!("/{export}").trim_end_matches('/')),
    };
    let mut options: MountOptions = line.options.parse()?;
    options.set_default("vers", if line.kind == "nfs4" { "4" } else { "3" });
    Ok((target, Mount { directory: directory.to_owned(), options }))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const TABLE: &[u8] = b"early:/e /early nfs rw 0 0\n\
        /dev/sda1 / ext4 rw,relatime 0 0\n\
        systemd-1 /mnt/a autofs rw,fd=5 0 0\n\
        filer:/vol/a /mnt/a nfs4 rw,vers=4.2,rsize=1048576,addr=10.0.0.1 0 0\n\
        tmpfs /mnt/a/tmp tmpfs rw 0 0\n\
        [fd00::1]:/ /mnt/six nfs rw,vers=3,proto=tcp6 0 0\n\
        filer:/my\\040vol?%41 /mnt/my\\040vol\\134 nfs rw 0 0\n\
        old:/x /srv/x nfs rw 0 0\n\
        new:/srv /srv nfs rw 0 0\n\
        old:/y /gone nfs rw 0 0\n\
        none /gone tmpfs rw 0 0\n\
        odd:/\xff /odd nfs rw 0 0\n\
        nfsd /proc/fs/nfsd nfsd rw 0 0\n";

    #[test]
    fn a_directory_is_in_the_mount_that_is_on_top() {
        for (directory, host, export) in [
            ("/early", "early", "/e"),
            ("/mnt/a", "filer", "/vol/a"),
            ("/mnt/a/tmpx/b", "filer", "/vol/a/tmpx/b"),
            ("/mnt/six", "fd00::1", "/"),
            ("/mnt/six/b", "fd00::1", "/b"),
            ("/mnt/my vol\\", "filer", "/my vol?%41"),
            ("/srv/x", "new", "/srv/x"),
        ] {
            let (target, _) = find(TABLE, Path::new(directory)).unwrap();
            assert_eq!((&*target.host, &*target.export), (host, export));
        }
    }

    #[test]
    fn a_local_directory_is_refused_with_its_file_system() {
        for (directory, cause) in [
            ("/mnt/ab", "on / (ext4)"),
            ("/mnt/a/tmp/b", "tmpfs"),
            ("/gone", "tmpfs"),
            ("/proc/fs/nfsd", "not NFS"),
            ("/odd", "UTF-8"),
        ] {
            assert!(find(TABLE, Path::new(directory)).unwrap_err().contains(cause), "{directory}");
        }
    }

    proptest! {
        #![proptest_config(crate::values::seeded())]

        #[test]
        fn any_name_survives_the_kernels_escapes(name in "[a \t\n#\\\\04é:?%]{1,8}") {
            let escape = |c| match c {
                ' ' | '\t' | '\n' | '#' | '\\' => format!("\\{:03o}", c as u8),
                _ => c.to_string(),
            };
            let field: String = name.chars().map(escape).collect();
            let table = format!("h:/{field} /m/{field} nfs rw 0 0\n");
            let (target, _) = find(table.as_bytes(), &Path::new("/m").join(&name)).unwrap();
            prop_assert_eq!(target.export, format!("/{name}"));
        }

        #[test]
        fn any_table_is_refused_or_understood(table in "(h:/|/m|nfs| | |\n|\\\\[0-9]{0,3}|é){0,14}") {
            if let Ok((target, _)) = find(table.as_bytes(), Path::new("/m/a")) {
                prop_assert!(!target.host.is_empty() && target.export.starts_with('/'));
            }
        }
    }
}
