//! Computes an archive's parity, and mends it from that, a stripe at a time on all cores.

use std::ops::Range;

use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};

use super::context::Context;
use super::ordered;
use crate::archive::parity::health::{Health, ParityReader, ShardState};
use crate::archive::parity::layout::{PARITY_FOOTER, ParityLayout};
use crate::base::{Error, Result, WriteAt};

fn of_coder(error: reed_solomon_simd::Error) -> Error {
    Error::Internal(format!("stopped the parity ({error})"))
}

fn padded(mut shard: Vec<u8>, layout: ParityLayout) -> Vec<u8> {
    shard.resize(layout.shard_len as usize, 0);
    shard
}

fn for_each_stripe<O: Send>(
    context: Context,
    layout: ParityLayout,
    work: impl Fn(u64) -> Result<O> + Sync,
    mut consume: impl FnMut(O) + Send,
) -> Result<()> {
    // The decoder's work space is up to four times a stripe's data.
    let stripe_len = layout.core_len.div_ceil(layout.stripes) as usize;
    let in_flight = (context.memory / (4 * stripe_len)).clamp(1, context.executor.threads());
    let mut stripes = 0..layout.stripes;
    ordered::run(
        context.executor,
        in_flight,
        || Ok(stripes.next()),
        work,
        |result| {
            consume(result);
            context.check_cancelled()
        },
    )
}

/// Writes one stripe's parity. Returns each of its shards with its checksum.
fn protect_stripe(
    file: &dyn WriteAt,
    layout: ParityLayout,
    stripe: u64,
) -> Result<Vec<(u64, u32)>> {
    let count = layout.data_of(stripe).count();
    let mut encoder = ReedSolomonEncoder::new(
        count,
        layout.parity_shards as usize,
        layout.shard_len as usize,
    )
    .map_err(of_coder)?;
    let mut checksums = Vec::new();
    for shard in layout.data_of(stripe) {
        let Range { start, end } = layout.bytes_of(shard);
        let bytes = file.read_range(start, end - start)?;
        checksums.push((shard, crc32fast::hash(&bytes)));
        encoder
            .add_original_shard(padded(bytes, layout))
            .map_err(of_coder)?;
    }
    for (shard, bytes) in layout
        .parity_of(stripe)
        .zip(encoder.encode().map_err(of_coder)?.recovery_iter())
    {
        checksums.push((shard, crc32fast::hash(bytes)));
        file.write_at(layout.bytes_of(shard).start, bytes)?;
    }
    Ok(checksums)
}

/// `file` holds the archive without its parity, and is long enough for that too.
pub fn write_parity(context: Context, file: &dyn WriteAt, layout: ParityLayout) -> Result<()> {
    let mut checksums = vec![0; layout.shards() as usize];
    for_each_stripe(
        context,
        layout,
        |stripe| protect_stripe(file, layout, stripe),
        |own| {
            for (shard, checksum) in own {
                checksums[shard as usize] = checksum;
            }
        },
    )?;
    for start in layout.tables() {
        file.write_at(start, &layout.table(start, &checksums))?;
    }
    file.write_at(layout.file_len() - PARITY_FOOTER, &layout.footer())
}

fn mend_stripe(from: &ParityReader, health: &Health, to: &dyn WriteAt, stripe: u64) -> Result<()> {
    let layout = from.layout;
    let data = Vec::from_iter(layout.data_of(stripe));
    let state = |shard: u64| health.shards[shard as usize];
    // A shard with no checksum is taken for lost if that can be afforded, and else on trust.
    let doubtful = data
        .iter()
        .copied()
        .chain(layout.parity_of(stripe))
        .filter(|&shard| state(shard) != ShardState::Good);
    let trusts = doubtful.count() as u64 > layout.parity_shards;
    let is_usable = |shard: u64| {
        state(shard) == ShardState::Good || (trusts && state(shard) == ShardState::Unknown)
    };

    let mut decoder = ReedSolomonDecoder::new(
        data.len(),
        layout.parity_shards as usize,
        layout.shard_len as usize,
    )
    .map_err(of_coder)?;
    for (index, &shard) in data
        .iter()
        .enumerate()
        .filter(|(_, shard)| is_usable(**shard))
    {
        let bytes = from.read(layout.bytes_of(shard))?;
        to.write_at(layout.bytes_of(shard).start, &bytes)?;
        decoder
            .add_original_shard(index, padded(bytes, layout))
            .map_err(of_coder)?;
    }
    for (index, shard) in layout
        .parity_of(stripe)
        .enumerate()
        .filter(|(_, shard)| is_usable(*shard))
    {
        decoder
            .add_recovery_shard(index, from.read(layout.bytes_of(shard))?)
            .map_err(of_coder)?;
    }
    for (index, bytes) in decoder.decode().map_err(of_coder)?.restored_original_iter() {
        let Range { start, end } = layout.bytes_of(data[index]);
        to.write_at(start, &bytes[..(end - start) as usize])?;
    }
    Ok(())
}

/// Writes the whole file as it was into `to`. Its health must be repairable.
pub fn mend(
    context: Context,
    from: &ParityReader,
    health: &Health,
    to: &dyn WriteAt,
) -> Result<()> {
    for_each_stripe(
        context,
        from.layout,
        |stripe| mend_stripe(from, health, to, stripe),
        drop,
    )?;
    write_parity(context, to, from.layout)
}

#[cfg(test)]
mod tests {
    use std::sync::RwLock;

    use super::*;
    use crate::compute::executor::Executor;

    #[test]
    fn any_burst_or_lost_end_within_the_share_is_mended_to_the_very_bytes() {
        let executor = Executor::new(crate::compute::simd::Isa::best(), None, 2).unwrap();
        let context = Context {
            executor: &executor,
            memory: 1 << 20,
            tracker: None,
        };
        let mut random = fastrand::Rng::with_seed(36);
        for case in 0..120 {
            let core_len = 100 + (random.u64(..400_000) >> random.u32(..8));
            let mut layout = ParityLayout::choose(core_len, 0.2);
            if case % 3 == 0 && layout.data_shards() > 60 {
                layout = ParityLayout {
                    stripes: 3,
                    parity_shards: layout.parity_shards.div_ceil(3),
                    ..layout
                };
            }
            let file = RwLock::new(Vec::from_iter(
                (0..layout.file_len()).map(|_| random.u8(..)),
            ));
            write_parity(context, &file, layout).unwrap();
            let whole = file.into_inner().unwrap();
            assert!(
                ParityReader::find(&whole)
                    .unwrap()
                    .unwrap()
                    .health()
                    .unwrap()
                    .is_intact
            );

            let len = 1 + random.usize(..core_len as usize / 10);
            let at = random.usize(..whole.len() - len);
            let mut harmed = whole.clone();
            match case % 4 {
                0 => harmed.truncate(whole.len() - len),
                1 => drop(harmed.drain(..len)),
                _ => harmed[at..at + len]
                    .iter_mut()
                    .for_each(|byte| *byte ^= 0x55),
            }
            let protected = ParityReader::find(&harmed).unwrap().unwrap();
            let health = protected.health().unwrap();
            assert!(!health.is_intact && health.is_repairable, "case {case}");
            let mended = RwLock::new(vec![0; whole.len()]);
            mend(context, &protected, &health, &mended).unwrap();
            assert!(mended.into_inner().unwrap() == whole, "case {case}");
        }
    }
}
