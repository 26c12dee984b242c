//! Files as users hold them. The Python scripts make and judge files with other libraries than
//! ours.

mod common;

use common::*;

#[test]
fn envi_comes_back_byte_for_byte_in_every_layout() {
    let sandbox = Sandbox::new();
    let shape = shape(700, 5, 9);
    let samples = scene(shape, 1);
    sandbox.envi("clean.img", shape, 1, "");
    for (interleave, is_big_endian) in
        [("bsq", true), ("bil", false), ("bip", false), ("bip", true)]
    {
        let index = |at: usize| match interleave {
            "bil" => (at / 700 % 9 * 5 + at / 6300) * 700 + at % 700,
            "bip" => at % 9 * 3500 + at / 9,
            _ => at,
        };
        let body = (0..samples.len()).flat_map(|at| {
            if is_big_endian {
                samples[index(at)].to_be_bytes()
            } else {
                samples[index(at)].to_le_bytes()
            }
        });
        sandbox.write(
            "x.dat",
            [b"lead!", &Vec::from_iter(body)[..], b"tail"].concat(),
        );
        let header = envi_header(shape, 12)
            .replace("bsq", interleave)
            .replace("offset = 0", "offset = 5");
        sandbox.write(
            "x.hdr",
            header.replace(
                "order = 0",
                if is_big_endian {
                    "order = 1"
                } else {
                    "order = 0"
                },
            ),
        );
        sandbox.write(
            "x.dat.aux.xml",
            "<PAMDataset><Metadata><MDI key=\"pilot\">none</MDI></Metadata></PAMDataset>",
        );
        // The small budget makes strips narrower than the scene.
        sandbox.run("compress x.dat -f --memory 1MB");
        sandbox.run("decompress x.dat.hsc -o y.dat -f --memory 1MB");
        ["dat", "hdr", "dat.aux.xml"].iter().for_each(|file| {
            assert!(sandbox.read(format!("x.{file}")) == sandbox.read(format!("y.{file}")))
        });
        assert_eq!(sandbox.json("info x.dat.hsc")["byte_exact"], true);
        assert_eq!(
            sandbox.json("compare clean.img x.dat.hsc")["identical"],
            true
        );
        sandbox.run("compress x.dat -f --max-error 3");
        sandbox.run("decompress x.dat.hsc -o y.dat -f");
        assert_eq!(sandbox.read("x.hdr"), sandbox.read("y.hdr"));
    }
}

#[test]
fn headers_as_people_save_them_mean_the_same() {
    let sandbox = Sandbox::new();
    let shape = shape(4, 3, 1500);
    let samples = scene(shape, 2);
    let wavelengths: Vec<String> = (0..1500)
        .map(|channel| format!("{:.6}", 400.0 + f64::from(channel)))
        .collect();
    let clean = envi_header(shape, 12)
        + "map info = {UTM, 1, 1, 500000, 4000000, 30, 30, 11, North, WGS-84}\ndata \
             ignore value = 7\nwavelength = {\n"
        + &wavelengths.join(",\n")
        + "}\n";
    let utf16 = |mark: &str, to_bytes: fn(u16) -> [u8; 2]| {
        Vec::from_iter((mark.to_owned() + &clean).encode_utf16().flat_map(to_bytes))
    };
    let forms: [(&str, &str, Vec<u8>); 16] = [
        ("x.img", "x.hdr", clean.clone().into()),
        ("x.img", "x.HDR", format!("\u{feff}{clean}").into()),
        ("x.img", "x.img.hdr", utf16("\u{feff}", u16::to_le_bytes)),
        ("x", "x.hdr", utf16("\u{feff}", u16::to_be_bytes)),
        ("x.v2.cube", "x.v2.hdr", utf16("", u16::to_le_bytes)),
        (
            "x.img",
            "x.hdr",
            [clean.as_bytes(), b"description = {For\xeat, \xb5W = 3}\n"].concat(),
        ),
        ("x.img", "x.hdr", clean.replace('\n', "\r\n").into()),
        ("x.img", "x.hdr", clean.replace('\n', "\r").into()),
        ("x.IMG", "x.hdr", clean.to_uppercase().into()),
        (
            "x.img",
            "x.hdr",
            format!("\n\n{}", clean.replace('\n', " \n\t ").replace(" = ", "=")).into(),
        ),
        (
            "x.img",
            "x.hdr",
            format!("{clean}; bands = 3\n\nsensor type =\nfwhm = {{}}\n").into(),
        ),
        ("x.img", "x.hdr", clean.replace(",\n", ", ").into()),
        (
            "x.img",
            "x.hdr",
            clean
                .replace("= {\n", "=\n{")
                .replace("000}", "000,\n}")
                .into(),
        ),
        (
            "x.img",
            "x.hdr",
            clean
                .replace("data type", "data  type")
                .replace("lines = 3", "lines = 3 ; rows")
                .into(),
        ),
        ("x.img", "x.hdr", clean.replace(' ', "\u{a0}").into()),
        ("x.img", "x.hdr", format!("{}\x1a", clean.trim_end()).into()),
    ];
    let mut expected = None;
    for (number, (data, header, bytes)) in forms.into_iter().enumerate() {
        sandbox.write(format!("{number}/{data}"), bytemuck::cast_slice(&samples));
        sandbox.write(format!("{number}/{header}"), &bytes);
        sandbox.run(&format!(
            "compress {number}/{}",
            if number % 2 == 0 { data } else { header }
        ));
        let array = &sandbox.json(&format!("info {number}/{data}.hsc"))["arrays"][0];
        let facts = ["wavelengths_nm", "geo_transform", "crs", "nodata", "bytes"]
            .map(|key| array[key].clone());
        assert!(
            facts.iter().all(|fact| !fact.is_null())
                && facts[0][1499] == 1899.0
                && *expected.get_or_insert(facts.clone()) == facts,
            "form {number}"
        );
        sandbox.run(&format!("decompress {number} -o back{number}"));
        assert!(
            sandbox.read(format!("back{number}/{header}")) == bytes
                && sandbox.list(&format!("back{number}")).len() == 2,
            "form {number}"
        );
    }
}

