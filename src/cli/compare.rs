//! `hsc compare` and `hsc preview`.

use serde_json::{Value, json};

use super::args::{CompareArgs, PreviewArgs};
use super::{Outcome, Session};
use crate::error::{InFile, Result};
use crate::files::open::{Request, is_archive};
use crate::files::restore::choose_array;
use crate::files::staging::Staging;
use crate::files::with_suffix;
use crate::jobs::compare::{Comparison, Errors, Operand, compare, overall};
use crate::jobs::open_archive;
use crate::jobs::picture::{display_channels, preview};
use crate::jobs::report::glimpse::Glimpse;
use crate::jobs::report::{Report, figure};
use crate::pipeline::decode::{Region, Selection};

/// An archive of some of a source's channels is compared with those channels.
fn open_both(args: &CompareArgs) -> Result<[Operand; 2]> {
    let plain = Request { subdataset: args.subdataset.clone(), scratch: std::env::temp_dir(), ..Request::default() };
    let second = Operand::open(&args.b, &plain)?;
    let (mut request, raster) = (plain.clone(), &second.raster);
    if is_archive(&args.b) {
        request.subdataset = request.subdataset.or((!raster.name.is_empty()).then(|| raster.name.lossy().into_owned()));
        request.spectral_axis = second.archive().and_then(|(reader, _)| reader.scene.spectral_axis.clone());
    }
    let first = Operand::open(&args.a, &request)?;
    if raster.source_channels.is_empty()
        || first.layout().1.channels == raster.source_channels.len()
            && raster.source_channels.iter().any(|&channel| channel >= first.layout().1.channels)
    {
        return Ok([first, second]);
    }
    Ok([Operand::open(&args.a, &Request { channels: raster.source_channels[..].into(), ..request })?, second])
}

fn figures(errors: Errors, peak: f64) -> Value {
    json!({ "max_error": errors.max, "rmse": errors.rmse(), "psnr": errors.psnr(peak), "valid_samples": errors.valid, "mask_changes": errors.mask_changes })
}

fn describe(comparison: &Comparison, each_channel: bool) -> (Value, String) {
    let (all, Comparison { mean_angle, max_angle, .. }) = (overall(&comparison.channels), comparison);
    let peak = all.peak(comparison.sample_type);
    let mut json = figures(all, peak);
    json["identical"] = (all.changed == 0).into();
    json["spectral_angle_degrees"] = json!({ "mean": mean_angle, "max": max_angle });
    json["channels"] = comparison.channels.iter().map(|&errors| figures(errors, peak)).collect();
    let mut text = format!(
        "maximum error   {}\nRMSE            {}\nPSNR            {} dB\nspectral angle  {} degrees on average, {} at most\nvalid samples   {}, and {} changed to or from nodata",
        all.max,
        figure(all.rmse()),
        figure(all.psnr(peak)),
        figure(*mean_angle),
        figure(*max_angle),
        all.valid,
        all.mask_changes,
    );
    if each_channel {
        text += "\n\nchannel   max error        RMSE        PSNR";
        for (number, errors) in (1..).zip(&comparison.channels) {
            text += &format!(
                "\n{number:7} {:>11} {:>11} {:>11}",
                figure(errors.max),
                figure(errors.rmse()),
                figure(errors.psnr(peak))
            );
        }
    }
    (json, text)
}

impl Session {
    pub(super) fn compare(&self, args: &CompareArgs) -> Outcome {
        let (engine, mut operands) = (self.engine()?, open_both(args)?);
        let staging = args
            .report
            .as_ref()
            .map(|path| Staging::new(path, self.common.force, &[args.a.clone(), args.b.clone()]))
            .transpose()?;
        let comparison = self.with_bar(&engine, &args.b, |context| {
            let Some(staging) = staging else { return compare(context, &mut operands, |_, _, _| {}) };
            let shape = operands[0].layout().1;
            let shown_channels = display_channels(&operands[0].raster, shape.channels);
            let mut glimpse = Glimpse::new(shape, shown_channels);
            let comparison =
                compare(context, &mut operands, |window, seen, errors| glimpse.observe(window, seen, errors))?;
            let channel_bytes = operands[1]
                .archive()
                .map(|(reader, array)| Selection::new(reader, &Region::new().array(array))?.channel_bytes(context));
            let report = Report {
                operands: &operands,
                comparison: &comparison,
                glimpse: &glimpse,
                shown_channels,
                channel_bytes: channel_bytes.transpose().in_file(&args.b)?,
            };
            staging.publish_bytes(report.to_html()?.as_bytes()).map(|()| comparison)
        })?;
        let (json, text) = describe(&comparison, args.each_channel);
        self.console.answer(&json, text).map(|()| true)
    }

    pub(super) fn preview(&self, args: &PreviewArgs) -> Outcome {
        let (reader, output) =
            (open_archive(&args.archive)?, args.output.clone().unwrap_or_else(|| with_suffix(&args.archive, ".png")));
        let array = choose_array(&reader.scene, args.subdataset.as_deref()).in_file(&args.archive)?;
        let staging = Staging::new(&output, self.common.force, std::slice::from_ref(&args.archive))?;
        let preview = self
            .with_bar(&self.engine()?, &args.archive, |context| {
                preview(context, &reader, array, args.channels.as_ref(), args.size)
            })
            .in_file(&args.archive)?;
        staging.publish_bytes(&preview.png)?;
        let (numbers, [width, height]) = (preview.channels.map(|channel| channel + 1), preview.size);
        let json = json!({ "output": output.to_string_lossy(), "width": width, "height": height, "channels": numbers });
        self.console
            .conclude(
                &json,
                format_args!(
                    "{}: {width} x {height} pixels from channels {}, {} and {}",
                    output.display(),
                    numbers[0],
                    numbers[1],
                    numbers[2]
                ),
            )
            .map(|()| true)
    }
}
