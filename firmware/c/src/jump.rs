//! Leaving a call from any depth, where there is no unwinding.
//!
//! Rust's collections cannot report that memory is used up: they call the panic handler, which must
//! not return. So it jumps back to where C called us.

pub(crate) use imp::{jump, run};

#[cfg(not(target_arch = "arm"))]
mod imp {
    use core::cell::Cell;

    use sjlj2::{JumpPoint, catch_long_jump};

    /// Runs `work`, after setting `point` to where [`jump`] can end it.
    pub(crate) fn run(point: &Cell<*mut ()>, work: &mut dyn FnMut()) {
        let _ = catch_long_jump(|here| {
            point.set(here.as_raw());
            work();
        });
    }

    /// `point` must be that of a [`run`] that is under way. No destructor runs, so nothing may
    /// depend on those of the frames in between.
    pub(crate) unsafe fn jump(point: *mut ()) -> ! {
        // SAFETY: as the caller promises.
        unsafe { JumpPoint::from_raw(point).long_jump(0) }
    }
}

/// `sjlj2` has no Thumb code. To the compiler, `enter` is a function that returns once.
#[cfg(target_arch = "arm")]
mod imp {
    use core::arch::naked_asm;
    use core::cell::Cell;

    pub(crate) fn run(point: &Cell<*mut ()>, mut work: &mut dyn FnMut()) {
        extern "C" fn call(work: &mut &mut dyn FnMut()) {
            work();
        }
        // SAFETY: it keeps to the calling convention, and writes only `point`.
        unsafe { enter(&mut work, call, point.as_ptr()) }
    }

    /// Saves the registers that a callee must keep, with instructions that a Cortex-M0 has too.
    #[unsafe(naked)]
    unsafe extern "C" fn enter(
        work: &mut &mut dyn FnMut(),
        call: extern "C" fn(&mut &mut dyn FnMut()),
        point: *mut *mut (),
    ) {
        naked_asm!(
            "push {{r4-r7, lr}}",
            "mov r4, r8",
            "mov r5, r9",
            "mov r6, r10",
            "mov r7, r11",
            // r3 keeps the stack aligned to 8 bytes.
            "push {{r3-r7}}",
            #[cfg(target_abi = "eabihf")]
            ".fpu vfpv2; vpush {{d8-d15}}",
            "mov r3, sp",
            "str r3, [r2]",
            "blx r1",
            "mov r0, sp",
            "bl {jump}",
            jump = sym jump,
        )
    }

    #[unsafe(naked)]
    pub(crate) unsafe extern "C" fn jump(point: *mut ()) -> ! {
        naked_asm!(
            "mov sp, r0",
            #[cfg(target_abi = "eabihf")]
            ".fpu vfpv2; vpop {{d8-d15}}",
            "pop {{r3-r7}}",
            "mov r8, r4",
            "mov r9, r5",
            "mov r10, r6",
            "mov r11, r7",
            "pop {{r4-r7, pc}}",
        )
    }
}