#[test]
fn a_doubtful_header_or_a_short_file_is_refused_with_its_cause() {
    let sandbox = Sandbox::new();
    sandbox.envi("x.img", shape(4, 3, 2), 3, "");
    let clean = sandbox.text("x.hdr");
    for (header, cause) in [
        (
            clean.replace("lines = 3", "lines = 4"),
            "has 48 bytes, but its header describes 64",
        ),
        (
            clean.clone() + "bands = 1\n",
            "'bands' is 2 on line 4 and 1 on line 9",
        ),
        (clean.replace("samples = 4\n", ""), "no 'samples'"),
        (clean.replace("= 4", "= 4,0"), "not a whole number"),
        (clean.replace("= 4", "= 0"), "no samples"),
        (clean.replace("= 4", "= 18446744073709551615"), "limits"),
        (
            clean.replace("ENVI\n", ""),
            "does not start with the word ENVI",
        ),
        (clean.replace("= 12", "= 7"), "'data type' is 7"),
        (clean.replace("bsq", "rows"), "'interleave' is 'rows'"),
        (
            clean.clone() + "data ignore value = -9999,0\n",
            "decimal point",
        ),
        (
            clean.clone() + "wavelength = {1, 2\n",
            "line 9: the brace of 'wavelength'",
        ),
    ] {
        sandbox.write("x.hdr", header);
        sandbox.refuses("compress x.img", 1, &["x.", cause]);
    }
    sandbox.write("x.hdr", clean + "wavelength = {400,5, 410,5}\n");
    assert_contains(&sandbox.run("compress x.img"), &["decimal commas"]);
    sandbox.write("x.dat", sandbox.read("x.img"));
    sandbox.refuses(
        "compress x.hdr",
        1,
        &["x.dat", "x.img", "name the data file"],
    );
}

#[test]
#[ignore = "writes about 12 GB; run `make test-slow`"]
fn a_scene_over_4_gib_round_trips_through_geotiff() {
    let sandbox = Sandbox::new();
    sandbox.run("synthetic x.img --size 3400x3300x200");
    sandbox.run("compress x.img --effort fast");
    std::fs::remove_file(sandbox.path("x.img")).unwrap();
    sandbox.run("decompress x.img.hsc -o x.tif");
    assert!(sandbox.path("x.tif").metadata().unwrap().len() > 4 << 30);
    sandbox.run("compress x.tif --effort fast");
    assert_eq!(
        sandbox.json("compare x.img.hsc x.tif.hsc")["identical"],
        true
    );
}
