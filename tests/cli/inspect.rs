//! The commands that look at an archive: `info`, `compare`, `verify` and `preview`.

use crate::common::*;
use crate::fixtures::*;

#[test]
fn info_shows_each_channels_bound_and_accounts_for_every_byte() {
    let (sandbox, _) = small();
    sandbox.run("compress x.img --max-error 2sigma --method dct");
    assert_contains(
        &sandbox.run("info x.img.hsc"),
        &[
            "50 x 40",
            "uint16",
            "460 to 2200 nm",
            "2 sigma",
            "bounds",
            "residual layer",
        ],
    );
    let array = &sandbox.json("info x.img.hsc")["arrays"][0];
    let uses = &array["bytes_by_use"];
    let number = |value: &serde_json::Value| value.as_u64().unwrap();
    assert_eq!(
        [
            &uses["tile_heads"],
            &uses["level_streams"][0],
            &uses["dct_streams"],
            &uses["framing"]
        ]
        .map(number)
        .iter()
        .sum::<u64>(),
        number(&array["bytes"])
    );
    assert!(
        array["max_errors"]
            .as_array()
            .unwrap()
            .iter()
            .all(|bound| (3.0..14.0).contains(&bound.as_f64().unwrap())),
        "{array}"
    );
}

#[test]
fn compare_and_verify_measure_known_errors() {
    let sandbox = Sandbox::new();
    for (name, samples) in [("a", [3u16, 0, 9, 4, 0, 9]), ("b", [4, 0, 9, 3, 0, 0])] {
        sandbox.write(format!("{name}.img"), bytemuck::cast_slice(&samples));
        sandbox.write(
            format!("{name}.hdr"),
            envi_header(shape(3, 1, 2), 12) + "data ignore value = 0\n",
        );
    }
    let report = sandbox.json("compare a.img b.img");
    let is = |value: &serde_json::Value, expected: f64| {
        assert!(
            (value.as_f64().unwrap() - expected).abs() < 1e-9,
            "{value} is not {expected}"
        )
    };
    is(&report["max_error"], 1.0);
    is(&report["mask_changes"], 1.0);
    is(&report["rmse"], (2.0f64 / 3.0).sqrt());
    is(&report["psnr"], 10.0 * 54f64.log10());
    is(&report["channels"][1]["rmse"], 1.0);
    is(
        &report["spectral_angle_degrees"]["max"],
        (24.0f64 / 25.0).acos().to_degrees(),
    );
    sandbox.run("compress a.img");
    sandbox.refuses(
        "verify a.img.hsc --against b.img",
        1,
        &["a.img.hsc", "b.img", "channel 1"],
    );
}

#[test]
fn the_report_is_self_contained_and_keeps_text_as_text() {
    let sandbox = Sandbox::new();
    sandbox.envi(
        "<b>&.img",
        shape(50, 40, 6),
        3,
        &format!("{WAVELENGTHS}band names = {{<script>alert(1)</script>, b, c, d, e, f}}\n"),
    );
    sandbox.run("compress <b>&.img --max-error 4 -o x.hsc");
    sandbox.run("compare <b>&.img x.hsc --report r.html");
    let page = sandbox.text("r.html");
    assert_contains(
        &page,
        &[
            "&#60;b&#62;&#38;.img",
            "&#60;script&#62;",
            "keeps its guarantee",
            "Wavelength (nm)",
            "Bits in each channel",
            "bound",
        ],
    );
    assert!(
        !page.contains("<script")
            && page.matches("src=\"").count() == 3
            && page.matches("src=\"data:image/png").count() == 3
            && !page.contains("href")
    );
}

#[test]
fn a_preview_is_true_colour_with_transparent_nodata() {
    let (sandbox, mut samples) = small();
    samples.chunks_mut(50).for_each(|row| row[..10].fill(0));
    sandbox.write("x.img", bytemuck::cast_slice(&samples));
    sandbox.write("x.hdr", sandbox.text("x.hdr") + "data ignore value = 0\n");
    sandbox.run("compress x.img");
    assert_eq!(
        sandbox.json("preview x.img.hsc -o p.png --size 25")["channels"],
        serde_json::json!([3, 2, 1])
    );
    let mut pixels = vec![0; 25 * 20 * 4];
    png::Decoder::new(std::io::Cursor::new(sandbox.read("p.png")))
        .read_info()
        .unwrap()
        .next_frame(&mut pixels)
        .unwrap();
    assert!(
        pixels
            .chunks(4)
            .enumerate()
            .all(|(at, pixel)| pixel[3] == if at % 25 < 5 { 0 } else { 255 })
    );
    assert!(
        [0, 255].iter().all(|end| pixels
            .chunks(4)
            .any(|pixel| pixel[3] > 0 && pixel[0] == *end)),
        "the contrast is stretched"
    );
    sandbox.refuses("preview x.img.hsc --channels 1,2", 1, &["three channels"]);
}
