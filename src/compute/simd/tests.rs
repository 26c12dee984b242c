//! Each operation of each back end against the portable one, on ordinary and extreme lanes.

use std::array::from_fn;

use super::{Isa, LANES, Lanes, vectorized};

type Vector = [i32; LANES];

fn random_vector(random: &mut fastrand::Rng) -> Vector {
    const EDGES: [i32; 12] = [
        0,
        1,
        -1,
        31,
        32,
        33,
        256,
        32767,
        -32768,
        -0x7fff_8000,
        i32::MAX,
        i32::MIN,
    ];
    from_fn(
        |_| match random.choice(EDGES).filter(|_| random.u8(..4) == 0) {
            Some(edge) => edge,
            None => random.i32(..) >> random.u32(..32),
        },
    )
}

#[inline(always)]
fn every_operation<V: Lanes>(inputs: &[Vector; LANES]) -> Vec<Vector> {
    let [a, b, c] = [
        V::load(&inputs[0]),
        V::load(&inputs[1]),
        V::load(&inputs[2]),
    ];
    let [words, _]: [[i16; LANES]; 2] = bytemuck::cast(inputs[3]);
    let bits = inputs[4][0] as u32 % 32;
    let chosen = a.gt(b);
    let (expanded, taken) = chosen.expand(&bytemuck::cast(words));
    let mut packed = [0; LANES];
    let count = c.compress(chosen, &mut packed);
    // What comes before the chosen words is arbitrary.
    packed[..LANES - count].fill(0);
    let arithmetic = [
        a.add(b),
        a.sub(b),
        a.mul(b),
        a.min(b),
        a.max(b),
        a.abs(),
        a.dot_pairs(b),
        c.add_dot_pairs(a, b),
        c.add_short_product(a.shr(16), words[0]),
    ];
    let logic = [
        a.and(b),
        a.or(b),
        a.xor(b),
        chosen,
        a.eq(b),
        chosen.select(b, c),
    ];
    let shifts = [
        a.shl(bits),
        a.shr(bits),
        a.sar(bits),
        a.shl_each(b),
        a.shr_each(b),
    ];
    let floats = [a.float_bits(), a.sar(8).scale_round(0.3)];
    let moves = [
        V::load_i16(&a.narrow()),
        V::load_u8(&a.shr(24).narrow_u8()),
        V::gather(inputs.as_flattened(), a),
        V::load_i16(&bytemuck::cast(packed)),
        expanded,
    ];
    let counts = [taken as i32, count as i32, a.eq(b).any().into()].map(V::splat);
    let turned = V::transpose(inputs.each_ref().map(V::load));
    let all = [
        &arithmetic[..],
        &logic,
        &shifts,
        &floats,
        &moves,
        &counts,
        &turned,
    ]
    .concat();
    all.into_iter().map(V::array).collect()
}

#[test]
fn every_back_end_computes_what_the_portable_one_does() {
    let mut random = fastrand::Rng::with_seed(29);
    for _ in 0..2000 {
        let inputs = &from_fn(|_| random_vector(&mut random));
        let run = |isa: Isa| vectorized!(isa, V => every_operation::<V>(inputs));
        for isa in Isa::available() {
            assert_eq!(run(isa), run(Isa::Portable), "{}", isa.name());
        }
    }
}

#[test]
fn a_rough_quotient_is_off_by_one_at_most() {
    let mut random = fastrand::Rng::with_seed(30);
    for (isa, divisor) in Isa::available()
        .into_iter()
        .flat_map(|isa| (1..=4096).map(move |divisor| (isa, divisor)))
    {
        let largest = ((u64::from(divisor) << 21) - 1).min(u32::MAX.into()) as u32;
        let dividends: [u32; LANES] =
            from_fn(|lane| largest - random.u32(..=largest >> (2 * lane)));
        let quotients = vectorized!(isa, V => {
            V::load(&bytemuck::cast(dividends)).divide_roughly(V::splat(divisor as i32)).array()
        });
        for (dividend, quotient) in dividends.into_iter().zip(quotients) {
            assert!(
                (dividend / divisor).abs_diff(quotient as u32) <= 1,
                "{dividend} / {divisor}"
            );
        }
    }
}

#[cfg(target_arch = "aarch64")]
#[test]
fn arm_has_a_back_end_of_its_own() {
    assert_eq!(Isa::available().last().map(|isa| isa.name()), Some("NEON"));
}
