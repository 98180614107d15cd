//! The system's allocator, except that running out of memory is an error that names the limit.
//! Rust would abort, and has no stable hook for that.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

#[global_allocator]
static ALLOCATOR: Reporting = Reporting;

struct Reporting;

// SAFETY: Each call goes to the system's allocator as it came, and `checked` does not unwind.
unsafe impl GlobalAlloc for Reporting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: The caller keeps to the contract that both allocators have.
        checked(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: The caller keeps to the contract that both allocators have.
        checked(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: The block came from the system's allocator, with this layout.
        checked(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: The block came from the system's allocator, with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

fn checked(block: *mut u8) -> *mut u8 {
    if block.is_null() {
        exit_out_of_memory();
    }
    block
}

/// Nothing here allocates. The database takes this exit as it takes a crash.
#[cold]
fn exit_out_of_memory() -> ! {
    let limits = [(Resource::RLIMIT_AS, 'v'), (Resource::RLIMIT_DATA, 'd')];
    let limit = limits.into_iter().find_map(|(resource, flag)| {
        let (bytes, _) = getrlimit(resource).ok()?;
        (bytes != RLIM_INFINITY).then_some((bytes >> 20, flag))
    });
    let mut log = std::io::stderr();
    _ = match limit {
        Some((mebibytes, flag)) => writeln!(
            log,
            "error: out of memory at the limit of {mebibytes} MiB; raise it (ulimit -{flag}), or split the input"
        ),
        None => writeln!(log, "error: this machine is out of memory; split the input"),
    };
    // SAFETY: `_exit` has no conditions. Unlike `exit`, it runs no handlers that might allocate.
    unsafe { libc::_exit(2) }
}
