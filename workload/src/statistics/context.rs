//! What titles say of the tables below them.

use super::lines::{Line, Token};

/// Titles of counters that share names with NFS's procedures, and are not its calls.
const FOREIGN: [&str; 10] =
    ["acl", "nfs_acl", "nfsacl", "callback", "callbacks", "cb", "nlm", "io", "cache", "smb"];
const OF_TITLES: [&str; 5] = ["nfs", "rpc", "info", "stats", "counts"];
/// A longer line names no mount, and each table would hold a copy of it.
const MOST_PLACE_BYTES: usize = 1024;
const MOST_TITLE_TOKENS: usize = 8;

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Context {
    /// `client` or `server`.
    pub(super) side: Option<&'static str>,
    /// Such as `3` or `4.1`.
    pub(super) version: Option<String>,
    /// A mount point, or a filer's name for an instance or a client.
    pub(super) place: Option<String>,
    pub(super) is_mount: bool,
    pub(super) is_foreign: bool,
}

#[derive(Default)]
pub(super) struct Title {
    side: Option<&'static str>,
    version: Option<String>,
    is_foreign: bool,
    names_nfs: bool,
    /// The calls that it says its table has.
    pub(super) total: Option<String>,
}

impl Title {
    pub(super) fn of(tokens: &[Token]) -> Option<Self> {
        (tokens.len() <= MOST_TITLE_TOKENS).then_some(())?;
        let (mut title, mut is_title) = (Self::default(), false);
        for (at, token) in tokens.iter().enumerate() {
            let word_at = |at: usize| tokens.get(at).and_then(Token::word).unwrap_or_default();
            match token {
                Token::Number(number) if matches!(word_at(at + 1), "calls" | "operations") => {
                    title.total = Some(number.clone());
                }
                Token::Number(number)
                    if matches!(word_at(at.wrapping_sub(1)), "version" | "nfs") =>
                {
                    title.version = Some(version(number)?);
                }
                Token::Word(word) if !word.contains('=') => {
                    title.side = title.side.or(side(word));
                    title.version = title.version.take().or(named_version(word));
                    title.is_foreign |= FOREIGN.contains(&word.as_str());
                    title.names_nfs |= word.starts_with("nfs");
                    is_title |= OF_TITLES.contains(&word.as_str());
                }
                _ => return None,
            }
        }
        (is_title || title.is_foreign || title.side.is_some() || title.version.is_some())
            .then_some(title)
    }

    /// As Linux's `nfsstat -l` has before each count.
    pub(super) fn is_prefix(tokens: &[Token]) -> bool {
        let fits =
            |word: &str| word == "nfs" || side(word).is_some() || named_version(word).is_some();
        tokens.iter().all(|token| token.word().is_some_and(fits))
    }
}

fn side(word: &str) -> Option<&'static str> {
    match word {
        "client" => Some("client"),
        "server" | "servop" => Some("server"),
        _ => None,
    }
}

/// Of `v3`, `nfs3` or `nfsv4_1`.
pub(super) fn named_version(word: &str) -> Option<String> {
    version(["nfsv", "nfs", "v"].iter().find_map(|prefix| word.strip_prefix(prefix))?)
}

fn version(digits: &str) -> Option<String> {
    let digits = digits.replace('_', ".");
    matches!(digits.as_str(), "2" | "3" | "4" | "4.0" | "4.1" | "4.2").then_some(digits)
}

impl Context {
    pub(super) fn enter(&mut self, title: &Title) {
        if title.side.is_some() {
            let place = self.place.take().filter(|_| !self.is_mount);
            *self = Self { side: title.side, place, ..Self::default() };
        }
        // Solaris has a "Version 3" under nfs_acl too.
        self.is_foreign = title.is_foreign || self.is_foreign && !title.names_nfs;
        self.version = title.version.clone().or(self.version.take());
    }

    /// Whether the line names a mount, an instance or a client, whose tables follow.
    pub(super) fn enter_place(&mut self, line: &Line<'_>) -> bool {
        if line.text.trim().len() > MOST_PLACE_BYTES {
            return false;
        }
        let words = line.text.split(|c: char| c.is_whitespace() || "\">;".contains(c));
        let words = words.map(|word| word.trim_matches(',')).filter(|word| !word.is_empty());
        let words: Vec<_> = words.collect();
        let is = |word: &str, wanted: &str| word.eq_ignore_ascii_case(wanted);
        if let Some(at) = words.windows(2).position(|it| is(it[0], "mounted") && is(it[1], "on")) {
            let path = words[at + 2..].iter().take_while(|word| !is(word, "with"));
            let path = path.copied().collect::<Vec<_>>().join(" ").replace("\\040", " ");
            let place = Some(path.trim_end_matches(':').to_owned()).filter(|path| !path.is_empty());
            *self = Self { side: Some("client"), place, is_mount: true, ..Self::default() };
            return true;
        }
        match words[..] {
            [key, name, ..]
                if ["instance:", "vserver:", "client:"].iter().any(|it| is(key, it)) =>
            {
                (self.place, self.is_mount, self.is_foreign) = (Some(name.into()), false, false);
                true
            }
            _ => false,
        }
    }

    /// From a mount's options.
    pub(super) fn take_version(&mut self, line: &Line<'_>) {
        let given =
            line.words().find_map(|word| version(word.strip_prefix("vers=")?.split(',').next()?));
        self.version = given.or(self.version.take());
    }
}
