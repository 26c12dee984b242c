//! Vector code is written once, over sixteen 32-bit lanes, and compiled for each instruction set.

#[cfg(target_arch = "x86_64")]
pub mod avx2;
mod lanes;
pub mod portable;

pub use self::lanes::{LANES, Lanes, pair, vectors, vectors_mut};

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    /// Plain arrays, which the compiler turns into the target's baseline vectors (SSE2, NEON).
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Detected),
}

impl Isa {
    /// Slowest first.
    pub fn available() -> Vec<Isa> {
        #[cfg(target_arch = "x86_64")]
        if let Some(detected) = avx2::Detected::detect() {
            return vec![Isa::Portable, Isa::Avx2(detected)];
        }
        vec![Isa::Portable]
    }

    pub fn best() -> Isa {
        Self::available().pop().unwrap_or(Isa::Portable)
    }

    pub fn name(self) -> &'static str {
        match self {
            Isa::Portable if cfg!(target_arch = "aarch64") => "NEON",
            Isa::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(_) => "AVX2",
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
            $crate::compute::simd::Isa::Avx2(_) => {
                // Declared here, so that a profile shows the name of the function around it.
                #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
                fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
                    work()
                }
                let work = $crate::compute::simd::once(
                    #[inline(always)]
                    || {
                        #[allow(dead_code)]
                        type $V = $crate::compute::simd::avx2::Avx2;
                        $body
                    },
                );
                #[allow(unsafe_code)]
                // SAFETY: this variant holds the proof that the CPU has these features.
                let result = unsafe { with_avx2(work) };
                result
            }
        }
    };
    ($isa:expr, $body:expr) => {
        $crate::compute::simd::vectorized!($isa, Unused => $body)
    };
}
pub(crate) use vectorized;

/// Makes a closure `FnOnce` and nothing more. Any other kind is called through a shim, which the
/// compiler may leave out of line and so without the instruction set: ten times slower.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn once<R, F: FnOnce() -> R>(work: F) -> F {
    work
}
