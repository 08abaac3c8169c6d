//! The one member, the memory that it lives in, and what happens when that runs out.

use alloc::boxed::Box;
use core::alloc::{GlobalAlloc, Layout};
use core::cell::{Cell, UnsafeCell};
use core::ptr::{self, NonNull};

use linked_list_allocator::Heap;

use crate::device::Device;
use crate::{Status, jump};

/// The allocator needs a few words. Far more is needed to get anywhere.
const LEAST_MEMORY: usize = 64;
/// Enough for one key and its credential.
const SCRATCH_LEN: usize = 2048;

struct Runtime {
    heap: UnsafeCell<Heap>,
    peak: Cell<usize>,
    /// Null while the member is stopped.
    device: Cell<*mut Device>,
    /// Where the call under way began. Null between calls.
    point: Cell<*mut ()>,
    /// Why the call under way is being abandoned.
    fault: Cell<Status>,
}

// SAFETY: the header allows one thread at a time.
unsafe impl Sync for Runtime {}

#[global_allocator]
static RUNTIME: Runtime = Runtime {
    heap: UnsafeCell::new(Heap::empty()),
    peak: Cell::new(0),
    device: Cell::new(ptr::null_mut()),
    point: Cell::new(ptr::null_mut()),
    fault: Cell::new(Status::Ok),
};

// SAFETY: `Heap` keeps the contract, and no reference to it outlives a call.
unsafe impl GlobalAlloc for Runtime {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        let heap = unsafe { &mut *self.heap.get() };
        let Ok(block) = heap.allocate_first_fit(layout) else {
            self.fault.set(Status::NoMemory);
            return ptr::null_mut();
        };
        let end = block.addr().get() + layout.size() - heap.bottom().addr();
        self.peak.set(self.peak.get().max(end));
        block.as_ptr()
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `alloc`, with this layout.
        unsafe { (*self.heap.get()).deallocate(NonNull::new_unchecked(block), layout) }
    }
}

/// Gives the member `len` bytes at `memory`, which nothing else may use until it stops.
pub(crate) unsafe fn start(
    memory: *mut u8,
    len: usize,
    make: &mut dyn FnMut() -> Result<Device, Status>,
) -> Status {
    // SAFETY: as the caller promises.
    unsafe {
        with_memory(memory, len, &mut || {
            RUNTIME.device.set(Box::into_raw(Box::new(make()?)));
            Ok(())
        })
    }
}

/// Runs `work` with a little memory of its own, while the member is stopped.
pub(crate) fn with_scratch(work: &mut dyn FnMut() -> Result<(), Status>) -> Status {
    let mut scratch = [0_u8; SCRATCH_LEN];
    // SAFETY: no device is made, so the memory is given up on return.
    unsafe { with_memory(scratch.as_mut_ptr(), scratch.len(), work) }
}

/// The memory stays in use only if `work` makes a device.
unsafe fn with_memory(
    memory: *mut u8,
    len: usize,
    work: &mut dyn FnMut() -> Result<(), Status>,
) -> Status {
    if is_busy() || !RUNTIME.device.get().is_null() {
        return Status::BadState;
    }
    if memory.is_null() || len < LEAST_MEMORY {
        return Status::NoMemory;
    }
    RUNTIME.peak.set(0);
    // SAFETY: the caller gives the memory, and nothing is allocated while the member is stopped.
    unsafe { *RUNTIME.heap.get() = Heap::new(memory, len) };
    let status = guarded(work);
    if RUNTIME.device.get().is_null() {
        stop();
    }
    status
}

/// Runs `work` on the member, and stops the member if it fails for a reason that calls for that.
pub(crate) fn with_device(work: &mut dyn FnMut(&mut Device) -> Result<(), Status>) -> Status {
    let device = RUNTIME.device.get();
    if is_busy() || device.is_null() {
        return Status::BadState;
    }
    // SAFETY: it came from a box, and no other call is under way.
    let status = guarded(&mut || work(unsafe { &mut *device }));
    if status.stops() {
        stop();
    }
    status
}

/// Forgets the member. All that it had is in its memory, so wiping that does the work of every
/// destructor (invariant 7).
pub(crate) fn stop() -> Status {
    if is_busy() {
        return Status::BadState;
    }
    RUNTIME.device.set(ptr::null_mut());
    // SAFETY: no call is under way, so nothing refers to the heap or into its memory.
    unsafe {
        let heap = RUNTIME.heap.get().replace(Heap::empty());
        if !heap.bottom().is_null() {
            (0..heap.size()).for_each(|at| heap.bottom().add(at).write_volatile(0));
        }
    }
    Status::Ok
}

pub(crate) fn peak() -> usize {
    RUNTIME.peak.get()
}

/// Ends the call under way, which returns `status` and stops the member.
pub(crate) fn abandon(status: Status) -> ! {
    RUNTIME.fault.set(status);
    // SAFETY: only code within `guarded` can fail, so the point is set. The frames in between are
    // Rust's, since callbacks cannot call in. They hold no lock, nothing pinned and no thread: all
    // that their destructors would do is free and wipe memory, and `stop` does that at once. Nothing
    // that they were changing is ever read again.
    unsafe { jump::jump(RUNTIME.point.get()) }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    let for_memory = RUNTIME.fault.get() == Status::NoMemory;
    abandon(if for_memory { Status::NoMemory } else { Status::Internal })
}

fn guarded(work: &mut dyn FnMut() -> Result<(), Status>) -> Status {
    let mut outcome = None;
    RUNTIME.fault.set(Status::Ok);
    jump::run(&RUNTIME.point, &mut || outcome = Some(work().err().unwrap_or(Status::Ok)));
    RUNTIME.point.set(ptr::null_mut());
    outcome.unwrap_or(RUNTIME.fault.get())
}

fn is_busy() -> bool {
    !RUNTIME.point.get().is_null()
}
