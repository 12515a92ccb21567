//! Standing between a command and those who signal it, without a handler: signals are blocked, and taken in turn.

use std::ffi::c_int;
use std::marker::PhantomData;
use std::mem::{MaybeUninit, zeroed};
use std::ptr::{null, null_mut};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use libc::{SIG_DFL, SIG_IGN, sighandler_t};
use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use nix::sys::time::TimeSpec;

/// The signals with which people and supervisors end a program.
const ENDING: [c_int; 7] =
    [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM, libc::SIGUSR1, libc::SIGUSR2, libc::SIGALRM];

/// Not passed on. Job control must stop this process too, or the shell would not get its prompt back; and SIGPIPE
/// is about this process's own writes.
const OWN: [Signal; 5] =
    [Signal::SIGTSTP, Signal::SIGTTIN, Signal::SIGTTOU, Signal::SIGCONT, Signal::SIGPIPE];

static STARTED_IGNORING_SIGPIPE: AtomicBool = AtomicBool::new(false);

/// Rust's runtime ignores SIGPIPE before `main`, and forgets what it was. The loader calls this earlier still.
#[used]
#[unsafe(link_section = ".init_array")]
static NOTE_SIGPIPE: extern "C" fn() = {
    extern "C" fn note() {
        STARTED_IGNORING_SIGPIPE.store(disposition(libc::SIGPIPE) == SIG_IGN, Relaxed);
    }
    note
};

/// A signal that asked for an end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Interruption {
    /// Its number.
    pub signal: i32,
    /// Whether the terminal sent it to the whole foreground job, as for Ctrl-C.
    pub from_terminal: bool,
}

/// The signals of a program that has one thread and stands in for a command. They stay blocked after a drop.
#[derive(Debug)]
pub struct Signals {
    inherited_mask: SigSet,
    inherited_ignoring_children: bool,
    relayed: SigSet,
    _one_thread: PhantomData<*const ()>,
}

impl Signals {
    /// Blocks every signal that a command should get in this process's place. Call it before asking for the lock, so
    /// that no signal can make a dead holder of a process that has done nothing yet.
    pub fn block() -> Self {
        let mut relayed = SigSet::all();
        OWN.into_iter().for_each(|signal| relayed.remove(signal));
        // The kernel would discard the command's exit status.
        let inherited_ignoring_children = disposition(libc::SIGCHLD) == SIG_IGN;
        if inherited_ignoring_children {
            set_ignored(libc::SIGCHLD, false);
        }
        let inherited_mask = change_mask(SigmaskHow::SIG_BLOCK, &relayed);
        Self { inherited_mask, inherited_ignoring_children, relayed, _one_thread: PhantomData }
    }

    /// Runs `work` with the mask that this process had before, so that a handler can interrupt it.
    pub fn unblocked<T>(&self, work: impl FnOnce() -> T) -> T {
        with_mask(&self.inherited_mask, work)
    }

    /// Those of HUP, INT, QUIT, TERM, USR1, USR2 and ALRM that this process was not told to ignore or block.
    pub fn ending(&self) -> impl Iterator<Item = i32> {
        ENDING.into_iter().filter(|&signal| self.ends_us(signal))
    }

    /// One of [`Self::ending`] that has arrived and is still blocked.
    pub fn pending(&self) -> Option<i32> {
        let mut pending = Mask::pending();
        ENDING.into_iter().find(|&signal| pending.remove(signal) && self.ends_us(signal))
    }

    /// Ends this process by `signal`, which tells a shell to stop its script too. Returns only where that cannot
    /// be, as in the first process of a PID namespace.
    pub fn die_of(&self, signal: i32) {
        let Ok(signal) = Signal::try_from(signal) else { return };
        set_ignored(signal as c_int, false);
        let _ = nix::sys::signal::raise(signal);
        change_mask(SigmaskHow::SIG_UNBLOCK, &signal.into());
    }

    pub(super) fn ends_us(&self, signal: c_int) -> bool {
        ENDING.contains(&signal)
            && !contains(self.inherited_mask.as_ref(), signal)
            && disposition(signal) != SIG_IGN
    }

    /// Waits for a signal that is to be passed on, or for SIGCHLD.
    pub(super) fn next(&self, longest: Duration) -> Option<Interruption> {
        take(&self.relayed, longest).map(|info| Interruption {
            signal: info.si_signo,
            from_terminal: info.si_code == libc::SI_KERNEL && goes_to_whole_job(info.si_signo),
        })
    }

