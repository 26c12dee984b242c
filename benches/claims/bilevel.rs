//! Two-stage block coding of bilevel images.

use hsc::internals::Window;
use hsc::internals::coders::bilevel::{Bilevel, code_as_published};
use hsc::internals::coders::binary::Encoder;

use crate::{Image, row, table};

pub fn block_sizes(pages: &[Image]) {
    let ratio = |bits: &dyn Fn(&Image) -> usize| {
        pages.iter().map(|page| page.planes.len).sum::<usize>() as f64
            / pages.iter().map(bits).sum::<usize>() as f64
    };
    let coded = |code: &dyn Fn(&mut Encoder, &mut [u8], usize)| {
        ratio(&|page| {
            let mut encoder = Encoder::default();
            code(&mut encoder, &mut page.bytes(), page.shape.width);
            8 * encoder.finish().len()
        })
    };
    let rows = [2, 3, 4, 5, 6, 8, 16, 32].map(|side| {
        let first_stage = ratio(&|page| {
            let has_one = |block: Window| {
                block
                    .rows()
                    .any(|y| page.planes.data[y * page.shape.width..][block.columns()].contains(&1))
            };
            let whole = Window {
                x: 0,
                y: 0,
                width: page.shape.width,
                height: page.shape.height,
            };
            whole
                .pieces(side, side)
                .map(|block| {
                    1 + if has_one(block) {
                        block.width * block.height
                    } else {
                        0
                    }
                })
                .sum()
        });
        let published = coded(&|encoder, map, width| code_as_published(encoder, map, width, side));
        row(
            side,
            2,
            [
                first_stage,
                published,
                coded(&|encoder, map, width| {
                    Bilevel::default().code_with_contexts(encoder, map, width, side)
                }),
            ],
        )
    });
    table(
        "Bilevel block size: compression ratio",
        &[
            "Block side",
            "Stage 1",
            "Both stages, as published",
            "Neighbour contexts",
        ],
        rows,
    );
}
