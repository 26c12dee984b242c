//! Finds the DCT step that meets a PSNR, a size or a bound: first on a sample, then on the scene.

use std::borrow::Cow;
use std::ops::Range;

use super::goal::{Goal, Measured, TrialData};
use super::pass::{ArrayJob, encode_window};
use super::patterns::corrected_sample;
use super::survey::Survey;
use super::tiles::Tiles;
use crate::archive::header::ArrayHeader;
use crate::archive::writer::SectionWriter;
use crate::base::math::{exp2, log2};
use crate::base::{Block, Effort, Fidelity, Method, Options, Result, Source};
use crate::codec::dct::model::{GroupModel, Model, Span};
use crate::codec::dct::search::{ModelFitter, PRICE_OF_BIT, TrainingSample, fixed_step, step_of};
use crate::codec::dct::trial::RateDistortion;
use crate::codec::dct::working::DctSource;
use crate::codec::pattern::SharedPatterns;
use crate::codec::tile;
use crate::compute::counters::Stage;
use crate::compute::kernels::quantize::Quantizer;

pub fn encode(
    job: &ArrayJob,
    source: &dyn Source,
    header: ArrayHeader,
    survey: &Survey,
    exact: &[bool],
    writer: &mut SectionWriter,
) -> Result<ArrayHeader> {
    let mut search = StepSearch::new(job, survey, header, exact, Cow::Borrowed(&survey.sample));
    if let Some(patterns) = job.pattern_search(&search.header).in_middle_tiles(source)? {
        let header = ArrayHeader {
            patterns: Some(patterns),
            ..search.header.clone()
        };
        let sample = corrected_sample(job.context, &header, survey)?;
        search = search.or_better(StepSearch::new(
            job,
            survey,
            header,
            exact,
            Cow::Owned(sample),
        ))?;
    }
    match job.options.fidelity {
        Fidelity::Psnr(_) | Fidelity::BitsPerSample(_) => {
            search.meet_target(source, writer)?;
            return Ok(search.header);
        }
        Fidelity::Step(step) => search.design(step / search.span.unit()),
        _ => search.choose_for_bound()?,
    }
    job.pass(source, &search.header, writer)
        .map(|_| search.header)
}

/// The state of a search for the quantizer's step, with the header of its latest try.
struct StepSearch<'a> {
    job: &'a ArrayJob<'a>,
    survey: &'a Survey,
    /// The survey's, without the header's patterns.
    sample: Cow<'a, Block>,
    span: Span,
    fitter: ModelFitter<'a>,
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

/// Returns the pixels that tiles would keep out of the DCT at this step, in working units, if the
/// sample were a tile.
fn holes_at(
    job: &ArrayJob,
    header: &ArrayHeader,
    sample: &Block,
    span: Span,
    step: f64,
) -> Vec<Vec<u8>> {
    let quantizer = Quantizer {
        step: fixed_step(step),
        ..Quantizer::default()
    };
    let model = Model {
        span,
        quantizer,
        groups: vec![GroupModel::default()],
        has_scans: false,
    };
    let ungrouped = ArrayHeader {
        tile: header.shape,
        dct: Some(model),
        patterns: None,
        ..header.clone()
    };
    let executor = job.context.executor;
    let spec = ungrouped.spec(sample.shape.whole(), 0);
    executor.timed(Stage::Fit, || {
        tile::holes_in(executor.isa(), &spec, job.options, sample)
    })
}

impl<'a> StepSearch<'a> {
    fn new(
        job: &'a ArrayJob,
        survey: &'a Survey,
        header: ArrayHeader,
        exact: &[bool],
        sample: Cow<'a, Block>,
    ) -> Self {
        let executor = job.context.executor;
        let span = if header.patterns.is_some() {
            survey.span.widened()
        } else {
            survey.span
        };
        let design = |holes: &[Vec<u8>]| {
            let training = TrainingSample {
                sample: DctSource {
                    block: &sample,
                    nodata: &header.nodata,
                    holes,
                    pattern: None,
                },
                pixels: survey.pixels,
                tile_pixels: header.tile.pixels().min(header.shape.pixels()),
                span,
                exact,
                band_groups: header.tiling().band_groups().collect(),
            };
            executor.timed(Stage::Fit, || {
                ModelFitter::new(executor, job.options, training)
            })
        };
        let holes = holes_at(job, &header, &sample, span, 0.0);
        let mut search = Self {
            job,
            survey,
            fitter: design(&holes),
            sample: Cow::Borrowed(&survey.sample),
            span,
            header: header.clone(),
            designed_for: 0.0,
        };
        // At a coarse step tiles leave small spikes in, and the bases must then serve those too.
        if holes.iter().any(|holes| !holes.is_empty()) {
            let fewer = holes_at(job, &header, &sample, span, 2.0 * search.first_step());
            if fewer != holes {
                search.fitter = design(&fewer);
            }
        }
        Self { sample, ..search }
    }

