//! A [`Layout`] as it is stored. Most numbers are differences from the ones before them, which
//! leaves the metadata's compression little to store.

use std::array::from_fn;

use super::name::{MemberName, Naming};
use super::parts::{
    ByteFilter, Chain, DroppedBlocks, Extent, ExtentAddresses, Layout, MAX_PIECES, Member, Rebuild,
    RowSizes, is_usable_chain,
};
use crate::base::{
    Error, Fields, MAX_ARRAYS, Placement, Put, Result, SampleType, intact, unsupported, unzigzag,
    zigzag,
};

/// The largest address space. It keeps every sum of addresses far from overflowing.
const MAX_SPACE_LEN: u64 = 1 << 50;

fn put_change(out: &mut Vec<u8>, before: u64, now: u64) {
    out.put_number(zigzag(now.wrapping_sub(before) as i64));
}

fn read_change(fields: &mut Fields, before: u64) -> Result<u64> {
    let value = before.wrapping_add_signed(unzigzag(fields.number()?));
    intact(
        value <= MAX_SPACE_LEN,
        "a file's layout claims an absurd size",
    )?;
    Ok(value)
}

fn read_list<T>(
    fields: &mut Fields,
    what: &str,
    limit: usize,
    mut read: impl FnMut(&mut Fields) -> Result<T>,
) -> Result<Vec<T>> {
    let count = fields.count(limit, what)?;
    (0..count).map(|_| read(fields)).collect()
}

impl ByteFilter {
    /// Returns the filter's identifier, and then its parameters.
    fn numbers(self) -> Vec<usize> {
        match self {
            Self::Shuffle { element } => vec![0, element],
            Self::Differences {
                sizes,
                is_big_endian,
            } => vec![
                1,
                sizes.row,
                sizes.pixel,
                sizes.number,
                is_big_endian.into(),
            ],
            Self::FloatDifferences(sizes) => vec![2, sizes.row, sizes.pixel, sizes.number],
            Self::Deflate { is_wrapped, level } => vec![3, is_wrapped.into(), level.into()],
            Self::Lzw => vec![4],
            Self::Fletcher32 => vec![5],
            Self::Lzf => vec![6],
        }
    }

    fn read(fields: &mut Fields) -> Result<Self> {
        let mut next = || fields.count(usize::MAX, "a filter");
        Ok(match next()? {
            0 => Self::Shuffle { element: next()? },
            id @ (1 | 2) => {
                let [row, pixel, number] = [next()?, next()?, next()?];
                let sizes = RowSizes { row, pixel, number };
                match id {
                    1 => Self::Differences {
                        sizes,
                        is_big_endian: next()? != 0,
                    },
                    _ => Self::FloatDifferences(sizes),
                }
            }
            3 => Self::Deflate {
                is_wrapped: next()? != 0,
                level: next()?.min(255) as u8,
            },
            4 => Self::Lzw,
            5 => Self::Fletcher32,
            6 => Self::Lzf,
            id => {
                return unsupported(format!(
                    "filter {id} is unknown to this release; a later hsc may read it"
                ));
            }
        })
    }
}

/// The address, the origin, the size and the strides.
fn placement_numbers(placement: &Placement) -> [u64; 10] {
    let [x, y, channel] = placement.origin.map(|at| at as u64);
    let [width, height, channels] = placement.size.map(|size| size as u64);
    let [across, down, deep] = placement.strides;
    [
        placement.address,
        x,
        y,
        channel,
        width,
        height,
        channels,
        across,
        down,
        deep,
    ]
}

fn read_placement(fields: &mut Fields, numbers: &mut [u64; 10]) -> Result<Placement> {
    let sample_type = fields.choice(&SampleType::ALL, "sample type")?;
    let flags = fields.count(3, "a placement's flags")?;
    for number in numbers.iter_mut() {
        *number = read_change(fields, *number)?;
    }
    let placement = Placement {
        sample_type,
        address: numbers[0],
        origin: from_fn(|axis| numbers[1 + axis] as usize),
        size: from_fn(|axis| numbers[4 + axis] as usize),
        strides: from_fn(|axis| numbers[7 + axis]),
        is_big_endian: flags & 1 != 0,
        is_bottom_up: flags & 2 != 0,
    };
    intact(placement.is_nested(), "a placement's samples overlap")?;
    Ok(placement)
}

