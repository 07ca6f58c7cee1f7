//! What this machine allows. The tests find out by themselves, so that a broken feature
//! cannot pass for a missing one.

use std::io::{self, Write};
use std::net::TcpListener;
use std::{ptr, thread};

/// Says that something was left out, past the test harness, which hides `eprintln!`.
pub fn skip(what_and_why: &str) {
    let thread = thread::current();
    let test = thread.name().unwrap_or("a test");
    let _ = writeln!(io::stderr(), "SKIPPED in {test}: {what_and_why}");
}

/// The values of `--driver` that can work here.
pub fn drivers() -> &'static [&'static str] {
    // SAFETY: the kernel checks the pointer. It refuses a null one, and so makes no ring.
    unsafe { libc::syscall(libc::SYS_io_uring_setup, 1, ptr::null_mut::<u8>()) };
    if io::Error::last_os_error().raw_os_error() == Some(libc::EFAULT) {
        &["uring", "mio"]
    } else {
        skip("the io_uring driver, which this machine forbids");
        &["mio"]
    }
}

pub fn has_ipv6() -> bool {
    let present = TcpListener::bind("[::1]:0").is_ok();
    if !present {
        skip("IPv6, which this machine lacks");
    }
    present
}
