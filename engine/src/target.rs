//! The export to load, as the user names it.

use std::fmt::{self, Write};
use std::net::Ipv6Addr;
use std::str::FromStr;

use nfsload_rpc::message::Credential;
use nfsload_rpc::mount::MAX_PATH_BYTES;
use serde::{Deserialize, Serialize};

/// The limit of AUTH_SYS.
const MAX_MACHINE_BYTES: usize = 255;
const SCHEME: &str = "nfs://";
/// Before `://`, any other word is a host whose export starts with two slashes.
const OTHER_SCHEMES: [&str; 12] =
    ["cifs", "file", "ftp", "http", "https", "nfs3", "nfs4", "nfsv3", "nfsv4", "s3", "smb", "ssh"];
const FORMS: &str = "write host:/export, [v6addr]:/export or nfs://host[:port]/export";

/// An export of a server: `host:/export`, `[v6addr]:/export` or `nfs://host[:port]/export`.
///
/// Each form takes the options `version`, `nfsport`, `mountport`, `uid`, `gid` and `machine`, as
/// in `?uid=1000&gid=100`. Only in the URL form does `%XX` stand for a byte of the path.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Target {
    /// A name or an address, without brackets.
    pub host: String,
    pub export: String,
    pub nfs_port: Option<u16>,
    pub mount_port: Option<u16>,
    /// The version of NFS, as it was written.
    pub version: Option<String>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    /// The name that this host goes by in its calls.
    pub machine: Option<String>,
}

impl Target {
    /// `default` with this target's user, group and machine name, if it is AUTH_SYS and so has any.
    pub fn credential(&self, default: &Credential) -> Credential {
        let mut credential = default.clone();
        if let Credential::Sys { uid, gid, machine, .. } = &mut credential {
            if let Some(name) = &self.machine {
                machine.clone_from(name);
            }
            *uid = self.uid.unwrap_or(*uid);
            *gid = self.gid.unwrap_or(*gid);
        }
        credential
    }

    fn parse(text: &str) -> Result<Self, String> {
        let url = text.split_at_checked(SCHEME.len());
        let url = url.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(SCHEME));
        let text = url.map_or(text, |(_, rest)| rest);
        let (location, options) = text.split_once('?').unwrap_or((text, ""));
        let (server, path) = location.split_at(location.find('/').ok_or("it names no export")?);
        let (host, after_host) = split_host(server)?;
        let nfs_port = match (url.is_some(), after_host.strip_prefix(':')) {
            (true, None) if after_host.is_empty() => None,
            (false, Some(""))
                if path.starts_with("//") && OTHER_SCHEMES.contains(&&*host.to_lowercase()) =>
            {
                return Err("only nfs:// is known as a scheme".into());
            }
            (_, Some("")) => None,
            (true, Some(port)) => Some(parse_port(port)?),
            (false, Some(_)) => return Err("the colon must be followed by a slash".into()),
            (_, None) => return Err("a colon must follow the host".into()),
        };
        let export = if url.is_some() { percent_decode(path)? } else { path.to_owned() };
        if export.len() > MAX_PATH_BYTES || export.contains('\0') {
            return Err(format!("the path must be at most {MAX_PATH_BYTES} bytes, with no NUL"));
        }
        let (mount_port, version, uid, gid, machine) = (None, None, None, None, None);
        let mut target =
            Self { host: host.into(), export, nfs_port, mount_port, version, uid, gid, machine };
        let as_one_path = Self { export: format!("{}?{options}", target.export), ..target.clone() };
        let hint = format!("if the ? is part of the path, it is %3F in a URL: {as_one_path}");
        if url.is_none() && text.ends_with('?') {
            return Err(format!("no option follows the ?; {hint}"));
        }
        for option in options.split('&').filter(|option| !option.is_empty()) {
            target.set_option(option, &hint)?;
        }
        Ok(target)
    }

    fn set_option(&mut self, option: &str, hint: &str) -> Result<(), String> {
        let (key, value) = option.split_once('=').unwrap_or((option, ""));
        let id = || value.parse().map_err(|_| format!("{key} must be a number, not {value:?}"));
        match key {
            "version" => set_once(&mut self.version, parse_version(value)?, key),
            "nfsport" => set_once(&mut self.nfs_port, parse_port(value)?, "the NFS port"),
            "mountport" => set_once(&mut self.mount_port, parse_port(value)?, key),
            "uid" => set_once(&mut self.uid, id()?, key),
            "gid" => set_once(&mut self.gid, id()?, key),
            "machine" => set_once(&mut self.machine, parse_machine(value)?, key),
            _ => Err(format!(
                "{key:?} is none of the options version, nfsport, mountport, uid, gid and machine; {hint}"
            )),
        }
    }
}

