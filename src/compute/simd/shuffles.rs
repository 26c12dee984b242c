//! Byte shuffles that stand in for the expand and compress instructions, which only AVX-512 has.

/// For each choice among eight words, the byte shuffle that spreads the first words over the
/// chosen places (`expand`), or packs the chosen words at the end.
const fn shuffles(expand: bool) -> [[u8; 16]; 256] {
    let mut table = [[0x80; 16]; 256];
    let mut choice = 0;
    while choice < 256 {
        let mut packed = if expand {
            0
        } else {
            8 - (choice as u8).count_ones() as usize
        };
        let mut lane = 0;
        while lane < 8 {
            if choice >> lane & 1 == 1 {
                let (to, from) = if expand {
                    (lane, packed)
                } else {
                    (packed, lane)
                };
                table[choice][2 * to] = 2 * from as u8;
                table[choice][2 * to + 1] = 2 * from as u8 + 1;
                packed += 1;
            }
            lane += 1;
        }
        choice += 1;
    }
    table
}

pub static EXPAND: [[u8; 16]; 256] = shuffles(true);
pub static COMPRESS: [[u8; 16]; 256] = shuffles(false);
