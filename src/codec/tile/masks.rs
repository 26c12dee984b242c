//! What a channel of a tile holds besides ordinary samples: values that are kept as bilevel maps.

use crate::base::{Result, Scalar, intact};
use crate::codec::entropy::bilevel::Bilevel;
use crate::codec::entropy::binary::{BinaryCoder, Bit, Number};

/// Further distinct special values, such as NaN payloads, share the last layer and are patched.
pub const MAX_LAYERS: usize = 8;
/// In a tile with fewer pixels than this, a channel of two values is chance and not a bilevel
/// raster.
const MIN_BILEVEL_PIXELS: usize = 64;

/// The pixels that hold one value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Layer {
    pub ordinal: u64,
    pub map: usize,
}

/// The samples of one channel that need no prediction.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ChannelMask {
    pub layers: Vec<Layer>,
    /// The ordinal of every other sample, if they are all the same.
    pub constant: Option<u64>,
}

/// The masks of all of a tile's channels.
#[derive(Default)]
pub struct Masks {
    /// Shared by all the layers that are equal.
    pub maps: Vec<Vec<u8>>,
    pub channels: Vec<ChannelMask>,
}

/// What the encoder learns of a tile while it finds the masks. It is not stored.
pub struct TileStats {
    /// The lowest and highest ordinal outside the layers, for each channel.
    pub ranges: Vec<[u64; 2]>,
    /// Some special values got no layer of their own.
    pub overflowed: bool,
}

impl TileStats {
    /// A channel's range, in stored units.
    pub fn range<T: Scalar>(&self, channel: usize) -> [f64; 2] {
        self.ranges[channel].map(|ordinal| T::from_ordinal(ordinal).to_f64())
    }
}

#[inline(always)]
pub fn key_range<T: Scalar>(samples: &[T]) -> [u64; 2] {
    let first = samples[0].key();
    let (low, high) = samples.iter().fold((first, first), |(low, high), x| {
        (low.min(x.key()), high.max(x.key()))
    });
    [low.into(), high.into()]
}

/// The lowest and highest ordinal among the samples that count.
#[inline(always)]
pub fn range_where<T: Scalar>(
    samples: impl Iterator<Item = (T, bool)> + Clone,
) -> Option<[u64; 2]> {
    let first = samples.clone().find(|(_, counts)| *counts)?.0.key();
    let keys = samples.map(|(x, counts)| if counts { x.key() } else { first });
    let (low, high) = keys.fold((first, first), |(low, high), key| {
        (low.min(key), high.max(key))
    });
    Some([low.into(), high.into()])
}

#[inline(always)]
pub fn range_outside<T: Scalar>(samples: &[T], covered: &[u8]) -> Option<[u64; 2]> {
    range_where(
        samples
            .iter()
            .zip(covered)
            .map(|(&x, &flag)| (x, flag == 0)),
    )
}

impl Masks {
    #[inline(always)]
    pub fn find<T: Scalar>(
        samples: &[T],
        pixels: usize,
        nodata: &[Option<T>],
    ) -> (Self, TileStats) {
        let mut masks = Self::default();
        let mut stats = TileStats {
            ranges: Vec::new(),
            overflowed: false,
        };
        for (plane, &nodata) in samples.chunks_exact(pixels).zip(nodata) {
            let mut range = key_range(plane);
            let [low, high] = range.map(T::from_ordinal);
            let mut layers = Vec::new();
            let mut covered = Vec::new();
            let may_hold = |value: &T| low <= *value && *value <= high;
            if range[0] != range[1]
                && (!low.is_valid(None) || !high.is_valid(None) || nodata.iter().any(may_hold))
            {
                covered = plane
                    .iter()
                    .map(|x| u8::from(!x.is_valid(nodata)))
                    .collect();
                stats.overflowed |= masks.add_layers(plane, covered.clone(), &mut layers);
                range =
                    range_outside(plane, &covered).unwrap_or_else(|| [layers.remove(0).ordinal; 2]);
            }
            let [low, high] = range.map(|ordinal| T::from_ordinal(ordinal).key());
            let is_covered = |pixel: usize| covered.get(pixel) == Some(&1);
            if low != high
                && pixels >= MIN_BILEVEL_PIXELS
                && layers.len() < MAX_LAYERS
                && plane
                    .iter()
                    .enumerate()
                    .all(|(pixel, x)| x.key() == low || x.key() == high || is_covered(pixel))
            {
                layers.push(Layer {
                    ordinal: range[1],
                    map: masks.share(plane.iter().map(|x| u8::from(x.key() == high)).collect()),
                });
                range[1] = range[0];
            }
            masks.channels.push(ChannelMask {
                layers,
                constant: (range[0] == range[1]).then_some(range[0]),
            });
            stats.ranges.push(range);
        }
        (masks, stats)
    }

