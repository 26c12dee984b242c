//! Finds the DCT step that meets a PSNR, a size or a bound: first on a sample, then on the scene.

use std::ops::Range;

use super::goal::{Goal, Ground, Measured};
use super::pass::{ArrayJob, encode_window};
use super::strips::Source;
use super::survey::Survey;
use crate::base::error::Result;
use crate::base::math::{exp2, log2};
use crate::base::options::{Effort, Fidelity, Method, Options};
use crate::codec::dct::model::Model;
use crate::codec::dct::search::{Designer, RateDistortion, Specimen, fixed_step, step_of};
use crate::compute::counters::Stage;
use crate::format::header::ArrayHeader;
use crate::format::writer::SectionWriter;

pub fn encode(
    job: &ArrayJob,
    source: &mut dyn Source,
    header: ArrayHeader,
    survey: &Survey,
    exact: &[bool],
    writer: &mut SectionWriter,
) -> Result<ArrayHeader> {
    let executor = job.context.executor;
    let specimen = Specimen {
        sample: &survey.sample,
        pixels: survey.pixels,
        span: survey.span,
        nodata: &header.nodata,
        exact,
        band_groups: header.tiling().band_groups().collect(),
    };
    let designer = executor.timed(Stage::Fit, || {
        Designer::new(executor, job.options, specimen)
    });
    let mut search = StepSearch {
        job,
        survey,
        designer,
        header,
        designed_for: 0.0,
    };
    match job.options.fidelity {
        Fidelity::Psnr(_) | Fidelity::BitsPerSample(_) => {
            search.meet_target(source, writer)?;
            return Ok(search.header);
        }
        Fidelity::Step(step) => search.design(step / survey.span.unit()),
        _ => search.choose_for_bound()?,
    }
    job.pass(source, &search.header, writer)
        .map(|_| search.header)
}

struct StepSearch<'a> {
    job: &'a ArrayJob<'a>,
    survey: &'a Survey,
    designer: Designer<'a>,
    header: ArrayHeader,
    /// The step for which the model's bases and filters were chosen.
    designed_for: f64,
}

/// The model is designed anew once the step has moved by a sixth or so from the one that it was
/// designed for. Nearer than that, its bases and filters are still as good.
const SAME_DESIGN: Range<f64> = 0.85..1.18;

/// Steps to try under a residual layer, as multiples of the bound. Each is about half as large
/// again as the last. A fine step leaves the layer nothing to code, and a coarse one everything.
const STEPS_FOR_A_BOUND: [f64; 6] = [0.9, 1.3, 1.9, 2.8, 4.5, 8.0];