    /// Tries both searches at one step, and returns the one that costs less. `other` has patterns,
    /// whose bytes do not shrink with any step.
    fn or_better(mut self, mut other: Self) -> Result<Self> {
        let step = other.first_step() * other.span.unit();
        let is_bounded = self.job.options.fidelity.is_bounded();
        let cost = |search: &mut Self| -> Result<f64> {
            let own_step = step / search.span.unit();
            search.design(own_step);
            let Measured {
                squared_error,
                bytes,
            } = search.try_on_sample(search.job.options)?;
            let error_in_bits = squared_error / (PRICE_OF_BIT * own_step * own_step);
            Ok(8.0 * bytes + if is_bounded { 0.0 } else { error_in_bits })
        };
        let is_affordable = match self.job.options.fidelity {
            Fidelity::BitsPerSample(bits) => {
                8.0 * other.pattern_bytes() < 0.75 * bits * self.header.shape.samples() as f64
            }
            _ => true,
        };
        Ok(if is_affordable && cost(&mut other)? < cost(&mut self)? {
            other
        } else {
            self
        })
    }

    /// Returns the bytes that the header's patterns take, including their spare copy.
    fn pattern_bytes(&self) -> f64 {
        2.0 * self
            .header
            .patterns
            .as_ref()
            .map_or(0, SharedPatterns::size) as f64
    }

    fn goal(&self) -> Goal {
        Goal::new(
            self.job.options.fidelity,
            &self.header,
            self.survey,
            self.span.unit(),
        )
    }

    /// The channels' mean bound, in working units. Lossless integers are searched as if it were 1.
    fn bound(&self) -> f64 {
        let bound = self.header.bounds.iter().sum::<f64>() / self.header.bounds.len() as f64;
        let least = if self.header.sample_type.is_float() {
            0.0
        } else {
            1.0
        };
        bound.max(least) / self.span.unit()
    }

    /// A guess from estimates alone, in working units.
    fn first_step(&self) -> f64 {
        match self.job.options.fidelity {
            Fidelity::Step(step) => step / self.span.unit(),
            fidelity if fidelity.is_bounded() => self.bound() * STEPS_FOR_A_BOUND[2],
            _ => {
                let goal = self.goal();
                let is_too_coarse = |estimate: RateDistortion| {
                    goal.is_too_coarse(Measured {
                        squared_error: estimate.error,
                        bytes: estimate.bits / 8.0 + self.pattern_bytes(),
                    })
                };
                self.job
                    .context
                    .executor
                    .timed(Stage::Fit, || self.fitter.first_step(is_too_coarse))
            }
        }
    }

    fn design(&mut self, step: f64) {
        self.header.dct = Some(
            self.job
                .context
                .executor
                .timed(Stage::Fit, || self.fitter.design(step)),
        );
        self.designed_for = step;
    }

    /// The squared error and the bytes that the scene should come to.
    fn try_on_sample(&self, options: &Options) -> Result<Measured> {
        self.job.context.check_cancelled()?;
        let plain = ArrayHeader {
            patterns: None,
            ..self.header.clone()
        };
        let window = self.sample.shape.whole();
        let tiles = encode_window(
            self.job.context.executor,
            &plain,
            options,
            window,
            &self.sample,
        )?;
        let scale = self.survey.pixels as f64 / self.sample.shape.pixels() as f64;
        let mut header = Vec::new();
        plain.write(&mut header);
        let (error, bytes) = tiles.iter().fold((0.0, 0), |sums, tile| {
            (sums.0 + tile.squared_error, sums.1 + tile.size())
        });
        Ok(Measured {
            squared_error: error * scale,
            bytes: bytes as f64 * scale + header.len() as f64 + self.pattern_bytes(),
        })
    }

    /// Picks the step for a maximum error. The residual layer keeps the bound at any step, so the
    /// smallest result decides.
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
        let bound = self.bound();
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

    fn meet_target(&mut self, source: &dyn Source, writer: &mut SectionWriter) -> Result<()> {
        let job = self.job;
        let survey = self.survey;
        let goal = self.goal();
        let mut secant = Secant {
            step: self.first_step(),
            slope: goal.usual_slope(),
        };
        if !survey.is_whole {
            self.solve(&mut secant, goal, TrialData::Sample, &mut |search| {
                search.try_on_sample(job.options)
            })?;
        }

        let data = if survey.is_whole {
            TrialData::SmallScene
        } else {
            TrialData::LargeScene
        };
        let is_dry_run = !writer.can_take_back();
        let excess = self.solve(&mut secant, goal, data, &mut |search| {
            writer.start_array(job.number, &search.header, is_dry_run)?;
            let squared_error = job.write_tiles(
                Tiles::new(job.context, source, &search.header)?,
                &search.header,
                writer,
            )?;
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
        if is_dry_run {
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
        data: TrialData,
        measure: &mut dyn FnMut(&Self) -> Result<Measured>,
    ) -> Result<f64> {
        const MAX_TRIES: usize = 16;
        const ENOUGH_ON_A_LARGE_SCENE: usize = 6;
        let window = goal.window(data);
        let middle = (window.start() + window.end()) / 2.0;
        let mut best: Option<(f64, Option<Model>)> = None;
        let mut with_any_design = Bracket::OPEN;
        let mut with_this_design = Bracket::OPEN;
        let mut last_try = None;
        let mut excess = f64::NAN;
        for tries in 0..MAX_TRIES {
            if tries >= ENOUGH_ON_A_LARGE_SCENE && !self.survey.is_whole && best.is_some() {
                break;
            }
            // A new design makes the result jump, so there is none once the target lies within one
            // octave.
            let is_bracketed = with_any_design.octaves() < 1.0;
            if !SAME_DESIGN.contains(&(secant.step / self.designed_for)) && !is_bracketed {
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