fn set_once<T: PartialEq>(field: &mut Option<T>, value: T, name: &str) -> Result<(), String> {
    if field.as_ref().is_some_and(|earlier| *earlier != value) {
        return Err(format!("{name} is given two values"));
    }
    *field = Some(value);
    Ok(())
}

/// The host without its brackets, and what follows it.
fn split_host(server: &str) -> Result<(&str, &str), String> {
    let (host, rest) = if let Some(bracketed) = server.strip_prefix('[') {
        let (host, rest) = bracketed.split_once(']').ok_or("the bracket is not closed")?;
        let without_zone = host.split_once('%').map_or(host, |(address, _)| address);
        without_zone.parse::<Ipv6Addr>().map_err(|_| format!("{host:?} is no IPv6 address"))?;
        (host, rest)
    } else if server.matches(':').count() > 2 || server.contains("::") {
        return Err("an IPv6 address needs brackets".into());
    } else {
        server.split_at(server.find(':').unwrap_or(server.len()))
    };
    if host.is_empty() {
        return Err("it names no host".into());
    }
    if host.contains(|c: char| c.is_whitespace() || c.is_control() || "@[]".contains(c)) {
        return Err(format!("{host:?} is no host name"));
    }
    Ok((host, rest))
}

fn parse_port(text: &str) -> Result<u16, String> {
    let port = text.parse().ok().filter(|&port| port != 0);
    port.ok_or_else(|| format!("a port is a number from 1 to 65535, not {text:?}"))
}

fn parse_version(text: &str) -> Result<String, String> {
    if text.split('.').all(|part| part.parse::<u8>().is_ok()) {
        return Ok(text.to_owned());
    }
    Err(format!("version must be a number such as 3, not {text:?}"))
}

fn parse_machine(text: &str) -> Result<String, String> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    if is_plain && (1..=MAX_MACHINE_BYTES).contains(&text.len()) {
        return Ok(text.to_owned());
    }
    Err(format!("machine must be a host name, not {text:?}"))
}

fn percent_decode(path: &str) -> Result<String, String> {
    let mut pieces = path.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let digits = piece.get(..2).filter(|digits| digits.bytes().all(|b| b.is_ascii_hexdigit()));
        let byte = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
        bytes.push(byte.ok_or("a % in a URL needs two hex digits, and is itself written %25")?);
        bytes.extend(&piece.as_bytes()[2..]);
    }
    String::from_utf8(bytes).map_err(|_| "the path is not UTF-8".into())
}

fn write_percent_encoded(path: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    path.chars().try_for_each(|c| match c {
        _ if c == '%' || needs_url(c) => {
            c.encode_utf8(&mut [0; 4]).bytes().try_for_each(|byte| write!(f, "%{byte:02X}"))
        }
        _ => f.write_char(c),
    })
}

