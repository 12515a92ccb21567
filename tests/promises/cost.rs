//! An uncontended passage asks nothing of the kernel or the heap.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use gme_shm::Request;
use gme_tests::{Fork, fork, isolate};
use nix::sys::signal::Signal;
use seccompiler::SeccompAction;

use crate::filters::filter;
use crate::support::{HOUR, Stage};

pub struct Heap {
    allocations: AtomicUsize,
    bytes: AtomicUsize,
}

#[global_allocator]
pub static HEAP: Heap = Heap { allocations: AtomicUsize::new(0), bytes: AtomicUsize::new(0) };

impl Heap {
    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }
}

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.allocations.fetch_add(1, Relaxed);
        self.bytes.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        self.bytes.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// From now on the kernel kills this process at any system call but its exit.
fn forbid_system_calls() {
    nix::sys::prctl::set_dumpable(false).unwrap();
    filter(&[libc::SYS_exit_group], SeccompAction::Allow, SeccompAction::KillProcess);
}

#[test]
fn a_million_passages_make_no_system_call_and_no_allocation() {
    isolate::alone(|| {
        let (stage, start, last_seen) = (Stage::new(), Instant::now(), fork::shared::<AtomicU64>());
        let mut process = Fork::spawn(|| {
            let mut lock = stage.reconnect();
            let kinds =
                [Request::exclusive(), Request::shared().no_wait(), Request::session("a").timeout(HOUR)];
            forbid_system_calls();
            let before = HEAP.allocations.load(Relaxed);
            for thousand in 0..1000 {
                // Long runs of one kind open the session; a change at every passage keeps to the queue.
                for passage in 0..1000 {
                    let kind = if thousand % 100 < 80 { thousand / 100 } else { passage };
                    drop(lock.acquire(kinds[kind % 3]).unwrap());
                }
                last_seen.store(start.elapsed().as_millis() as u64, Relaxed);
            }
            fork::exit((HEAP.allocations.load(Relaxed) != before).into());
        });
        let killed = process.wait_for_signal() == Some(Signal::SIGSYS);
        if killed && start.elapsed() - Duration::from_millis(last_seen.load(Relaxed)) > Duration::from_secs(1)
        {
            // The first request after such a pause rightly looks for the segment's file.
            return isolate::skip("the machine stalled the process for over a second");
        }
        process.join();
        assert_eq!(stage.client.snapshot().totals.passages, 1_000_000);
    });
}

#[test]
fn the_filter_catches_a_passage_that_has_to_wait() {
    isolate::alone(|| {
        let stage = Stage::new();
        let _holder = stage.holding("a");
        let mut process = Fork::spawn(|| {
            let mut lock = stage.reconnect();
            forbid_system_calls();
            drop(lock.exclusive());
        });
        assert_eq!(process.wait_for_signal(), Some(Signal::SIGSYS));
    });
}