    /// Takes one `signal` that is pending, and says whether there was one.
    pub(super) fn discard(signal: c_int) -> bool {
        let mut set = *SigSet::empty().as_ref();
        // SAFETY: the first call writes only to `set`, which is a valid set before and after.
        let set = unsafe {
            libc::sigaddset(&mut set, signal);
            SigSet::from_sigset_t_unchecked(set)
        };
        take(&set, Duration::ZERO).is_some()
    }

    /// In a child that shares our memory and has every signal blocked: goes back to what this process inherited.
    pub(super) fn restore_in_child(&self) {
        for signal in 1..=libc::SIGRTMAX() {
            // A handler would run on the parent's data.
            if ![SIG_DFL, SIG_IGN].contains(&disposition(signal)) {
                set_ignored(signal, false);
            }
        }
        restore_sigpipe();
        set_ignored(libc::SIGCHLD, self.inherited_ignoring_children);
        change_mask(SigmaskHow::SIG_SETMASK, &self.inherited_mask);
    }
}

/// A set of signals that fits a message.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Mask(pub u64);

impl Mask {
    /// Those that have arrived and are still blocked.
    pub fn pending() -> Self {
        let mut pending = *SigSet::empty().as_ref();
        // SAFETY: the call writes only to `pending`.
        unsafe { libc::sigpending(&mut pending) };
        (1..=libc::SIGRTMAX()).filter(|&signal| contains(&pending, signal)).collect()
    }

    /// Says whether it was there.
    pub fn remove(&mut self, signal: c_int) -> bool {
        let before = self.0;
        self.0 &= !Self::from_iter([signal]).0;
        self.0 != before
    }
}

impl FromIterator<c_int> for Mask {
    fn from_iter<I: IntoIterator<Item = c_int>>(signals: I) -> Self {
        Self(signals.into_iter().fold(0, |bits, signal| bits | 1_u64.unbounded_shl(signal as u32 - 1)))
    }
}

/// Waits for one of `set`, which is blocked.
pub(super) fn take(set: &SigSet, longest: Duration) -> Option<libc::siginfo_t> {
    let (mut info, longest) = (MaybeUninit::uninit(), TimeSpec::from(longest));
    // SAFETY: the call writes only to `info`, and has filled it when it returns a signal.
    unsafe {
        (libc::sigtimedwait(set.as_ref(), info.as_mut_ptr(), longest.as_ref()) > 0)
            .then(|| info.assume_init())
    }
}

/// Whether the kernel, when it sends `signal`, sends it to a process group.
fn goes_to_whole_job(signal: c_int) -> bool {
    match signal {
        libc::SIGINT | libc::SIGQUIT | libc::SIGWINCH => true,
        // A hang-up goes to the leader of the session alone, and to the job only when that has ended.
        libc::SIGHUP => nix::unistd::getsid(None) != Ok(nix::unistd::getpid()),
        _ => false,
    }
}

pub(super) fn with_all_blocked<T>(work: impl FnOnce() -> T) -> T {
    with_mask(&SigSet::all(), work)
}

fn with_mask<T>(mask: &SigSet, work: impl FnOnce() -> T) -> T {
    let before = change_mask(SigmaskHow::SIG_SETMASK, mask);
    let result = work();
    change_mask(SigmaskHow::SIG_SETMASK, &before);
    result
}

/// Returns the mask as it was. The call fails only for an unknown `how`.
fn change_mask(how: SigmaskHow, set: &SigSet) -> SigSet {
    set.thread_swap_mask(how).unwrap_or_else(|_| SigSet::empty())
}

fn contains(set: &libc::sigset_t, signal: c_int) -> bool {
    // SAFETY: the call only reads `set`.
    unsafe { libc::sigismember(set, signal) == 1 }
}

fn disposition(signal: c_int) -> sighandler_t {
    // SAFETY: zeros are a valid `sigaction`, which means `SIG_DFL`, and the call writes only to it.
    unsafe {
        let mut action: libc::sigaction = zeroed();
        libc::sigaction(signal, null(), &mut action);
        action.sa_sigaction
    }
}

/// Gives SIGPIPE the action that this process was started with.
pub(crate) fn restore_sigpipe() {
    set_ignored(libc::SIGPIPE, STARTED_IGNORING_SIGPIPE.load(Relaxed));
}

/// Has `signal` ignored, or gives it its default action.
pub(super) fn set_ignored(signal: c_int, ignored: bool) {
    // SAFETY: zeros are a valid `sigaction`, and neither disposition runs any code.
    unsafe {
        let mut action: libc::sigaction = zeroed();
        action.sa_sigaction = if ignored { SIG_IGN } else { SIG_DFL };
        libc::sigaction(signal, &action, null_mut());
    }
}
