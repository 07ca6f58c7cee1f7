//! Which call comes next: workload definitions, the file set, and the sources of calls that
//! make it, load it and remove it. Nothing here knows a socket, a clock or a wire format.
#![forbid(unsafe_code)]

mod clean;
mod definition;
pub mod legacy;
mod load;
mod pattern;
mod populate;
mod set;
mod source;
mod statistics;
pub mod text;
pub mod units;
mod walk;

pub use clean::Clean;
pub use definition::*;
pub use load::{Load, LoadSettings};
#[doc(hidden)]
pub use pattern::Pattern;
pub use populate::Populate;
pub use set::{FileSet, Layout, Placement, Stage};
pub use source::{Failure, SetupFailure, Source, Ticket, Verdict};
#[doc(hidden)]
pub use statistics::Profile;
pub use text::ParseError;
#[doc(hidden)]
pub use walk::{Walk, WalkCounts, WalkSettings};
