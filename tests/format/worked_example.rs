//! The archive that the last section of `docs/format.md` decodes by hand.

use hsc::{Options, Shape};

const SHAPE: Shape = Shape {
    width: 4,
    height: 4,
    channels: 1,
};

pub fn archive() -> Vec<u8> {
    let samples: Vec<u16> = Vec::from_iter((0..16).map(|at| 100 + 2 * (at % 4) + at / 4));
    hsc::compress(&samples, SHAPE, &Options::new()).unwrap()
}

/// The cells of each row of the table that follows a heading in the page's last section.
fn table(heading: &str) -> Vec<Vec<&'static str>> {
    let page = include_str!("../../docs/format.md");
    let lines = page.rsplit_once(heading).unwrap().1.lines();
    let rows = lines.skip_while(|line| !line.starts_with("| ---")).skip(1);
    rows.take_while(|line| line.starts_with('|'))
        .map(|row| row.split('|').skip(1).map(str::trim).collect())
        .collect()
}

#[test]
fn the_page_has_the_golden_archives_bytes_and_samples() {
    let golden = include_bytes!("../golden/v3/v3_worked_example.hsc");
    let cells = table("### The bytes").into_iter().map(|row| row[0]);
    let digits = cells.flat_map(|cell| cell.split(['`', ' ']).filter(|word| !word.is_empty()));
    let listed = Vec::from_iter(digits.map(|byte| u8::from_str_radix(byte, 16).unwrap()));
    assert_eq!(listed, golden);

    let mut samples = [0u16; 16];
    for row in table("### The samples") {
        let (x, y) = row[1].split_once(", ").unwrap();
        let [x, y] = [x, y].map(|number| number.parse::<usize>().unwrap());
        samples[4 * y + x] = row[5].parse().unwrap();
    }
    assert_eq!(
        crate::plain::decode(golden),
        [bytemuck::cast_slice::<_, u8>(&samples)]
    );
}