    /// Gives each distinct value among the `pending` pixels a layer. Returns whether they were too
    /// many.
    #[inline(always)]
    fn add_layers<T: Scalar>(
        &mut self,
        plane: &[T],
        mut pending: Vec<u8>,
        layers: &mut Vec<Layer>,
    ) -> bool {
        while let Some(first) = pending.iter().position(|&flag| flag == 1) {
            let key = plane[first].key();
            let ordinal = plane[first].ordinal();
            if layers.len() + 1 == MAX_LAYERS {
                layers.push(Layer {
                    ordinal,
                    map: self.share(pending),
                });
                return true;
            }
            let map: Vec<u8> = plane.iter().map(|x| u8::from(x.key() == key)).collect();
            let is_last = map == pending;
            pending
                .iter_mut()
                .zip(&map)
                .for_each(|(flag, taken)| *flag &= !taken);
            layers.push(Layer {
                ordinal,
                map: self.share(map),
            });
            if is_last {
                break;
            }
        }
        false
    }

    pub fn share(&mut self, map: Vec<u8>) -> usize {
        self.maps
            .iter()
            .rposition(|known| *known == map)
            .unwrap_or_else(|| {
                self.maps.push(map);
                self.maps.len() - 1
            })
    }

    /// The channels that have samples to code.
    pub fn live(&self) -> Vec<usize> {
        (0..self.channels.len())
            .filter(|&channel| self.channels[channel].constant.is_none())
            .collect()
    }

    pub fn same_cover(&self, a: usize, b: usize) -> bool {
        let maps = |channel: usize| self.channels[channel].layers.iter().map(|layer| layer.map);
        maps(a).eq(maps(b))
    }

    /// 1 for each pixel of the channel that is in a layer.
    pub fn cover(&self, channel: usize, pixels: usize) -> Vec<u8> {
        let mut covered = vec![0; pixels];
        for layer in &self.channels[channel].layers {
            covered
                .iter_mut()
                .zip(&self.maps[layer.map])
                .for_each(|(any, flag)| *any |= flag);
        }
        covered
    }

    /// 1 for each pixel that is in a layer of every one of `channels`.
    pub fn common_cover(&self, channels: &[usize], pixels: usize) -> Vec<u8> {
        let mut covered = vec![1; pixels];
        for run in channels.chunk_by(|&a, &b| self.same_cover(a, b)) {
            covered
                .iter_mut()
                .zip(self.cover(run[0], pixels))
                .for_each(|(all, flag)| *all &= flag);
        }
        covered
    }

    /// A map is coded where it is first used. A decoder passes default channels and no maps.
    pub fn code<C: BinaryCoder>(
        &mut self,
        coder: &mut C,
        bilevel: &mut Bilevel,
        width: usize,
        pixels: usize,
    ) -> Result<()> {
        let [mut same, mut is_constant, mut is_new] = [Bit::default(); 3];
        let [mut counts, mut constants, mut values, mut ages] = <[Number; 4]>::default();
        let mut previous = ChannelMask::default();
        let mut constant = 0;
        let mut value = 0;
        // The encoder's maps in the order of their first use; it may also hold some that it
        // dropped.
        let mut known: Vec<usize> = Vec::new();
        for channel in &mut self.channels {
            if coder.bit(&mut same, *channel == previous) {
                channel.clone_from(&previous);
                continue;
            }
            if coder.bit(&mut is_constant, channel.constant.is_some()) {
                constant = coder.change(
                    &mut constants,
                    constant,
                    channel.constant.unwrap_or(0) as i64,
                );
                channel.constant = Some(constant as u64);
            }
            let count = coder.count(&mut counts, channel.layers.len());
            intact(count <= MAX_LAYERS, "a channel has too many masks")?;
            channel.layers.resize(count, Layer::default());
            for layer in &mut channel.layers {
                value = coder.change(&mut values, value, layer.ordinal as i64);
                layer.ordinal = value as u64;
                let age = known.iter().rev().position(|&map| map == layer.map);
                if coder.bit(&mut is_new, age.is_none()) {
                    if C::DECODES {
                        layer.map = self.maps.len();
                        self.maps.push(vec![0; pixels]);
                    }
                    bilevel.code(coder, &mut self.maps[layer.map], width);
                    known.push(layer.map);
                } else {
                    let age = coder.count(&mut ages, age.unwrap_or(0));
                    intact(
                        age < known.len(),
                        "a mask refers to a map that does not exist",
                    )?;
                    layer.map = known[known.len() - 1 - age];
                }
            }
            previous.clone_from(channel);
        }
        Ok(())
    }
}
