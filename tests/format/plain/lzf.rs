//! Section 12: an LZF recipe.

use std::collections::HashMap;

use super::fields::Bytes;

pub fn lzf(plain: &[u8], mut recipe: Bytes) -> Vec<u8> {
    let [bits, factor, inserted] = [(); 3].map(|()| recipe.byte());
    let mut corrections = HashMap::new();
    let mut corrected = 0;
    while !recipe.0.is_empty() {
        corrected += recipe.size();
        corrections.insert(corrected, (recipe.size(), recipe.size()));
    }
    // This returns the place that the entry held.
    let mut table = vec![0; 1 << bits];
    let mut insert = |place: usize| {
        let three = plain.get(place..place + 3)?;
        let h = three.iter().fold(0, |h, &byte| h << 8 | usize::from(byte));
        let entry = (h >> (24 - bits)).wrapping_sub(h * factor) % (1 << bits);
        Some(std::mem::replace(&mut table[entry], place))
    };
    let mut out = Vec::new();
    let mut literals_start = 0;
    let mut place = 0;
    while place < plain.len() {
        let mut token = (0, 0);
        if let Some(held) = insert(place).filter(|&held| held > 0 && place - held <= 8192) {
            let pairs = plain[place..plain.len() - 2].iter().zip(&plain[held..]);
            let length = pairs.take(264).take_while(|(a, b)| a == b).count();
            token = (if length >= 3 { length } else { 0 }, place - held);
        }
        let (length, distance) = corrections.remove(&place).unwrap_or(token);
        if length == 0 {
            place += 1;
            continue;
        }
        put_literals(&plain[literals_start..place], &mut out);
        let (n, d) = (length - 2, distance - 1);
        out.push((32 * n.min(7) + (d >> 8)) as u8);
        out.extend(n.checked_sub(7).map(|rest| rest as u8));
        out.push(d as u8);
        place += length;
        for inside in place - inserted..place {
            insert(inside);
        }
        literals_start = place;
    }
    put_literals(&plain[literals_start..], &mut out);
    out
}

fn put_literals(literals: &[u8], out: &mut Vec<u8>) {
    for run in literals.chunks(32) {
        out.push(run.len() as u8 - 1);
        out.extend(run);
    }
}
