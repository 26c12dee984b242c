//! `hsc compare` and `hsc preview`.

use serde_json::{Value, json};

use super::args::{CompareArgs, PreviewArgs};
use super::outputs::beside;
use super::session::{Outcome, Session};
use crate::api::{Deviation, overall};
use crate::base::InFile;
use crate::disk::{Staging, with_suffix};
use crate::formats::{Channels, choose_array, open_archive};
use crate::inspect::compare::{Comparison, compare};
use crate::inspect::figure::figure;
use crate::inspect::operand::open_both;
use crate::inspect::picture::{display_channels, preview};
use crate::inspect::report::Report;
use crate::inspect::report::sampler::ReportSampler;

fn figures(errors: Deviation, peak: f64) -> Value {
    json!({
        "max_error": errors.max,
        "max_relative_error": errors.max_share,
        "rmse": errors.rmse(),
        "psnr": errors.psnr(peak),
        "valid_samples": errors.valid,
        "mask_changes": errors.mask_changes,
    })
}

fn describe(comparison: &Comparison, each_channel: bool) -> (Value, String) {
    let all = overall(&comparison.channels);
    let Comparison {
        mean_angle,
        max_angle,
        ..
    } = comparison;
    let peak = all.peak(comparison.sample_type);
    let mut json = figures(all, peak);
    json["identical"] = (all.changed == 0).into();
    json["spectral_angle_degrees"] = json!({ "mean": mean_angle, "max": max_angle });
    let over_noise = comparison.errors_over_noise();
    json["error_over_noise"] = over_noise.map(|[median, _]| median).into();
    let of_channel = |(channel, &errors): (usize, &Deviation)| {
        let mut json = figures(errors, peak);
        json["noise"] = Some(comparison.noise[channel])
            .filter(|&noise| noise > 0.0)
            .into();
        json["error_over_noise"] = comparison.error_over_noise(channel).into();
        json
    };
    json["channels"] = comparison
        .channels
        .iter()
        .enumerate()
        .map(of_channel)
        .collect();
    let lines = [
        format!("maximum error   {}", all.max),
        format!("RMSE            {}", figure(all.rmse())),
        match over_noise.map(|ratios| ratios.map(figure)) {
            Some([median, largest]) => {
                format!("RMSE / noise    {median} in the median channel, {largest} at most")
            }
            None => "RMSE / noise    unknown, since the noise cannot be estimated".into(),
        },
        format!("PSNR            {} dB", figure(all.psnr(peak))),
        format!(
            "spectral angle  {} degrees on average, {} at most",
            figure(*mean_angle),
            figure(*max_angle)
        ),
        format!(
            "valid samples   {}, and {} changed to or from nodata",
            all.valid, all.mask_changes
        ),
    ];
    let mut text = lines.join("\n");
    if each_channel {
        text += "\n\nchannel   max error        RMSE        PSNR  RMSE/noise";
        for (number, errors) in (1..).zip(&comparison.channels) {
            text += &format!(
                "\n{number:7} {:>11} {:>11} {:>11} {:>11}",
                figure(errors.max),
                figure(errors.rmse()),
                figure(errors.psnr(peak)),
                comparison
                    .error_over_noise(number - 1)
                    .map_or("unknown".into(), figure)
            );
        }
    }
    (json, text)
}

impl Session {
    pub(super) fn compare(&self, args: &CompareArgs) -> Outcome {
        let engine = self.engine()?;
        let staging = args
            .report
            .as_ref()
            .map(|path| Staging::new(path, self.common.force, &[args.a.clone(), args.b.clone()]))
            .transpose()?;
        let comparison = self.with_bar(&engine, &args.b, |engine| {
            let operands = open_both(engine, &args.a, &args.b, args.subdataset.as_deref())?;
            let Some(staging) = staging else {
                return compare(engine, &operands, |_, _, _| {});
            };
            let shape = operands[0].layout().1;
            let shown_channels = display_channels(&operands[0].raster, shape.channels);
            let mut sampler = ReportSampler::new(shape, shown_channels);
            let comparison = compare(engine, &operands, |window, pair, errors| {
                sampler.observe(window, pair, errors)
            })?;
            let channel_bytes = operands[1]
                .archive()
                .map(|(archive, array)| archive.select_array(array)?.channel_bytes());
            let report = Report {
                operands: &operands,
                comparison: &comparison,
                sampler: &sampler,
                shown_channels,
                channel_bytes: channel_bytes.transpose().in_file(&args.b)?,
            };
            staging
                .publish_bytes(report.to_html()?.as_bytes())
                .map(|()| comparison)
        })?;
        let (json, text) = describe(&comparison, args.each_channel);
        self.console.answer(&json, text).map(|()| true)
    }

    pub(super) fn preview(&self, args: &PreviewArgs) -> Outcome {
        let engine = self.engine()?;
        let mut archive = open_archive(&engine, &args.archive)?;
        let output = args
            .output
            .clone()
            .unwrap_or_else(|| with_suffix(beside(&args.archive), ".png"));
        let (array, channel) =
            choose_array(archive.scene(), args.subdataset.as_deref()).in_file(&args.archive)?;
        let only = channel.map(|channel| Channels::from(&[channel][..]));
        let staging = Staging::new(
            &output,
            self.common.force,
            std::slice::from_ref(&args.archive),
        )?;
        let preview = self
            .with_bar(&engine, &args.archive, |engine| {
                archive.set_engine(engine);
                preview(
                    &archive,
                    array,
                    only.as_ref().or(args.channels.as_ref()),
                    args.size,
                )
            })
            .in_file(&args.archive)?;
        staging.publish_bytes(&preview.png)?;
        let numbers = preview.channels.map(|channel| channel + 1);
        let [width, height] = preview.size;
        let json = json!({
            "output": output.to_string_lossy(),
            "width": width,
            "height": height,
            "channels": numbers,
        });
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
