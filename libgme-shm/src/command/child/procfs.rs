//! Reading `/proc` without allocating, for a process whose parent may have died inside the allocator.

use std::ffi::CStr;
use std::fmt::Display;
use std::io::Write;
use std::ops::Range;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::str::FromStr;
use std::time::Duration;

use libc::pid_t;
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use nix::unistd::{SysconfVar, read, sysconf};

const PAGE: usize = 4096;

fn open(process: impl Display, file: &str) -> Option<OwnedFd> {
    let mut path = [0; 48];
    write!(&mut path[..], "/proc/{process}/{file}").ok()?;
    let path = CStr::from_bytes_until_nul(&path).ok()?;
    nix::fcntl::open(path, OFlag::O_RDONLY | OFlag::O_CLOEXEC, Mode::empty()).ok()
}

fn parse<T: FromStr>(text: &[u8]) -> Option<T> {
    std::str::from_utf8(text).ok()?.trim_end().parse().ok()
}

/// Whether `/proc` is there, and numbers processes as this one does.
pub(crate) fn is_ours() -> bool {
    Stat::read("self").and_then(|stat| parse(stat.line().split(|&byte| byte == b' ').next()?))
        == Some(std::process::id())
}

/// Calls `visit` with each pid, and returns how many there were.
pub(super) fn each_process(mut visit: impl FnMut(pid_t)) -> u32 {
    /// Where `struct linux_dirent64` has its length and its name.
    const LENGTH: usize = 16;
    const NAME: usize = 19;
    let (Some(directory), mut page, mut count) = (open("", ""), [0_u8; PAGE], 0) else { return 0 };
    loop {
        // SAFETY: the call writes only to `page`.
        let filled = unsafe { libc::syscall(libc::SYS_getdents64, directory.as_raw_fd(), &mut page, PAGE) };
        if filled <= 0 {
            return count;
        }
        let mut entries = &page[..filled as usize];
        while entries.len() > NAME {
            let length = u16::from_ne_bytes([entries[LENGTH], entries[LENGTH + 1]]);
            if let Some(pid) = entries[NAME..].split(|&byte| byte == 0).next().and_then(parse) {
                count += 1;
                visit(pid);
            }
            entries = entries.get(usize::from(length).max(NAME)..).unwrap_or_default();
        }
    }
}

/// Whether one of a process's files has `text`, which is short, anywhere in it.
pub(super) fn contains(process: pid_t, file: &str, text: &[u8]) -> bool {
    let (Some(file), mut page, mut kept) = (open(process, file), [0; PAGE], 0) else { return false };
    while let Ok(length @ 1..) = read(&file, &mut page[kept..]) {
        let end = kept + length;
        if page[..end].windows(text.len()).any(|window| window == text) {
            return true;
        }
        kept = end.min(text.len());
        page.copy_within(end - kept..end, 0);
    }
    false
}

/// The `status` file of the process that opened it, which a child can then read in any namespace.
pub(super) struct Status(OwnedFd);

impl Status {
    pub fn of_this_process() -> Option<Self> {
        open("self", "status").map(Self)
    }

    /// The signals that are pending for the process now, as a mask. It can be asked once.
    pub fn pending_signals(&self) -> Option<u64> {
        let mut page = [0; PAGE];
        let length = read(&self.0, &mut page).ok()?;
        let line =
            page[..length].split_inclusive(|&byte| byte == b'\n').find_map(|it| it.strip_prefix(b"ShdPnd:"));
        u64::from_str_radix(std::str::from_utf8(line?).ok()?.strip_suffix('\n')?.trim_start(), 16).ok()
    }
}

/// A process's `stat` file. The fields have the numbers that proc_pid_stat(5) gives them.
pub(crate) struct Stat {
    bytes: [u8; 1200],
    length: usize,
}

impl Stat {
    pub fn read(process: impl Display) -> Option<Self> {
        let mut bytes = [0; 1200];
        let length = read(open(process, "stat")?, &mut bytes).ok()?;
        Some(Self { bytes, length })
    }

    fn line(&self) -> &[u8] {
        &self.bytes[..self.length]
    }

    /// The name, field 2, may hold any byte.
    fn field<T: FromStr>(&self, number: usize) -> Option<T> {
        parse(self.line().rsplit(|&byte| byte == b')').next()?.split(|&byte| byte == b' ').nth(number - 2)?)
    }

    pub fn parent(&self) -> Option<pid_t> {
        self.field(4)
    }

    pub fn name(&self) -> Option<&[u8]> {
        let line = self.line();
        line.get(
            line.iter().position(|&byte| byte == b'(')? + 1..line.iter().rposition(|&byte| byte == b')')?,
        )
    }

    pub fn is_asleep(&self) -> bool {
        self.field(3) == Some('S')
    }

    /// When it started, on `CLOCK_BOOTTIME`, rounded down.
    pub fn start(&self) -> Option<Duration> {
        let ticks_a_second = u32::try_from(sysconf(SysconfVar::CLK_TCK).ok()??).ok()?;
        Duration::from_secs(self.field(22)?).checked_div(ticks_a_second)
    }

    /// Whether it is a fork that still runs its parent's program.
    pub fn is_fork(&self) -> bool {
        self.field(9).is_some_and(|flags: u32| flags & libc::PF_FORKNOEXEC as u32 != 0)
    }

    /// A process whose first thread has ended looks the same, but for its count of threads.
    pub fn is_zombie(&self) -> bool {
        self.field(3) == Some('Z') && self.field(20) == Some(1)
    }

    /// How a zombie ended.
    pub fn status(&self) -> Option<ExitStatus> {
        self.field(52).filter(|_| self.is_zombie()).map(ExitStatus::from_raw)
    }

    /// A shell without job control starts its background jobs so.
    pub fn ignores_the_keyboard(&self) -> bool {
        const KEYS: u64 = 1 << (libc::SIGINT - 1) | 1 << (libc::SIGQUIT - 1);
        self.field(33).is_some_and(|ignored: u64| ignored & KEYS == KEYS)
    }

    /// The addresses of its command line.
    pub fn arguments(&self) -> Option<Range<usize>> {
        Some(self.field(48)?..self.field(49)?)
    }
}
