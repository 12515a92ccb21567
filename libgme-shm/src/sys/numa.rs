//! NUMA nodes: which have memory, which one we run on, and placing pages on one.

use std::io;
use std::ops::Range;

use memmap2::MmapRaw;

const MAX_NODES: u32 = 1024;

/// The nodes that have memory, in ascending order. Their numbers may have gaps.
pub(crate) fn nodes_with_memory() -> Vec<u32> {
    let list = std::fs::read_to_string("/sys/devices/system/node/has_memory").unwrap_or_default();
    parse_list(&list).unwrap_or_else(|| vec![0])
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

/// The node of the processor on which this thread runs now.
pub(crate) fn current_node() -> u32 {
    let mut node = 0u32;
    // SAFETY: the kernel writes one integer to `node`, and skips the null pointers.
    unsafe {
        libc::syscall(libc::SYS_getcpu, std::ptr::null_mut::<u32>(), &mut node, std::ptr::null_mut::<u8>())
    };
    node
}

pub(crate) fn page_size() -> usize {
    nix::unistd::sysconf(nix::unistd::SysconfVar::PAGE_SIZE).ok().flatten().map_or(4096, |size| size as usize)
}

/// Binds the pages of the file behind `bytes` to `node`. Only pages allocated later obey.
pub(crate) fn bind(map: &MmapRaw, bytes: Range<usize>, node: u32) -> io::Result<()> {
    if bytes.end > map.len() || node >= MAX_NODES {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let mut mask = [0 as libc::c_ulong; (MAX_NODES / libc::c_ulong::BITS) as usize];
    mask[(node / libc::c_ulong::BITS) as usize] = 1 << (node % libc::c_ulong::BITS);
    let (start, bits) = (map.as_ptr().wrapping_add(bytes.start), MAX_NODES as usize + 1);
    // SAFETY: the range lies in `map`, a policy changes no contents, and the kernel reads `bits - 1` bits of `mask`.
    match unsafe {
        libc::syscall(libc::SYS_mbind, start, bytes.len(), libc::MPOL_BIND, mask.as_ptr(), bits, 0)
    } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(test)]
mod tests {
    use super::parse_list;

    #[test]
    fn node_lists_may_be_sparse() {
        assert_eq!(parse_list("0\n"), Some(vec![0]));
        assert_eq!(parse_list("0-1,4,250-251\n"), Some(vec![0, 1, 4, 250, 251]));
        assert_eq!(parse_list("\n"), None);
    }
}
