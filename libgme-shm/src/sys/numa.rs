//! NUMA nodes: which have memory, which one we run on, and placing pages on one.

use std::cell::Cell;
use std::io;
use std::ops::Range;

use memmap2::MmapRaw;

const MAX_NODES: u32 = 1024;

/// The nodes that have both memory and processors, in ascending order. Their numbers may have gaps.
pub(crate) fn nodes_for_arenas() -> Vec<u32> {
    let list = |kind| std::fs::read_to_string(format!("/sys/devices/system/node/{kind}")).unwrap_or_default();
    with_both(&list("has_memory"), &list("has_cpu"))
}

/// Memory without processors is far from every client, so it is used only where there is no other.
fn with_both(memory: &str, processors: &str) -> Vec<u32> {
    let (memory, processors) = (parse_list(memory).unwrap_or_else(|| vec![0]), parse_list(processors));
    let both: Vec<_> = processors.into_iter().flatten().filter(|node| memory.contains(node)).collect();
    if both.is_empty() { memory } else { both }
}

/// Reads the kernel's list format, such as `0-1,4`.
fn parse_list(list: &str) -> Option<Vec<u32>> {
    let mut nodes = Vec::new();
    for range in list.trim().split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        nodes.extend(first.parse::<u32>().ok()?..=last.parse::<u32>().ok()?.min(MAX_NODES - 1));
    }
    (!nodes.is_empty()).then_some(nodes)
}

/// The node of the processor on which this thread runs now. It takes a system call only after a move.
pub(crate) fn current_node() -> u32 {
    thread_local!(static LAST: Cell<(u32, u32)> = const { Cell::new((u32::MAX, 0)) });
    let (mut cpu, mut node) = LAST.get();
    if nix::sched::sched_getcpu() != Ok(cpu as usize) {
        // SAFETY: the kernel writes one integer to each of the two, and skips the null pointer.
        unsafe { libc::syscall(libc::SYS_getcpu, &mut cpu, &mut node, std::ptr::null_mut::<u8>()) };
        LAST.set((cpu, node));
    }
    node
}

pub(crate) fn page_size() -> usize {
    nix::unistd::sysconf(nix::unistd::SysconfVar::PAGE_SIZE).ok().flatten().map_or(4096, |size| size as usize)
}

/// Puts the pages of the file behind `bytes` on `node` while it has room. Only pages allocated later obey.
pub(crate) fn prefer(map: &MmapRaw, bytes: Range<usize>, node: u32) -> io::Result<()> {
    if bytes.end > map.len() || node >= MAX_NODES {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let mut mask = [0 as libc::c_ulong; (MAX_NODES / libc::c_ulong::BITS) as usize];
    mask[(node / libc::c_ulong::BITS) as usize] = 1 << (node % libc::c_ulong::BITS);
    let (start, bits) = (map.as_ptr().wrapping_add(bytes.start), MAX_NODES as usize + 1);
    // SAFETY: the range lies in `map`, a policy changes no contents, and the kernel reads `bits - 1` bits of `mask`.
    match unsafe {
        libc::syscall(libc::SYS_mbind, start, bytes.len(), libc::MPOL_PREFERRED, mask.as_ptr(), bits, 0)
    } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(test)]
mod tests {
    use super::{parse_list, with_both};

    #[test]
    fn a_node_needs_memory_and_processors() {
        assert_eq!(with_both("0,2-3\n", "0-2\n"), [0, 2]);
        assert_eq!(with_both("1\n", "0\n"), [1]);
        assert_eq!(with_both("", ""), [0]);
    }

    #[test]
    fn node_lists_may_be_sparse() {
        assert_eq!(parse_list("0\n"), Some(vec![0]));
        assert_eq!(parse_list("0-1,4,250-251\n"), Some(vec![0, 1, 4, 250, 251]));
        assert_eq!(parse_list("\n"), None);
    }
}
