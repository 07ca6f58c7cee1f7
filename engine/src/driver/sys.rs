//! The socket options and kernel structures that neither rustix nor socket2 has.

use std::os::fd::RawFd;
use std::{io, mem};

use libc::c_int;

/// # Safety
/// Any bytes must be a valid value.
pub(super) unsafe trait Plain: Copy {
    fn zeroed() -> Self {
        // SAFETY: the implementer vouches for any bytes.
        unsafe { mem::zeroed() }
    }

    fn read(bytes: &[u8]) -> Option<Self> {
        let bytes = bytes.get(..size_of::<Self>())?;
        // SAFETY: there are enough bytes, and the implementer vouches for any.
        Some(unsafe { bytes.as_ptr().cast::<Self>().read_unaligned() })
    }
}

macro_rules! plain {
    ($($name:ty),*) => {$(
        // SAFETY: each type listed below holds only integers and raw pointers.
        unsafe impl Plain for $name {}
    )*};
}
plain!(c_int, [u32; 9], [libc::timespec; 3], libc::sock_extended_err, libc::tcp_info);
plain!(libc::cmsghdr, libc::epoll_params, libc::iovec, libc::mmsghdr, libc::msghdr);

/// For a send, which only reads the bytes.
#[inline]
pub(super) fn iovec(bytes: &[u8]) -> libc::iovec {
    libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() }
}

/// The result of a call that returns a count, or -1 and sets `errno`.
#[inline]
pub(super) fn check(result: impl TryInto<usize>) -> io::Result<usize> {
    result.try_into().map_err(|_| io::Error::last_os_error())
}

pub(super) fn set_option(fd: RawFd, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let len = size_of_val(&value) as _;
    // SAFETY: the value is valid to read for the length given.
    check(unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), len) }).map(drop)
}

/// The value, and how many of its bytes the kernel filled. The rest are zero.
pub(super) fn get_option<T: Plain>(fd: RawFd, level: c_int, name: c_int) -> Option<(T, usize)> {
    let (mut value, mut len) = (T::zeroed(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the kernel writes at most `len` bytes, and any bytes are a valid `T`.
    let result = unsafe { libc::getsockopt(fd, level, name, (&raw mut value).cast(), &mut len) };
    (result == 0).then_some((value, len as usize))
}
