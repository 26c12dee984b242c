//! How a stream's parameters are stored.

use crate::base::{Result, intact};
use crate::codec::entropy::binary::{BinaryCoder, Number};
use crate::compute::kernels::zscan::context::{ChannelModel, LAST_CONTEXT, MAX_STRENGTH, Mix};
use crate::compute::kernels::zscan::tables::SHAPES;

pub fn code_models(
    coder: &mut impl BinaryCoder,
    mix: &mut Mix,
    channels: &mut [ChannelModel],
) -> Result<()> {
    mix.memory = coder.raw(3, mix.memory.into()) as u32;
    for value in mix.weights.iter_mut().chain([&mut mix.intercept]) {
        *value = coder.raw(8, *value as u64) as i8 as i32;
    }
    let [mut scales, mut shapes, mut strengths] = <[Number; 3]>::default();
    let mut previous = ChannelModel::default();
    for channel in channels {
        let mut field = |model: &mut Number, previous: u8, value: u8, limit: u8| -> Result<u8> {
            let value = coder.change(model, previous.into(), value.into());
            intact(
                (0..=limit.into()).contains(&value),
                "a Z-scan model is out of range",
            )?;
            Ok(value as u8)
        };
        previous.scale = field(
            &mut scales,
            previous.scale,
            channel.scale,
            LAST_CONTEXT as u8,
        )?;
        if previous.scale > 0 {
            previous.shape = field(&mut shapes, previous.shape, channel.shape, SHAPES as u8 - 1)?;
            previous.strength = field(
                &mut strengths,
                previous.strength,
                channel.strength,
                MAX_STRENGTH,
            )?;
        }
        *channel = previous;
    }
    Ok(())
}
