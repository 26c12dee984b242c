//! Vector code is written once, over sixteen 32-bit lanes, and compiled for each instruction set.

#[cfg(target_arch = "x86_64")]
pub mod avx2;
#[cfg(target_arch = "x86_64")]
pub mod avx512;
mod lanes;
#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
pub mod neon;
pub mod portable;
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_feature = "neon")
))]
mod shuffles;
#[cfg(test)]
mod tests;

pub use self::lanes::{LANES, Lanes, pair, vectors, vectors_mut};

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    /// Plain arrays, which the compiler vectorizes as well as it can.
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Detected),
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Detected),
    #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
    Neon,
}

impl Isa {
    /// Slowest first.
    pub fn available() -> Vec<Isa> {
        let found = [
            Some(Isa::Portable),
            #[cfg(target_arch = "x86_64")]
            avx2::Detected::detect().map(Isa::Avx2),
            #[cfg(target_arch = "x86_64")]
            avx512::Detected::detect().map(Isa::Avx512),
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            Some(Isa::Neon),
        ];
        found.into_iter().flatten().collect()
    }

    /// Returns the fastest, unless `HSC_SIMD` names another that this CPU has.
    pub fn best() -> Isa {
        let wanted = std::env::var("HSC_SIMD").unwrap_or_default();
        let available = Self::available();
        let named = available
            .iter()
            .find(|isa| isa.name().eq_ignore_ascii_case(&wanted));
        *named.or(available.last()).unwrap_or(&Isa::Portable)
    }

    pub fn name(self) -> &'static str {
        match self {
            Isa::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(_) => "AVX2",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512(_) => "AVX-512",
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            Isa::Neon => "NEON",
        }
    }
}

/// Compiles `$body` for every instruction set and runs it for `$isa`, with `$V` as its [`Lanes`].
/// Whatever it calls must be `#[inline(always)]` to be compiled likewise.
macro_rules! vectorized {
    ($isa:expr, $V:ident => $body:expr) => {
        match $isa {
            $crate::compute::simd::Isa::Portable => {
                #[allow(dead_code)]
                type $V = $crate::compute::simd::portable::Portable;
                $body
            }
            #[cfg(target_arch = "x86_64")]
            $crate::compute::simd::Isa::Avx2(_) => $crate::compute::simd::vectorized!(
                @with "avx2,bmi1,bmi2,lzcnt,popcnt",
                with_avx2, $V = $crate::compute::simd::avx2::Avx2, $body
            ),
            #[cfg(target_arch = "x86_64")]
            $crate::compute::simd::Isa::Avx512(_) => $crate::compute::simd::vectorized!(
                @with "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vbmi2,avx512vnni,bmi1,bmi2,lzcnt,popcnt",
                with_avx512, $V = $crate::compute::simd::avx512::Avx512, $body
            ),
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            $crate::compute::simd::Isa::Neon => $crate::compute::simd::vectorized!(
                @with "neon",
                with_neon, $V = $crate::compute::simd::neon::Neon, $body
            ),
        }
    };
    ($isa:expr, $body:expr) => {
        $crate::compute::simd::vectorized!($isa, Unused => $body)
    };
    (@with $features:literal, $name:ident, $V:ident = $lanes:ty, $body:expr) => {{
        // Declared here, so that a profile shows the name of the function around it.
        #[target_feature(enable = $features)]
        fn $name<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        let work = $crate::compute::simd::once(
            #[inline(always)]
            || {
                #[allow(dead_code)]
                type $V = $lanes;
                $body
            },
        );
        #[allow(unsafe_code)]
        // SAFETY: the variant that led here exists only on a CPU with these features.
        let result = unsafe { $name(work) };
        result
    }};
}
pub(crate) use vectorized;

/// Makes a closure `FnOnce` and nothing more. Any other kind is called through a shim, which the
/// compiler may leave out of line and so without the instruction set: ten times slower.
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_feature = "neon")
))]
#[inline(always)]
pub fn once<R, F: FnOnce() -> R>(work: F) -> F {
    work
}
