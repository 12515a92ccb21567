//! What the library asks of the processor and the kernel. Nothing here knows of segments or queues.

pub(crate) mod descriptor;
pub(crate) mod fork;
pub(crate) mod hooks;
pub(crate) mod identity;
pub(crate) mod machine;
pub(crate) mod numa;
pub(crate) mod pages;
pub(crate) mod presence;
pub(crate) mod word;
#[cfg(gme_sim)]
pub(crate) mod world;

/// A time or a span in nanoseconds.
pub(crate) type Nanos = u64;

pub(crate) const MICROSECOND: Nanos = 1_000;
pub(crate) const MILLISECOND: Nanos = 1_000_000;
pub(crate) const SECOND: Nanos = 1_000_000_000;

/// A span too long for [`Nanos`] is as good as endless.
pub(crate) const fn nanos(span: std::time::Duration) -> Nanos {
    if span.as_nanos() > Nanos::MAX as u128 { Nanos::MAX } else { span.as_nanos() as Nanos }
}

/// Returns `condition`, and has the compiler lay out the code for its being false.
#[inline(always)]
pub(crate) fn unlikely(condition: bool) -> bool {
    #[cold]
    fn cold() {}

    if condition {
        cold();
    }
    condition
}
