//! Finds the DCT step that meets a PSNR, a size or a bound: first on a sample, then on the scene.

use super::encode::{ArrayJob, encode_window};
use super::survey::Survey;
use super::{Progress, Source};
use crate::archive::header::ArrayHeader;
use crate::archive::writer::Writer;
use crate::dct::model::Model;
use crate::dct::search::{Designer, Scene, fixed_step, step_of};
use crate::engine::Stage;
use crate::error::{Result, invalid};
use crate::math::{decibels, exp2, from_decibels, log2};
use crate::options::{Effort, Fidelity, Method, Options};
use crate::sample::SampleType;

pub fn encode(
    job: &ArrayJob,
    source: &mut dyn Source,
    header: ArrayHeader,
    survey: &Survey,
    exact: &[bool],
    writer: &mut Writer,
) -> Result<ArrayHeader> {
    let engine = job.context.engine;
    let scene = Scene {
        sample: &survey.sample,
        pixels: survey.pixels,
        span: survey.span,
        nodata: &header.nodata,
        exact,
        band_groups: header.band_groups().collect(),
    };
    let designer = engine.timed(Stage::Fit, || Designer::new(engine, job.options, scene));
    let mut search = Search { job, survey, designer, header, designed_for: 0.0 };
    match job.options.fidelity {
        Fidelity::Psnr(_) | Fidelity::BitsPerSample(_) => {
            return search.meet_target(source, writer).map(|()| search.header);
        }
        Fidelity::Step(step) => search.design(step / survey.span.unit()),
        _ => search.choose_for_bound()?,
    }
    job.pass(source, &search.header, writer).map(|_| search.header)
}

struct Search<'a> {
    job: &'a ArrayJob<'a>,
    survey: &'a Survey,
    designer: Designer<'a>,
    header: ArrayHeader,
    /// The step for which the model's bases and filters were chosen.
    designed_for: f64,
}

/// How far a result is from the target: decibels above a PSNR, or octaves above a size. It falls as
/// the step grows, and may end between `window`'s ends.
#[derive(Clone, Copy)]
struct Aim {
    window: [f64; 2],
    /// For each doubling of the step.
    slope: f64,
}

