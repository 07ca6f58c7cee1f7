//! The engine inside this program, in virtual time. The slow tests of the kind are in `slow.rs`.

mod faults;
mod laddis;
mod measuring;
mod outages;
mod procedures;
mod seams;
mod udp;
mod work;
