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
    use crate::archive::parity::layout::SECTOR_LEN;
    use crate::compute::executor::Executor;

    fn with_context(test: impl FnOnce(Context)) {
        let executor = Executor::new(crate::compute::simd::Isa::best(), None, 2).unwrap();
        test(Context {
            executor: &executor,
            memory: 1 << 20,
            tracker: None,
        })
    }

    fn noise(len: u64) -> Vec<u8> {
        let mut bytes = vec![0; len as usize];
        fastrand::Rng::with_seed(len).fill(&mut bytes);
        bytes
    }

    fn protected(context: Context, mut core: Vec<u8>, layout: ParityLayout) -> Vec<u8> {
        core.resize(layout.file_len() as usize, 0);
        let file = RwLock::new(core);
        write_parity(context, &file, layout).unwrap();
        file.into_inner().unwrap()
    }

    fn mended(context: Context, harmed: &Vec<u8>) -> Option<Vec<u8>> {
        let reader = ParityReader::find(harmed).unwrap()?;
        let health = reader.health().unwrap();
        assert!(!health.is_intact);
        let mended = RwLock::new(vec![0; reader.layout.file_len() as usize]);
        health.is_repairable.then(|| {
            mend(context, &reader, &health, &mended).unwrap();
            mended.into_inner().unwrap()
        })
    }

    fn inverted(whole: &[u8], at: usize, len: usize) -> Vec<u8> {
        let mut harmed = whole.to_vec();
        let run = harmed.iter_mut().skip(at).take(len);
        run.for_each(|byte| *byte = !*byte);
        harmed
    }

    #[test]
    fn any_burst_or_lost_end_within_the_share_is_mended_to_the_very_bytes() {
        with_context(|context| {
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
                let whole = protected(context, noise(core_len), layout);
                let reader = ParityReader::find(&whole).unwrap().unwrap();
                assert!(reader.health().unwrap().is_intact);

                let len = 1 + random.usize(..core_len as usize / 10);
                let harmed = match case % 4 {
                    0 => whole[..whole.len() - len].to_vec(),
                    1 => whole[len..].to_vec(),
                    _ => inverted(&whole, random.usize(..whole.len() - len), len),
                };
                assert!(mended(context, &harmed) == Some(whole), "case {case}");
            }
        })
    }

    #[test]
    fn the_least_parity_mends_any_one_sector() {
        with_context(|context| {
            let sector = SECTOR_LEN as usize;
            let sizes = [
                40, 2048, 2049, 3072, 3073, 4096, 4097, 4609, 25_000, 61_000, 1_100_001,
            ];
            for core_len in sizes {
                let layout = ParityLayout::choose(core_len, 1e-6);
                let whole = protected(context, noise(core_len), layout);
                // Around the end of the data, a run touches the most shards.
                let around = (core_len as usize).saturating_sub(sector + 1)..whole.len();
                let step = if core_len < 100_000 { 73 } else { 1999 };
                for at in around
                    .step_by(step)
                    .chain([0, whole.len() / sector * sector])
                {
                    let harmed = inverted(&whole, at, sector);
                    assert!(
                        mended(context, &harmed).as_ref() == Some(&whole),
                        "{core_len} at {at}"
                    );
                }
            }
        })
    }

    #[test]
    fn three_percent_mend_a_run_of_two_and_a_half() {
        with_context(|context| {
            for core_len in [220_000, 600_000, 5_000_000, 17_000_000] {
                let layout = ParityLayout::choose(core_len, 0.03);
                let whole = protected(context, noise(core_len), layout);
                let len = core_len as usize / 40;
                for at in [511, core_len as usize - len / 2] {
                    let harmed = inverted(&whole, at, len);
                    assert!(
                        mended(context, &harmed).as_ref() == Some(&whole),
                        "{core_len} at {at}"
                    );
                }
            }
        })
    }

    #[test]
    fn the_parity_of_an_inner_archive_is_never_taken() {
        with_context(|context| {
            let inner = protected(context, noise(60_000), ParityLayout::choose(60_000, 0.03));
            let index = [0xc5, 0x49, 4, 0, 4, 0, 0, 0];
            let core = [&noise(100)[..], &inner, &index].concat();
            let layout = ParityLayout::choose(core.len() as u64, 0.03);
            let whole = protected(context, core.clone(), layout);
            for lost in [1, 99, 100, 101, 512] {
                assert!(mended(context, &whole[lost..].to_vec()).as_ref() == Some(&whole));
                assert!(mended(context, &core[lost..].to_vec()).is_none());
            }
            let padded = [&whole[..], &[0; 700]].concat();
            assert!(mended(context, &padded) == Some(whole));
        })
    }
}
