//! A list of mount options, as in fstab, `/proc/mounts` or after `mount -o`.

use std::collections::BTreeMap;
use std::str::FromStr;

/// Those that decide what is measured. Each needs a value.
pub(crate) const KEYS: [&str; 12] = [
    "vers",
    "minorversion",
    "proto",
    "port",
    "mountport",
    "mountproto",
    "nconnect",
    "rsize",
    "wsize",
    "sec",
    "xprtsec",
    "addr",
];

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct MountOptions {
    /// By one of `KEYS`, or `access` for `ro` and `rw`. As with mount(8), the last one wins.
    values: BTreeMap<&'static str, String>,
    /// The rest, as they were written.
    pub(crate) others: Vec<String>,
}

impl MountOptions {
    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.values.get(key).map(String::as_str)
    }

    pub(crate) fn set_default(&mut self, key: &'static str, value: &str) {
        self.values.entry(key).or_insert_with(|| value.to_owned());
    }

    fn add(&mut self, option: &str) -> Result<(), String> {
        let (key, value) = option.split_once('=').unwrap_or((option, ""));
        let (key, value) = (key.trim().to_ascii_lowercase(), value.trim().trim_matches('"'));
        let (key, value) = match (key.as_str(), value) {
            ("nfsvers", _) => ("vers", value),
            (word @ ("v2" | "v3" | "v4" | "v4.0" | "v4.1" | "v4.2"), "") => ("vers", &word[1..]),
            (word @ ("tcp" | "udp" | "rdma"), "") => ("proto", word),
            (word @ ("ro" | "rw"), "") => {
                self.values.insert("access", word.to_owned());
                return Ok(());
            }
            other => other,
        };
        match KEYS.into_iter().find(|&known| known == key) {
            Some(key) if value.is_empty() => return Err(format!("{key} needs =VALUE after it")),
            // The name of an interface may follow an address.
            Some("addr") => _ = self.values.insert("addr", value.to_owned()),
            Some(key) => _ = self.values.insert(key, value.to_ascii_lowercase()),
            // Such as the other fields of fstab, behind which an option could hide.
            None if key.contains(char::is_whitespace) => {
                return Err(format!("{option:?} has a space; give only options, between commas"));
            }
            None if self.others.iter().any(|known| known == option) => {}
            None => self.others.push(option.to_owned()),
        }
        Ok(())
    }

    fn join_minor_version(&mut self) -> Result<(), String> {
        let Some(minor) = self.values.remove("minorversion") else { return Ok(()) };
        let whole = format!("4.{minor}");
        match self.get("vers") {
            Some("2" | "3") if minor == "0" => {}
            Some(vers) if vers != "4" && vers != whole => {
                return Err(format!("vers={vers} and minorversion={minor} disagree; keep one"));
            }
            _ => _ = self.values.insert("vers", whole),
        }
        Ok(())
    }
}

impl FromStr for MountOptions {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        // mount(8) prints them in brackets, and an SELinux context has commas within its quotes.
        let text = text.strip_prefix('(').and_then(|it| it.strip_suffix(')')).unwrap_or(text);
        let (mut options, mut is_quoted) = (Self::default(), false);
        let ends_option = |c: char| {
            is_quoted ^= c == '"';
            c == ',' && !is_quoted
        };
        let items: Vec<_> = text.split(ends_option).map(str::trim).collect();
        if is_quoted {
            return Err("a quotation mark is not closed".into());
        }
        for item in items.into_iter().filter(|item| !item.is_empty()) {
            if item.contains(char::is_whitespace) && item.matches('=').count() > 1 {
                return Err(format!("{item:?} is several options; put commas between them"));
            }
            options.add(item)?;
        }
        options.join_minor_version().map(|()| options)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(text: &str) -> MountOptions {
        text.parse().unwrap()
    }

    #[test]
    fn every_spelling_is_read_and_the_last_wins() {
        for text in ["vers=4.1", "NFSVERS=4.1", "v4.1", "minorversion=1,vers=4", "(v3, v4.1,)"] {
            assert_eq!(read(text).get("vers"), Some("4.1"), "{text}");
        }
        let options = read(r#"ro,proto=tcp,udp,context="a:b:c0,c1",rw,hard,hard"#);
        assert_eq!((options.get("proto"), options.get("access")), (Some("udp"), Some("rw")));
        assert_eq!(options.others, [r#"context="a:b:c0,c1""#, "hard"]);
    }

    #[test]
    fn no_option_can_hide_in_a_mistake() {
        for (text, cause) in [
            ("sec", "needs ="),
            ("vers=3,minorversion=1", "disagree"),
            ("hard sec=krb5", "space"),
            ("timeo=600 sec=krb5", "commas"),
            ("context=\"a,sec=krb5", "not closed"),
        ] {
            assert!(text.parse::<MountOptions>().unwrap_err().contains(cause), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::values::seeded())]

        #[test]
        fn a_last_option_is_never_lost(before in "(vers|sec|v4|ro|é|[=,\" ()41]){0,8}") {
            if let Ok(options) = format!("{before},sec=krb5").parse::<MountOptions>() {
                prop_assert_eq!(options.get("sec"), Some("krb5"));
            }
        }
    }
}
