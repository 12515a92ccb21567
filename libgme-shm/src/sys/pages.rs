//! Asking on which NUMA node a page lies.

use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::MmapRaw;

use super::numa::page_size;

/// The node of each page that `bytes` of `map` touch; `None` where the kernel cannot say.
pub(crate) fn nodes(map: &MmapRaw, bytes: Range<usize>) -> io::Result<Vec<Option<u32>>> {
    let page = page_size();
    let offsets = (bytes.start / page * page..bytes.end.min(map.len())).step_by(page);
    let pages: Vec<_> = offsets.map(|offset| map.as_ptr().wrapping_add(offset)).collect();
    for &start in &pages {
        // The kernel answers only for pages that this process has touched.
        // SAFETY: the page is mapped, and its first word is aligned and only ever reached atomically.
        std::hint::black_box(unsafe { &*start.cast::<AtomicU64>() }.load(Relaxed));
    }
    let mut nodes: Vec<libc::c_int> = vec![-1; pages.len()];
    let stay = std::ptr::null::<libc::c_int>();
    // SAFETY: both arrays have the length given. Without target nodes the call moves nothing, and only fills `nodes`.
    match unsafe {
        libc::syscall(libc::SYS_move_pages, 0, pages.len(), pages.as_ptr(), stay, nodes.as_mut_ptr(), 0)
    } {
        0 => Ok(nodes.into_iter().map(|node| node.try_into().ok()).collect()),
        _ => Err(io::Error::last_os_error()),
    }
}
