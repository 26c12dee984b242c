//! The `hsc` program.

#[cfg(target_os = "linux")]
mod huge_pages;

fn main() -> std::process::ExitCode {
    // With no session, as under cron or Slurm, Mesa's device chooser complains about Wayland on
    // standard error. hsc chooses its own device, so that layer can stay off.
    if std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet that could be reading the environment.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    // libhdf5 would refuse a source that another program has open, and any file where locks fail.
    if std::env::var_os("HDF5_USE_FILE_LOCKING").is_none() {
        // SAFETY: as above.
        unsafe { std::env::set_var("HDF5_USE_FILE_LOCKING", "FALSE") };
    }
    // An HDF5 file names its external storage from its own folder, and not from the current one.
    if std::env::var_os("HDF5_EXTFILE_PREFIX").is_none() {
        // SAFETY: as above.
        unsafe { std::env::set_var("HDF5_EXTFILE_PREFIX", "${ORIGIN}") };
    }
    // A tile's results are a few blocks of up to some megabytes. Left alone, glibc returns them to
    // the system each time, and their pages must be faulted back in.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: these only set thresholds of the allocator.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 32 << 20);
        libc::mallopt(libc::M_TOP_PAD, 8 << 20);
    }
    hsc::internals::run_program()
}
