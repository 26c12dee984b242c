//! Asks for memory before it is needed.
//!
//! A processor's own prefetcher follows a few dozen runs of addresses. A tile has a run for each of its
//! hundreds of channels, so code that takes a little of each in turn would wait for every cache line.

const CACHE_LINE: usize = 64;

/// Starts to bring these items into the second cache, and changes nothing else. The first is no place
/// to wait in: planes of a round size all fall into a few of its sets.
#[inline(always)]
#[allow(unsafe_code)]
pub fn prefetch<T>(items: &[T]) {
    for offset in (0..size_of_val(items)).step_by(CACHE_LINE) {
        let _line = items.as_ptr().cast::<i8>().wrapping_add(offset);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 processor has this instruction, and it never faults.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_line);
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: every such processor has this instruction, and it never faults.
        unsafe {
            std::arch::asm!("prfm pldl2keep, [{}]", in(reg) _line, options(nostack, readonly, preserves_flags));
        }
    }
}