impl Layout {
    /// Returns the stored form, which is empty if there are no members.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        if self.members.is_empty() {
            return out;
        }
        out.put_count(self.members.len());
        for Member { name, len } in &self.members {
            out.push(name.naming as u8);
            out.put_counted(&name.text);
            out.put_number(*len);
        }
        out.put_counted(&self.stem);
        self.write_extents(&mut out);
        out.put_count(self.placements.len());
        let mut before = [0; 10];
        for placements in &self.placements {
            out.put_count(placements.len());
            for placement in placements {
                out.push(placement.sample_type as u8);
                out.push(u8::from(placement.is_big_endian) | u8::from(placement.is_bottom_up) << 1);
                let now = placement_numbers(placement);
                for (before, now) in before.into_iter().zip(now) {
                    put_change(&mut out, before, now);
                }
                before = now;
            }
        }
        out.extend_from_slice(&self.literal);
        out
    }

    fn write_extents(&self, out: &mut Vec<u8>) {
        let runs = Vec::from_iter(
            self.extents
                .chunk_by(|a, b| a.chain == b.chain && a.rebuild == b.rebuild),
        );
        out.put_count(self.dropped.len() + runs.len());
        for DroppedBlocks { array, blocks } in &self.dropped {
            // A run with no filters lists dropped blocks.
            out.put_count(0);
            out.put_count(*array);
            out.put_count(blocks.len());
            let mut end = 0;
            for block in blocks {
                put_change(out, end, block.start);
                out.put_number(block.end - block.start);
                end = block.end;
            }
        }
        let mut end = 0;
        let mut slot_len = 0;
        for run in runs {
            out.put_count(run[0].chain.len());
            for number in run[0].chain.iter().flat_map(|filter| filter.numbers()) {
                out.put_count(number);
            }
            out.push(run[0].rebuild as u8);
            out.put_count(run.len());
            for extent in run {
                put_change(out, end, extent.address);
                put_change(out, slot_len, extent.slot_len);
                out.put_number(extent.slot_len - extent.plain_len);
                out.put_number(extent.recipe_len);
                out.put_number(extent.len);
                if extent.rebuild == Rebuild::Exact {
                    out.extend(extent.checksum.to_le_bytes());
                }
                end = extent.address + extent.len;
                slot_len = extent.slot_len;
            }
        }
    }

    fn read_dropped(fields: &mut Fields, limit: usize) -> Result<DroppedBlocks> {
        let array = fields.count(MAX_ARRAYS, "an array's number")?;
        let mut end = 0;
        let blocks = read_list(fields, "the number of blocks", limit, |fields| {
            let start = read_change(fields, end)?;
            end = start + fields.count(MAX_SPACE_LEN as usize, "a block's length")? as u64;
            Ok(start..end)
        })?;
        Ok(DroppedBlocks { array, blocks })
    }

    fn read_extents(fields: &mut Fields) -> Result<(Vec<Extent>, Vec<DroppedBlocks>)> {
        let mut extents: Vec<Extent> = Vec::new();
        let mut dropped = Vec::new();
        let mut blocks_left = MAX_PIECES;
        let length = |fields: &mut Fields, limit: u64| {
            Ok::<_, Error>(fields.count(limit as usize, "an extent's length")? as u64)
        };
        for _ in 0..fields.count(MAX_PIECES, "the number of extents")? {
            let chain: Chain =
                read_list(fields, "the number of filters", 8, ByteFilter::read)?.into();
            if chain.is_empty() {
                let run = Self::read_dropped(fields, blocks_left)?;
                blocks_left -= run.blocks.len();
                dropped.push(run);
                continue;
            }
            intact(is_usable_chain(&chain), "a filter is out of range")?;
            let rebuild = fields.choice(&Rebuild::ALL, "way of rebuilding")?;
            for _ in 0..fields.count(MAX_PIECES - extents.len(), "the number of extents")? {
                let last = extents.last();
                let address = read_change(fields, last.map_or(0, |last| last.address + last.len))?;
                let slot_len = read_change(fields, last.map_or(0, |last| last.slot_len))?;
                extents.push(Extent {
                    address,
                    chain: chain.clone(),
                    slot_len,
                    rebuild,
                    plain_len: slot_len - length(fields, slot_len)?,
                    recipe_len: length(fields, MAX_SPACE_LEN)?,
                    len: length(fields, MAX_SPACE_LEN)?,
                    checksum: if rebuild == Rebuild::Exact {
                        fields.u32()?
                    } else {
                        0
                    },
                });
            }
        }
        Ok((extents, dropped))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        if bytes.is_empty() {
            return Ok(Self::default());
        }
        let fields = &mut Fields(bytes);
        let members = read_list(fields, "the number of files", MAX_PIECES, |fields| {
            let name = MemberName {
                naming: fields.choice(&Naming::ALL, "kind of name")?,
                text: fields.counted()?.to_vec(),
            };
            intact(
                name.is_safe(),
                "it holds a file name that would escape the output folder",
            )?;
            Ok(Member {
                name,
                len: fields.number()?,
            })
        })?;
        let stem = fields.counted()?.to_vec();
        let (extents, dropped) = Self::read_extents(fields)?;
        let mut numbers = [0; 10];
        let mut left = MAX_PIECES;
        let placements = read_list(fields, "the number of arrays", MAX_ARRAYS, |fields| {
            let list = read_list(fields, "the number of placements", left, |fields| {
                read_placement(fields, &mut numbers)
            })?;
            left -= list.len();
            Ok(list)
        })?;
        let layout = Self {
            members,
            stem,
            extents,
            dropped,
            placements,
            literal: fields.0.to_vec(),
        };
        layout.check()?;
        Ok(layout)
    }

    pub fn check(&self) -> Result<()> {
        let members = self.members.iter().map(|member| member.len);
        let slots = self
            .extents
            .iter()
            .map(|extent| extent.slot_len.saturating_add(extent.recipe_len));
        intact(
            members.chain(slots).fold(0, u64::saturating_add) <= MAX_SPACE_LEN,
            "a file's layout claims an absurd size",
        )?;
        let members_end = self.members_len();
        let slots_end = members_end + self.slots_len();
        // Only what is made anew must lie in a file, whose format stores it.
        let has_extents = self.addressed().all(
            |ExtentAddresses {
                 extent,
                 slot_address,
                 ..
             }| {
                extent.address + extent.len
                    <= if extent.rebuild == Rebuild::Anew {
                        members_end
                    } else {
                        slot_address
                    }
            },
        );
        let has_placements = self
            .placements
            .iter()
            .flatten()
            .all(|placement| placement.end() <= slots_end);
        let mut blocks = self.dropped.iter().flat_map(|dropped| &dropped.blocks);
        let has_blocks = blocks.all(|block| block.end <= members_end);
        intact(
            has_extents && has_placements && has_blocks,
            "a piece of a file is outside it",
        )
    }
}
