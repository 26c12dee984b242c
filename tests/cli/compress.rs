//! Compressing and restoring: default names, and the choice of channels.

use crate::common::*;
use crate::fixtures::*;

#[test]
fn default_names_restore_the_source() {
    let (sandbox, _) = small();
    let source = [sandbox.read("x.img"), sandbox.read("x.hdr")];
    assert_contains(
        &sandbox.run("compress x.img --channels all --device cpu"),
        &["x.img.hsc", "ratio", "bits per sample", "samples/s", "CPU"],
    );
    ["x.img", "x.hdr"]
        .iter()
        .for_each(|name| std::fs::remove_file(sandbox.path(name)).unwrap());
    assert_eq!(sandbox.run("decompress x.img.hsc --quiet"), "");
    assert_eq!([sandbox.read("x.img"), sandbox.read("x.hdr")], source);
    assert_eq!(sandbox.list(""), ["x.hdr", "x.img", "x.img.hsc"]);
}

#[test]
fn channels_are_chosen_by_number_wavelength_or_quality() {
    let (sandbox, samples) = small();
    sandbox.run("compress x.img");
    for (list, expected) in [
        ("5-6,2", &[4, 5, 1][..]),
        ("500-900nm", &[1, 2, 3]),
        ("1.4-2.5um", &[4, 5]),
        ("good", &[0, 1, 2, 3, 5]),
    ] {
        let expected: Vec<u16> = expected
            .iter()
            .flat_map(|channel| &samples[channel * 2000..][..2000])
            .copied()
            .collect();
        sandbox.run(&format!(
            "decompress x.img.hsc -f -o late.img --channels {list}"
        ));
        sandbox.run(&format!("compress x.img -f -o part.hsc --channels {list}"));
        sandbox.run("decompress part.hsc -f -o early.img");
        assert!(
            sandbox.read("late.img") == bytemuck::cast_slice::<_, u8>(&expected)
                && sandbox.read("early.img") == sandbox.read("late.img")
        );
        assert_eq!(sandbox.text("early.hdr"), sandbox.text("late.hdr"));
        sandbox.run("verify part.hsc --against x.img");
        assert_eq!(sandbox.json("compare x.img part.hsc")["identical"], true);
    }
}
