//! A failure names its file and its kind, and loses nothing.

use crate::common::*;
use crate::fixtures::*;

#[test]
fn failures_name_the_file_and_leave_nothing() {
    let (sandbox, _) = small();
    sandbox.run("compress x.img");
    sandbox.write("notes.txt", "no raster");
    sandbox.write("taken.hdr", "mine");
    sandbox.refuses("compress missing.tif", 1, &["missing.tif", "No such file"]);
    sandbox.refuses("compress notes.txt", 1, &["notes.txt", "raster"]);
    sandbox.refuses("compress . -o y.hsc", 1, &["raster"]);
    sandbox.refuses("compress x.img.hsc", 1, &["already an hsc archive"]);
    sandbox.refuses(
        "compress x.img -o y.hsc --channels 7",
        1,
        &["x.img", "channel 7", "1 to 6"],
    );
    sandbox.refuses(
        "compress x.img -o y.hsc --psnr 50 --bpp 1",
        2,
        &["--psnr", "--bpp"],
    );
    sandbox.refuses(
        "compress x.img -o y.hsc --psnr 50 --method hgi",
        2,
        &["DCT"],
    );
    sandbox.refuses("compress x.img -o y.hsc --max-error -1", 2, &["at least 0"]);
    sandbox.refuses(
        "compress x.img -o y.hsc --bpp 0.0001",
        1,
        &["x.img", "needs at least"],
    );
    sandbox.refuses("compress x.img", 1, &["x.img.hsc", "exists", "--force"]);
    sandbox.refuses("compress x.img -o x.hdr --force", 1, &["x.hdr", "input"]);
    sandbox.refuses(
        "compress x.img -o nowhere/y.hsc",
        1,
        &["nowhere/y.hsc", "folder"],
    );
    sandbox.refuses("decompress x.img.hsc", 1, &["x.img", "exists"]);
    sandbox.refuses(
        "decompress x.img.hsc -o taken.img",
        1,
        &["taken.hdr", "exists"],
    );
    sandbox.refuses("decompress x.img.hsc -o y.what", 1, &["--format"]);
    sandbox.refuses(
        "decompress x.img.hsc -o y.png",
        1,
        &["y.png", "cannot hold"],
    );
    sandbox.refuses(
        "decompress x.img.hsc -o y.img --window 40,0,20,5",
        1,
        &["x.img.hsc", "50x40"],
    );
    sandbox.refuses(
        "decompress x.img -o y.img",
        1,
        &["x.img", "not an hsc archive"],
    );
    assert!(
        sandbox.json_with("info missing.hsc", 1)["error"]
            .as_str()
            .unwrap()
            .contains("missing.hsc")
    );
    sandbox.run("compress x.img --force --max-error 3");
    assert_eq!(sandbox.json("info x.img.hsc")["byte_exact"], false);
}

#[test]
fn a_full_disk_is_an_error_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.envi("x.img", shape(200, 200, 8), 2, "");
    sandbox.run("compress x.img");
    let before = sandbox.list("");
    for (command, output) in [
        ("compress x.img", "y.hsc"),
        ("decompress x.img.hsc", "y.img"),
        ("decompress x.img.hsc", "y.tif"),
        ("decompress x.img.hsc", "y.nc"),
    ] {
        assert_contains(
            &expect(
                sandbox.hsc_after("ulimit -f 20", &format!("{command} -o {output}")),
                1,
            ),
            &[output],
        );
        assert_eq!(sandbox.list(""), before);
        let answer = sandbox.hsc_after("ulimit -f 20", &format!("{command} -o {output} --json"));
        assert_contains(&expect(answer, 1), &["\"error_kind\":\"disk_full\""]);
    }
}

#[test]
fn each_kind_of_failure_has_its_word_and_names_its_own_file() {
    let (sandbox, _) = small();
    sandbox.run("compress x.img");
    let mut bytes = sandbox.read("x.img.hsc");
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    sandbox.write("rotten.hsc", bytes);
    for (command, kind, file) in [
        ("compress gone.img -o y.hsc", "read", "gone.img: "),
        ("compress x.img -o gone/y.hsc", "write", "gone/y.hsc: "),
        ("compress x.img -o y.hsc --channels 9", "invalid", "x.img: "),
        ("decompress rotten.hsc -o y.tif", "damaged", "rotten.hsc: "),
        (
            "decompress x.img.hsc -o y.tif --channels 9",
            "invalid",
            "x.img.hsc: ",
        ),
        ("decompress x.img.hsc -o y.png", "invalid", "y.png: "),
    ] {
        let answer = sandbox.json_with(command, 1);
        assert!(
            answer["error_kind"] == kind && answer["error"].as_str().unwrap().starts_with(file),
            "{answer}"
        );
    }
}

#[test]
fn salvage_names_the_lost_tile_and_restores_the_others() {
    let sandbox = Sandbox::new();
    let samples = sandbox.envi("x.img", shape(512, 512, 8), 4, "data ignore value = 7\n");
    sandbox.run("compress x.img");
    let whole = sandbox.read("x.img.hsc");
    let flipped = |at: usize| [&whole[..at], &[whole[at] ^ 4], &whole[at + 1..]].concat();
    let middle = whole.len() * 3 / 8;
    let cases = [
        (flipped(middle), vec![1]),
        ([&whole[..middle], &whole[middle + 900..]].concat(), vec![1]),
        (whole[..whole.len() * 5 / 8].to_vec(), vec![2, 3]),
        (flipped(whole.len() - 9), vec![]),
        ([&[0; 300], &whole[300..]].concat(), vec![0]),
    ];
    for (bytes, lost) in cases {
        sandbox.write("broken.hsc", bytes);
        assert_eq!(
            sandbox.json_with("verify broken.hsc", 1)["archives"][0]["damaged_tiles"]
                .as_array()
                .unwrap()
                .len(),
            lost.len()
        );
        sandbox.refuses(
            "decompress broken.hsc -o z.img",
            1,
            &["broken.hsc", "damaged"],
        );
        let report = sandbox.json_with("decompress broken.hsc -o y.img --salvage -f", 1);
        lost.iter().zip(0..).for_each(|(tile, line)| {
            assert_contains(
                report["lost_tiles"][line].as_str().unwrap(),
                &[&format!("tile {tile} (window")],
            )
        });
        let expected = samples.iter().enumerate().map(|(at, &x)| {
            if lost.contains(&(at % 512 / 256 + at / 512 % 512 / 256 * 2)) {
                7
            } else {
                x
            }
        });
        assert!(
            sandbox.read("y.img") == bytemuck::cast_slice::<_, u8>(&Vec::from_iter(expected))
                && sandbox.read("y.hdr") == sandbox.read("x.hdr")
        );
    }
}