impl StepSearch<'_> {
    fn design(&mut self, step: f64) {
        self.header.dct = Some(
            self.job
                .context
                .executor
                .timed(Stage::Fit, || self.designer.design(step)),
        );
        self.designed_for = step;
    }

    /// The squared error and the bytes that the scene should come to.
    fn try_on_sample(&self, options: &Options) -> Result<Measured> {
        self.job.context.check_cancelled()?;
        let tiles = encode_window(
            self.job.context.executor,
            &self.header,
            options,
            &self.survey.sample,
        )?;
        let scale = self.survey.pixels as f64 / self.survey.sample.shape.pixels() as f64;
        let mut header = Vec::new();
        self.header.write(&mut header);
        let (error, bytes) = tiles.iter().fold((0.0, 0), |sums, tile| {
            (sums.0 + tile.squared_error, sums.1 + tile.size())
        });
        Ok(Measured {
            squared_error: error * scale,
            bytes: bytes as f64 * scale + header.len() as f64,
        })
    }

    /// With a residual layer any step keeps the bound, so the smallest result decides.
    fn choose_for_bound(&mut self) -> Result<()> {
        let options = self.job.options;
        let quick = Options {
            effort: if options.effort == Effort::Max {
                Effort::Default
            } else {
                options.effort
            },
            ..options.clone()
        };
        let bound = self.header.bounds.iter().sum::<f64>() / self.header.bounds.len() as f64;
        // Lossless integers are searched as if their bound were 1.
        let bound = bound.max(if self.header.sample_type.is_float() {
            0.0
        } else {
            1.0
        }) / self.survey.span.unit();
        let mut best: (f64, Option<Model>) = (f64::MAX, None);
        for multiple in STEPS_FOR_A_BOUND {
            self.design(bound * multiple);
            match self.try_on_sample(&quick)?.bytes {
                bytes if bytes < best.0 => best = (bytes, self.header.dct.clone()),
                _ => break,
            }
        }
        self.header.dct = best.1;
        if options.method != Method::Dct {
            let with_dct = self.try_on_sample(options)?.bytes;
            let model = self.header.dct.take();
            if with_dct < self.try_on_sample(options)?.bytes {
                self.header.dct = model;
            }
        }
        Ok(())
    }

    fn meet_target(&mut self, source: &mut dyn Source, writer: &mut SectionWriter) -> Result<()> {
        let job = self.job;
        let survey = self.survey;
        let goal = Goal::new(job.options.fidelity, &self.header, survey);
        let is_too_coarse = |estimate: RateDistortion| {
            goal.is_too_coarse(Measured {
                squared_error: estimate.error,
                bytes: estimate.bits / 8.0,
            })
        };
        let step = job
            .context
            .executor
            .timed(Stage::Fit, || self.designer.first_step(is_too_coarse));
        let mut secant = Secant {
            step,
            slope: goal.usual_slope(),
        };
        if !survey.is_whole {
            self.solve(&mut secant, goal, Ground::Sample, &mut |search| {
                search.try_on_sample(job.options)
            })?;
        }

        let ground = if survey.is_whole {
            Ground::SmallScene
        } else {
            Ground::LargeScene
        };
        let rehearses = !writer.can_take_back();
        let excess = self.solve(&mut secant, goal, ground, &mut |search| {
            writer.start_array(job.number, &search.header, rehearses)?;
            let squared_error = job.write_tiles(source, &search.header, writer)?;
            let bytes = if job.is_whole_archive {
                writer.finished_len()
            } else {
                writer.array_len()
            };
            Ok(Measured {
                squared_error,
                bytes: bytes as f64,
            })
        })?;
        goal.check(excess)?;
        if rehearses {
            job.pass(source, &self.header, writer)?;
        }
        Ok(())
    }

    /// A secant search on the logarithm of the step, which returns the excess. The last
    /// measurement is always of the model that it leaves, and is the nearest on the allowed side
    /// if none was inside the window.
    fn solve(
        &mut self,
        secant: &mut Secant,
        goal: Goal,
        ground: Ground,
        measure: &mut dyn FnMut(&Self) -> Result<Measured>,
    ) -> Result<f64> {
        const MOST_TRIES: usize = 16;
        const ENOUGH_ON_A_LARGE_SCENE: usize = 6;
        let window = goal.window(ground);
        let middle = (window.start() + window.end()) / 2.0;
        let mut best: Option<(f64, Option<Model>)> = None;
        let mut with_any_design = Bracket::OPEN;
        let mut with_this_design = Bracket::OPEN;
        let mut last_try = None;
        let mut excess = f64::NAN;
        for tries in 0..MOST_TRIES {
            if tries >= ENOUGH_ON_A_LARGE_SCENE && !self.survey.is_whole && best.is_some() {
                break;
            }
            // A new design makes the result jump, so there is none once the target is hemmed in.
            let is_hemmed_in = with_any_design.octaves() < 1.0;
            if !SAME_DESIGN.contains(&(secant.step / self.designed_for)) && !is_hemmed_in {
                self.design(secant.step);
                with_this_design = Bracket::OPEN;
            }
            if let Some(model) = &mut self.header.dct {
                model.quantizer.step = fixed_step(secant.step);
            }
            excess = goal.excess(measure(self)?);
            if window.contains(&excess) {
                return Ok(excess);
            }

            let is_too_fine = excess > middle;
            let is_nearest = best.as_ref().is_none_or(|best| excess.abs() < best.0.abs());
            if is_too_fine == goal.allows_finer() && is_nearest {
                best = Some((excess, self.header.dct.clone()));
            }
            let at = log2(
                self.header
                    .dct
                    .as_ref()
                    .map_or(secant.step, |model| step_of(model.quantizer)),
            );
            with_any_design.narrow(at, is_too_fine);
            with_this_design.narrow(at, is_too_fine);
            if let Some((earlier_at, earlier_excess)) = last_try.replace((at, excess)) {
                // Two close tries can give any slope, so it is held near the usual one.
                let slope = (excess - earlier_excess) / (at - earlier_at);
                secant.slope = slope.clamp(3.0 * goal.usual_slope(), 0.05 * goal.usual_slope());
            }
            // Where the line meets the window's middle, but no more than three octaves away.
            let aimed = at + ((middle - excess) / secant.slope).clamp(-3.0, 3.0);
            let next = exp2(with_this_design.confine(aimed));
            if fixed_step(next) == fixed_step(secant.step) {
                break;
            }
            secant.step = next;
        }
        match best.filter(|best| best.0 != excess) {
            Some((_, model)) => {
                self.header.dct = model;
                Ok(goal.excess(measure(self)?))
            }
            None => Ok(excess),
        }
    }
}

/// The search's position, which carries over from the sample to the scene.
struct Secant {
    step: f64,
    /// The change in the excess for each doubling of the step.
    slope: f64,
}

/// The latest tries on either side of the window, as log2 of the step.
struct Bracket {
    fine: f64,
    coarse: f64,
}

impl Bracket {
    const OPEN: Self = Self {
        fine: f64::MIN,
        coarse: f64::MAX,
    };

    fn octaves(&self) -> f64 {
        self.coarse - self.fine
    }

    fn narrow(&mut self, at: f64, is_too_fine: bool) {
        if is_too_fine {
            self.fine = at;
        } else {
            self.coarse = at;
        }
    }

    /// Bisects where the secant would leave a bracket that has both ends.
    fn confine(&self, at: f64) -> f64 {
        let is_open = self.fine == f64::MIN || self.coarse == f64::MAX;
        if is_open || (self.fine < at && at < self.coarse) {
            at
        } else {
            (self.fine + self.coarse) / 2.0
        }
    }
}