fn needs_url(c: char) -> bool {
    c == '?' || c.is_control()
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text).map_err(|cause| format!("{text:?} is not a target: {cause}; {FORMS}"))
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, export, .. } = self;
        let host = if host.contains(':') { &format!("[{host}]") } else { host };
        if self.nfs_port.is_some() || export.contains(needs_url) || export.starts_with("//") {
            let port = self.nfs_port.map(|port| format!(":{port}")).unwrap_or_default();
            write!(f, "{SCHEME}{host}{port}")?;
            write_percent_encoded(export, f)?;
        } else {
            write!(f, "{host}:{export}")?;
        }
        let options = [
            self.version.as_ref().map(|version| format!("version={version}")),
            self.mount_port.map(|port| format!("mountport={port}")),
            self.uid.map(|uid| format!("uid={uid}")),
            self.gid.map(|gid| format!("gid={gid}")),
            self.machine.as_ref().map(|machine| format!("machine={machine}")),
        ];
        for (index, option) in options.iter().flatten().enumerate() {
            write!(f, "{}{option}", if index == 0 { '?' } else { '&' })?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::option;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn parsed(text: &str) -> Target {
        text.parse().unwrap()
    }

    #[test]
    fn every_form_is_read() {
        for (text, host, export, port) in [
            ("filer:/vol/a:b%20", "filer", "/vol/a:b%20", None),
            ("[::1]:/", "::1", "/", None),
            ("[fe80::1%eth0]:/x", "fe80::1%eth0", "/x", None),
            ("nfs://filer/a%20b", "filer", "/a b", None),
            ("NFS://[::1]:2050/x", "::1", "/x", Some(2050)),
            ("filer:/x?nfsport=7", "filer", "/x", Some(7)),
            ("filer://vol/a", "filer", "//vol/a", None),
            ("nfs://filer//vol%3F", "filer", "//vol?", None),
        ] {
            let target = parsed(text);
            assert_eq!((&*target.host, &*target.export, target.nfs_port), (host, export, port));
        }
        let target = parsed("nfs://h/x?version=4.1&mountport=9&uid=0&gid=5");
        assert_eq!(target.version.as_deref(), Some("4.1"));
        assert_eq!((target.mount_port, target.uid, target.gid), (Some(9), Some(0), Some(5)));
    }

    #[test]
    fn a_mistake_is_named_beside_the_right_forms() {
        for (text, cause) in [
            ("filer", "no export"),
            ("/mnt/nfs", "no host"),
            ("filer/x", "a colon must follow"),
            ("filer:2049/x", "followed by a slash"),
            ("fe80::1:/x", "needs brackets"),
            ("[filer]:/x", "no IPv6 address"),
            ("smb://filer/x", "only nfs://"),
            ("nfs://filer:0/x", "1 to 65535"),
            ("nfs://filer:1/x?nfsport=2", "two values"),
            ("nfs://filer/100%", "%25"),
            ("filer:/x?uid=-1", "uid must be a number"),
            ("filer:/x?version=", "version must be a number"),
            ("filer:/what?now", "nfs://filer/what%3Fnow"),
            ("filer:/what?", "nfs://filer/what%3F"),
            ("filer:/x?sec=krb5", "none of the options"),
            (&format!("filer:/{}", "x".repeat(1024)), "at most 1024"),
        ] {
            let error = text.parse::<Target>().unwrap_err();
            assert!(error.contains(cause) && error.ends_with(FORMS), "{error}");
        }
    }

    #[test]
    fn the_credential_takes_only_what_the_target_gives() {
        let sys = |uid| Credential::Sys { machine: "m".into(), uid, gid: 2, groups: vec![3] };
        assert_eq!(parsed("h:/?uid=9").credential(&sys(1)), sys(9));
        assert_eq!(parsed("h:/?uid=9").credential(&Credential::None), Credential::None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), ..Default::default() })]

        #[test]
        fn what_is_shown_parses_back(
            host in "nfs|a\\.b|::1|fe80::1%2",
            export in "/[/a%?&:é \n\u{85}]{0,6}",
            (nfs_port, mount_port) in (option::of(1u16..), option::of(1u16..)),
            version in option::of("3|4\\.1"),
            (uid, gid) in any::<(Option<u32>, Option<u32>)>(),
        ) {
            let machine = uid.map(|uid| format!("client-{uid}"));
            let target = Target { host, export, nfs_port, mount_port, version, uid, gid, machine };
            prop_assert_eq!(target.to_string().parse(), Ok(target));
        }

        #[test]
        fn any_text_is_refused_or_understood(text in "(nfs://)?[a:\\[\\]é]{0,3}:?/[a%2é?=&/]{0,6}") {
            match text.parse::<Target>() {
                Ok(target) => prop_assert_eq!(target.to_string().parse(), Ok(target)),
                Err(error) => prop_assert!(error.ends_with(FORMS)),
            }
        }
    }
}
