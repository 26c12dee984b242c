//! Keeps the C libraries that are linked into the program out of its exported symbols. Otherwise
//! GDAL would call hsc's libdeflate in place of the one that it was built for.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        println!("cargo::rustc-link-arg-bins=-Wl,--exclude-libs,ALL");
    }
}
