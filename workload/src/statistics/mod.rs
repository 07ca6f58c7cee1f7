//! A mix of calls from NFS statistics, in the layouts that systems print and people paste.
//!
//! `lines` turns the text into words and numbers, `scan` finds tables of counts in them by their
//! shape, `table` judges whether one is whole, and `choice` picks one.

mod choice;
mod columns;
mod context;
mod lines;
mod names;
mod number;
mod proc_net;
mod profile;
mod scan;
mod table;
#[cfg(test)]
mod tests;
mod workload_text;

pub use profile::Profile;

use crate::text::ParseError;

/// Each of `choices` narrows the tables to a side, a version, a mount point or a line.
/// Without `keeps_v4`, the mix has only what NFSv3 has, and so runs on any version.
pub(crate) fn read(text: &str, choices: &[String], keeps_v4: bool) -> Result<Profile, ParseError> {
    let tables = scan::tables(&lines::lines(text));
    if tables.iter().all(|table| table.is_idle()) {
        return Err(ParseError::of_file(why_no_calls(&text.to_lowercase())));
    }
    choice::choose(&tables, choices).map(|chosen| Profile::of(chosen, keeps_v4))
}

fn why_no_calls(text: &str) -> &'static str {
    if text.contains("kb/op") || text.contains("rkb_nor") {
        "this is the output of nfsiostat, which counts only READ and WRITE and so has no mix; give \
         that of mountstats or nfsstat"
    } else if text.contains(" from ") && text.contains("flags:") {
        "this is the output of nfsstat -m, which has options and no calls; give that of nfsstat -c \
         or mountstats"
    } else {
        "there are no calls in it; give the output of nfsstat or mountstats from a host that has \
         done some work, or SFS MIXFILE VERSION 2 and lines such as write 12"
    }
}
