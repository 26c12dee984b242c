//! This has a process to itself, so that no other test holds a lock when it forks.

mod common;

use common::*;
use hsc::{Archive, Device, Engine, Error, Options, Region};

#[test]
fn an_engine_and_an_open_archive_survive_a_fork() {
    let shape = shape(340, 330, 8);
    let cube = scene(shape, 5);
    let engine = Engine::new(Device::Cpu, Some(2)).unwrap();
    let on_gpu = Engine::new(Device::Gpu, Some(1)).unwrap();
    let sandbox = Sandbox::new();
    let bytes = engine.compress(&cube, shape, &Options::new()).unwrap();
    sandbox.write("x.hsc", &bytes);
    let mut archive = Archive::open(sandbox.path("x.hsc")).unwrap();
    archive.set_engine(&engine);
    let works = || {
        archive
            .read::<u16>(&Region::new())
            .is_ok_and(|back| back == cube)
            && engine
                .compress(&cube, shape, &Options::new())
                .is_ok_and(|again| again == bytes)
    };
    assert!(works());
    // SAFETY: the child only uses the library, and leaves without unwinding. The alarm ends it if
    // it hangs.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(120);
            let refuses_gpu = matches!(
                on_gpu.compress(&cube, shape, &Options::new()),
                Err(Error::Device(_))
            );
            drop(on_gpu);
            libc::_exit(i32::from(!(works() && refuses_gpu)));
        }
        // Both read the same open file at once.
        assert!(works());
        let mut status = -1;
        libc::waitpid(child, &mut status, 0);
        assert_eq!(status, 0);
    }
}
