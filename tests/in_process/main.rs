//! Tests that run the engine inside this program: in virtual time, or under a counting allocator.

mod allocation;
mod allocator;
mod faults;
mod laddis;
mod measuring;
mod outages;
mod procedures;
mod sharing;
mod stamps;
mod udp;
mod verdicts;
mod work;
