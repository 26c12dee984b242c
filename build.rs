//! Adapts the program to the GDAL that it is built with, and keeps its own C libraries to itself.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // gdal-sys gives it as major * 1,000,000 + minor * 10,000 + patch * 100.
    let gdal = std::env::var("DEP_GDAL_VERSION_NUMBER")
        .ok()
        .and_then(|number| number.parse().ok());
    if gdal.is_some_and(|number: u32| number >= 3_050_000) {
        println!("cargo::rustc-cfg=gdal_has_int64");
    }
    // Otherwise GDAL would call hsc's libdeflate in place of the one that it was built for.
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        println!("cargo::rustc-link-arg-bins=-Wl,--exclude-libs,ALL");
    }
}
