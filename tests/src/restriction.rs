//! What a host can deny a process.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{io, panic, thread};

use rustix::pipe::{PipeFlags, pipe_with};
use rustix::process::{Gid, Resource, Rlimit, Uid, geteuid, getrlimit, setrlimit};
use rustix::stdio::{dup2_stdout, take_stdout};
use rustix::thread::{
    CpuSet, UnshareFlags, sched_setaffinity, set_no_new_privs, set_thread_gid, set_thread_groups,
    set_thread_uid, unshare_unsafe,
};

use crate::skip;

const NOBODY: u32 = 65_534;

#[derive(Debug, Clone, Copy)]
pub enum Restriction {
    /// Gives up root. Limits go before it. For any other user, it changes nothing.
    Unprivileged,
    LockedBytes(u64),
    OpenFiles(u64),
    /// In bytes, as `ulimit -v` limits it.
    AddressSpace(u64),
    /// The same for `ulimit -d`.
    DataBytes(u64),
    OnlyCpu(usize),
    /// A seccomp filter fails `io_uring_setup` with EPERM, as Docker's does.
    NoIoUring,
    /// Standard output is a pipe that nobody reads.
    BrokenStdout,
    ClosedStdout,
}

impl Restriction {
    pub(crate) fn impose_on(self, command: &mut Command) {
        // SAFETY: the hook only makes system calls, which is allowed between fork and exec.
        unsafe { command.pre_exec(move || self.impose()) };
    }

    fn impose(self) -> io::Result<()> {
        let limit = |most| Rlimit { current: Some(most), maximum: Some(most) };
        match self {
            Self::Unprivileged if !geteuid().is_root() => {}
            // After the fork, this thread is the whole process.
            Self::Unprivileged => {
                set_thread_groups(&[])?;
                set_thread_gid(Gid::from_raw(NOBODY))?;
                set_thread_uid(Uid::from_raw(NOBODY))?;
            }
            Self::LockedBytes(most) => {
                let allowed = getrlimit(Resource::Memlock).maximum.unwrap_or(u64::MAX);
                setrlimit(Resource::Memlock, limit(most.min(allowed)))?;
            }
            Self::OpenFiles(most) => setrlimit(Resource::Nofile, limit(most))?,
            Self::AddressSpace(most) => setrlimit(Resource::As, limit(most))?,
            Self::DataBytes(most) => setrlimit(Resource::Data, limit(most))?,
            Self::OnlyCpu(cpu) => {
                let mut set = CpuSet::new();
                set.set(cpu);
                sched_setaffinity(None, &set)?;
            }
            Self::NoIoUring => forbid_io_uring()?,
            Self::BrokenStdout => dup2_stdout(pipe_with(PipeFlags::CLOEXEC)?.1)?,
            // SAFETY: the descriptor is this child's own, and nothing uses it before the exec.
            Self::ClosedStdout => drop(unsafe { take_stdout() }),
        }
        Ok(())
    }
}

fn forbid_io_uring() -> io::Result<()> {
    let step = |code: u32, k: u32, jf: u8| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = [
        // The system call's number is the first word that a filter is shown.
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, libc::SYS_io_uring_setup as u32, 1),
        step(libc::BPF_RET | libc::BPF_K, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32, 0),
        step(libc::BPF_RET | libc::BPF_K, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let mode = libc::SECCOMP_MODE_FILTER as libc::c_ulong;
    set_no_new_privs(true)?;
    // SAFETY: the kernel copies the program, which lives until the call returns.
    let result = unsafe { libc::prctl(libc::PR_SET_SECCOMP, mode, &program) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Runs `test`, and all that it starts, in a network namespace that has only loopback.
/// It may hold as many files as the hard limit allows.
pub fn in_own_network(test: fn()) {
    let inside = move || {
        // SAFETY: only unsharing the table of descriptors could invalidate one.
        if unsafe { unshare_unsafe(UnshareFlags::NEWNET) }.is_err() {
            return Err("a network namespace, which needs root");
        }
        let up = Command::new("ip").args(["link", "set", "lo", "up"]).status();
        if !up.is_ok_and(|status| status.success()) {
            return Err("a network namespace, whose loopback needs the ip command");
        }
        nfsload_engine::host::raise_file_limit();
        test();
        Ok(())
    };
    if let Err(what) = thread::spawn(inside).join().unwrap_or_else(|why| panic::resume_unwind(why))
    {
        skip(what);
    }
}
