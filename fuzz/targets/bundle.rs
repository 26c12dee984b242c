#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| hsc::internals::fuzz::bundle(bytes));
