//! Help, completions and the manual.

use crate::common::*;
use crate::fixtures::*;
use std::process::Stdio;

#[test]
fn help_completions_and_the_manual_come_out_and_a_closed_pipe_is_quiet() {
    let (sandbox, _) = small();
    sandbox.run("compress x.img");
    assert_contains(
        &sandbox.run("compress --help"),
        &["Examples:", "--max-error"],
    );
    assert_contains(&sandbox.run("completions bash"), &["--salvage"]);
    assert_contains(&sandbox.run("man"), &[".TH hsc"]);
    let coloured = |no_color: &str| {
        expect(
            sandbox
                .hsc("--help")
                .env("CLICOLOR_FORCE", "1")
                .env("NO_COLOR", no_color)
                .output()
                .unwrap(),
            0,
        )
        .contains('\x1b')
    };
    assert!(coloured("") && !coloured("1"));
    for command in ["info x.img.hsc", "completions zsh", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(
            expect(
                sandbox
                    .hsc(command)
                    .stdout(writer)
                    .stderr(Stdio::piped())
                    .output()
                    .unwrap(),
                0
            ),
            ""
        );
    }
}