impl Search<'_> {
    fn design(&mut self, step: f64) {
        self.header.dct = Some(self.job.context.engine.timed(Stage::Fit, || self.designer.design(step)));
        self.designed_for = step;
    }

    /// The squared error and the bytes that the scene should come to.
    fn try_on_sample(&self, options: &Options) -> Result<(f64, f64)> {
        (self.job.context.progress)(Progress::Done(0))?;
        let tiles = encode_window(self.job.context.engine, &self.header, options, &self.survey.sample)?;
        let (scale, mut header) = (self.survey.pixels as f64 / self.survey.sample.shape.pixels() as f64, Vec::new());
        self.header.write(&mut header);
        let (error, bytes) =
            tiles.iter().fold((0.0, 0), |sums, tile| (sums.0 + tile.squared_error, sums.1 + tile.size()));
        Ok((error * scale, bytes as f64 * scale + header.len() as f64))
    }

    /// With a residual layer any step keeps the bound, so the smallest result decides.
    fn choose_for_bound(&mut self) -> Result<()> {
        let options = self.job.options;
        let quick = Options {
            effort: if options.effort == Effort::Max { Effort::Default } else { options.effort },
            ..options.clone()
        };
        let bound = self.header.bounds.iter().sum::<f64>() / self.header.bounds.len() as f64;
        let bound = bound.max(if self.header.sample_type.is_float() { 0.0 } else { 1.0 }) / self.survey.span.unit();
        let mut best: (f64, Option<Model>) = (f64::MAX, None);
        for multiple in [0.9, 1.3, 1.9, 2.8, 4.5, 8.0] {
            self.design(bound * multiple);
            match self.try_on_sample(&quick)?.1 {
                bytes if bytes < best.0 => best = (bytes, self.header.dct.clone()),
                _ => break,
            }
        }
        self.header.dct = best.1;
        if options.method != Method::Dct {
            let (with_dct, model) = (self.try_on_sample(options)?.1, self.header.dct.take());
            if with_dct < self.try_on_sample(options)?.1 {
                self.header.dct = model;
            }
        }
        Ok(())
    }

    fn meet_target(&mut self, source: &mut dyn Source, writer: &mut Writer) -> Result<()> {
        let (job, survey, samples) = (self.job, self.survey, self.header.shape.samples());
        let is_psnr = matches!(job.options.fidelity, Fidelity::Psnr(_));
        let peak = if self.header.sample_type == SampleType::U8 { 255.0 } else { survey.span.high - survey.span.low };
        let allowed_error = peak * peak * survey.valid as f64 / from_decibels(job.options.fidelity.value());
        let allowed_bytes = (job.options.fidelity.value() * samples as f64 / 8.0).floor();
        let excess = |(error, bytes): (f64, f64)| match is_psnr {
            true if error == 0.0 => 20.0,
            true => decibels(allowed_error / error).min(20.0),
            false => log2(bytes / allowed_bytes.max(0.5)),
        };
        let unit = survey.span.unit();
        let first = |outcome: crate::dct::search::Outcome| {
            if is_psnr { outcome.error * unit * unit > allowed_error } else { outcome.bits / 8.0 < allowed_bytes }
        };
        let mut step = job.context.engine.timed(Stage::Fit, || self.designer.first_step(first));
        // A pass over a small scene is cheap, so it can be taken closer to the target.
        let (on_sample, on_scene, slope) = match (is_psnr, survey.is_whole) {
            (true, true) => (None, [1e-6, 0.02], -4.0),
            (true, false) => (Some([0.1, 0.18]), [1e-6, 0.29], -4.0),
            (false, true) => (None, [-0.01, -1e-9], -1.0),
            (false, false) => (Some([-0.03, -0.012]), [-0.042, -1e-9], -1.0),
        };
        let mut aim = Aim { window: on_scene, slope };
        if let Some(window) = on_sample {
            aim.window = window;
            self.solve(&mut step, &mut aim, is_psnr, &mut |search| Ok(excess(search.try_on_sample(job.options)?)))?;
            aim.window = on_scene;
        }
        let mut passes = 0;
        let result = self.solve(&mut step, &mut aim, is_psnr, &mut |search| {
            passes += 1;
            (job.context.progress)(Progress::MoreWork(if passes > 1 { samples as u64 } else { 0 }))?;
            let error = job.pass(source, &search.header, writer)?;
            Ok(excess((error, if job.is_whole_archive { writer.finished_len() } else { writer.array_len() } as f64)))
        })?;
        let wanted = job.options.fidelity.value();
        match is_psnr {
            true if result < 0.0 => invalid(format!(
                "the DCT method reaches {:.1} dB on this scene, not {wanted}; use --max-error for more",
                wanted + result
            )),
            false if result > 0.0 => invalid(format!(
                "this scene needs at least {:.3e} bits per sample, not {wanted}; ask for more",
                exp2(result) * allowed_bytes.max(0.5) * 8.0 / samples as f64
            )),
            _ => Ok(()),
        }
    }

    /// A secant search on the logarithm of the step. The last measurement is always of the model
    /// that it leaves, and is the nearest on the allowed side if none was inside the window.
    fn solve(
        &mut self,
        step: &mut f64,
        aim: &mut Aim,
        must_exceed: bool,
        measure: &mut dyn FnMut(&Self) -> Result<f64>,
    ) -> Result<f64> {
        const MOST_TRIES: usize = 16;
        const ENOUGH_ON_A_LARGE_SCENE: usize = 6;
        let (middle, usual_slope) = ((aim.window[0] + aim.window[1]) / 2.0, if must_exceed { -4.0 } else { -1.0 });
        let mut best: Option<(f64, Option<Model>)> = None;
        // The latest tries on either side of the window, as log2 of the step: with any design, and with this one.
        let mut reached = [f64::MIN, f64::MAX];
        let (mut fine, mut coarse, mut last) = (f64::MIN, f64::MAX, None::<(f64, f64)>);
        let mut result = f64::NAN;
        for tries in 0..MOST_TRIES {
            if tries >= ENOUGH_ON_A_LARGE_SCENE && !self.survey.is_whole && best.is_some() {
                break;
            }
            // A new design makes the result jump, so there is none once the target is hemmed in.
            let is_hemmed_in = reached[1] - reached[0] < 1.0;
            if !(0.85..1.18).contains(&(*step / self.designed_for)) && !is_hemmed_in {
                self.design(*step);
                (fine, coarse) = (f64::MIN, f64::MAX);
            }
            self.header.dct.iter_mut().for_each(|model| model.quantizer.step = fixed_step(*step));
            result = measure(self)?;
            if (aim.window[0]..=aim.window[1]).contains(&result) {
                return Ok(result);
            }
            if (result > middle) == must_exceed && best.as_ref().is_none_or(|best| result.abs() < best.0.abs()) {
                best = Some((result, self.header.dct.clone()));
            }
            let at = log2(self.header.dct.as_ref().map_or(*step, |model| step_of(model.quantizer)));
            reached[usize::from(result <= middle)] = at;
            *(if result > middle { &mut fine } else { &mut coarse }) = at;
            if let Some((before, earlier)) = last.replace((at, result)) {
                aim.slope = ((result - earlier) / (at - before)).clamp(3.0 * usual_slope, 0.05 * usual_slope);
            }
            let next = at + ((middle - result) / aim.slope).clamp(-3.0, 3.0);
            let next = if (fine < next && next < coarse) || coarse - fine > 1e3 { next } else { (fine + coarse) / 2.0 };
            if fixed_step(exp2(next)) == fixed_step(*step) {
                break;
            }
            *step = exp2(next);
        }
        match best.filter(|best| best.0 != result) {
            Some((_, model)) => {
                self.header.dct = model;
                measure(self)
            }
            None => Ok(result),
        }
    }
}
