//! What a host can deny a process.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{io, panic, ptr, thread};

use crate::skip;

const NOBODY: u32 = 65_534;

#[derive(Debug, Clone, Copy)]
pub enum Restriction {
    /// Gives up root. Limits go before it. For any other user, it changes nothing.
    Unprivileged,
    LockedBytes(u64),
    OpenFiles(u64),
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
        let limit = |most| libc::rlimit { rlim_cur: most, rlim_max: most };
        // SAFETY: each pointer is to a local of the type that the call expects, or null with a
        // length of 0. The descriptors are this child's own.
        let is_imposed = unsafe {
            match self {
                Self::Unprivileged if libc::geteuid() != 0 => true,
                Self::Unprivileged => {
                    libc::setgroups(0, ptr::null()) == 0
                        && libc::setgid(NOBODY) == 0
                        && libc::setuid(NOBODY) == 0
                }
                Self::LockedBytes(most) => {
                    let mut now = limit(0);
                    libc::getrlimit(libc::RLIMIT_MEMLOCK, &mut now) == 0
                        && libc::setrlimit(libc::RLIMIT_MEMLOCK, &limit(most.min(now.rlim_max)))
                            == 0
                }
                Self::OpenFiles(most) => libc::setrlimit(libc::RLIMIT_NOFILE, &limit(most)) == 0,
                Self::OnlyCpu(cpu) => {
                    let mut set = std::mem::zeroed();
                    libc::CPU_SET(cpu, &mut set);
                    libc::sched_setaffinity(0, size_of_val(&set), &set) == 0
                }
                Self::NoIoUring => forbid_io_uring(),
                Self::BrokenStdout => {
                    let mut ends = [0; 2];
                    libc::pipe2(ends.as_mut_ptr(), libc::O_CLOEXEC) == 0
                        && libc::dup2(ends[1], libc::STDOUT_FILENO) >= 0
                }
                Self::ClosedStdout => libc::close(libc::STDOUT_FILENO) == 0,
            }
        };
        if is_imposed { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}

fn forbid_io_uring() -> bool {
    let step = |code: u32, k: u32, jf: u8| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = [
        // The system call's number is the first word that a filter is shown.
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, libc::SYS_io_uring_setup as u32, 1),
        step(libc::BPF_RET | libc::BPF_K, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32, 0),
        step(libc::BPF_RET | libc::BPF_K, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let (on, off): (libc::c_ulong, libc::c_ulong) = (1, 0);
    // SAFETY: the kernel copies the program, which lives until the call returns.
    unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, off, off, off) == 0
            && libc::prctl(
                libc::PR_SET_SECCOMP,
                libc::SECCOMP_MODE_FILTER as libc::c_ulong,
                &program,
            ) == 0
    }
}

/// Runs `test`, and all that it starts, in a network namespace that has only loopback.
/// It may hold as many files as the hard limit allows.
pub fn in_own_network(test: fn()) {
    let inside = move || {
        // SAFETY: it takes no pointers, and moves only this thread.
        if unsafe { libc::unshare(libc::CLONE_NEWNET) } != 0 {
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
