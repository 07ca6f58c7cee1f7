//! Tests that run the engine inside this program: in virtual time, or under a counting allocator.

mod allocation;
mod laddis;
mod measuring;
mod procedures;
mod udp;
