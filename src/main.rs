//! The `hsc` program.

fn main() -> std::process::ExitCode {
    // With no session, as under cron or Slurm, Mesa's device chooser complains about Wayland on
    // standard error. hsc chooses its own device, so that layer can stay off.
    if std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet that could be reading the environment.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    hsc::cli::main()
}
