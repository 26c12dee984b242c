//! `hsc info`.

use std::path::Path;

use serde_json::{Value, json};

use super::console::megabytes;
use super::outputs::SeekableInput;
use super::session::{Outcome, Session};
use crate::api::metadata::{Raster, Text};
use crate::api::{ArrayInfo, ArrayUsage, DctSettings, Engine};
use crate::base::{Bound, InFile};
use crate::formats::open_archive;
use crate::inspect::figure::figure;
use crate::preserve::{Member, member_path};
use crate::storage::scratch;

/// Such as `1-3: 2, 4: 0`, or one figure if all are the same.
fn by_runs(values: &[Bound]) -> String {
    let runs = Vec::from_iter(values.chunk_by(|a, b| a == b));
    let mut first = 1;
    let describe = |run: &&[Bound]| {
        let channels = if run.len() == 1 {
            first.to_string()
        } else {
            format!("{first}-{}", first + run.len() - 1)
        };
        let value = match run[0] {
            Bound::Absolute(f64::INFINITY) => "none".into(),
            Bound::Absolute(bound) => figure(bound),
            relative => relative.to_string(),
        };
        first += run.len();
        if runs.len() == 1 {
            value
        } else {
            format!("{channels}: {value}")
        }
    };
    runs.iter()
        .map(describe)
        .collect::<Vec<_>>()
        .chunks(8)
        .map(|line| line.join(", "))
        .collect::<Vec<_>>()
        .join(",\n               ")
}

impl DctSettings {
    fn to_text(&self) -> String {
        format!(
            "step {}, dead zone {}, {} components ({} pre-filtered, {} post-filtered)",
            figure(self.step),
            figure(self.dead_zone),
            self.components,
            self.pre_filtered,
            self.post_filtered
        )
    }
}

/// What `hsc info` reports of one array.
struct ArrayFacts<'a> {
    header: ArrayInfo<'a>,
    raster: &'a Raster,
    usage: ArrayUsage,
}

impl ArrayFacts<'_> {
    fn bits_per_sample(&self) -> f64 {
        8.0 * self.usage.total() as f64 / self.header.shape().samples() as f64
    }

    fn shape_line(&self) -> String {
        let [width, height, channels] = self.header.shape().sizes();
        let plural = if channels == 1 { "" } else { "s" };
        format!(
            "{width} x {height} pixels, {channels} channel{plural}, {}",
            self.header.sample_type().name()
        )
    }

    fn wavelengths_line(&self) -> Option<String> {
        let first = figure(*self.raster.wavelengths.first()?);
        let last = figure(*self.raster.wavelengths.last()?);
        Some(format!(
            "{first} to {last} nm, {} marked bad",
            self.raster.bad_channels.len()
        ))
    }

    /// Lists the channels' bounds, unless the guarantee already says what they are.
    fn bounds_line(&self) -> Option<String> {
        let channels = 0..self.header.shape().channels;
        let bounds = Vec::from_iter(channels.map(|channel| self.header.bound(channel)));
        let is_news = |&bound: &Bound| match bound {
            _ if bound != bounds[0] => true,
            Bound::Absolute(bound) => bound.is_finite() && bound != self.header.fidelity().value(),
            Bound::Relative(_) => false,
        };
        bounds.iter().any(is_news).then(|| by_runs(&bounds))
    }

    fn tiles_line(&self) -> String {
        let [width, height, channels] = self.header.tile().sizes();
        format!(
            "{} of {width} x {height} pixels and {channels} channels",
            self.header.tile_count()
        )
    }

    fn size_line(&self) -> String {
        let bits = self.bits_per_sample();
        let ratio = 8.0 * self.header.sample_type().size() as f64 / bits;
        format!(
            "{}, {bits:.3} bits per sample, ratio {ratio:.2}",
            megabytes(self.usage.total())
        )
    }

    fn spending_line(&self) -> String {
        let usage = &self.usage;
        let share = |part: &u64| format!("{:.1}%", 100.0 * *part as f64 / usage.total() as f64);
        let levels: Vec<String> = usage.level_streams.iter().map(share).collect();
        format!(
            "levels {}, DCT {}, masks and weights {}, checksums {}",
            levels.join(" + "),
            share(&usage.dct_streams),
            share(&usage.tile_heads),
            share(&usage.framing)
        )
    }

    fn to_text(&self) -> String {
        let lines = [
            ("shape", Some(self.shape_line())),
            ("wavelengths", self.wavelengths_line()),
            ("map", self.raster.crs.name()),
            (
                "nodata",
                self.raster
                    .nodata(0)
                    .map(|nodata| nodata.to_f64().to_string()),
            ),
            ("guarantee", Some(self.header.fidelity().to_string())),
            ("bounds", self.bounds_line()),
            ("method", Some(self.header.method_name().into())),
            ("dct", self.header.dct_settings().map(|dct| dct.to_text())),
            ("tiles", Some(self.tiles_line())),
            ("size", Some(self.size_line())),
            ("spent on", Some(self.spending_line())),
        ];
        let mut text = String::new();
        if !self.raster.name.is_empty() {
            text += &format!("\n{}", self.raster.name.lossy());
        }
        for (name, value) in lines {
            text.extend(value.map(|value| format!("\n  {name:13}{value}")));
        }
        text
    }

    fn to_json(&self) -> Value {
        let Self {
            header,
            raster,
            usage,
        } = self;
        // JSON has no NaN or infinity, so those are strings.
        let nodata = (0..header.shape().channels).map(|channel| {
            let value = raster.nodata(channel)?.to_f64();
            Some(if value.is_finite() {
                json!(value)
            } else {
                json!(value.to_string())
            })
        });
        let bad_channels = raster
            .bad_channels
            .iter()
            .map(|channel| channel.saturating_add(1));
        let method = if header.is_dct() { "dct" } else { "hgi" };
        let tile = json!({
            "width": header.tile().width,
            "height": header.tile().height,
            "band_group": header.tile().channels,
            "count": header.tile_count(),
        });
        json!({
            "name": raster.name.lossy(),
            "channel_names": Vec::from_iter(raster.channel_names.iter().map(Text::lossy)),
            "auxiliary": raster.is_auxiliary,
            "width": header.shape().width,
            "height": header.shape().height,
            "channels": header.shape().channels,
            "sample_type": header.sample_type().name(),
            "wavelengths_nm": raster.wavelengths,
            "fwhm_nm": raster.fwhm,
            "bad_channels": Vec::from_iter(bad_channels),
            "nodata": Vec::from_iter(nodata),
            "geo_transform": raster.geo_transform,
            "crs": Some(raster.crs.wkt.lossy()).filter(|crs| !crs.is_empty()),
            "guarantee": header.fidelity().to_string(),
            "lossless": header.is_exact(),
            "max_errors": header.max_errors(),
            "method": method,
            "dct": header.dct_settings(),
            "tile": tile,
            "bytes": usage.total(),
            "bits_per_sample": self.bits_per_sample(),
            "bytes_by_use": usage,
        })
    }
}

/// Returns a member's name, with a star in place of the output's stem.
fn member_label(member: &Member, extension: &str) -> String {
    member_path(&member.name, &Path::new("*").with_extension(extension))
        .to_string_lossy()
        .into_owned()
}

fn files_line(files: &[(String, u64)]) -> Option<String> {
    const MAX_SHOWN: usize = 6;
    let mut shown = Vec::from_iter(
        files
            .iter()
            .take(MAX_SHOWN)
            .map(|(name, bytes)| format!("{name} ({})", megabytes(*bytes))),
    );
    shown
        .extend((files.len() > MAX_SHOWN).then(|| format!("and {} more", files.len() - MAX_SHOWN)));
    (!files.is_empty()).then(|| shown.join(", "))
}

impl Session {
    pub(super) fn info(&self, path: &Path) -> Outcome {
        let seekable = SeekableInput::from(path, scratch::folder())?;
        let archive = open_archive(&Engine::default(), &seekable.path)?;
        let scene = archive.scene();
        let mut arrays = Vec::new();
        for (array, raster) in scene.rasters.iter().enumerate() {
            arrays.push(ArrayFacts {
                header: archive.array(array),
                raster,
                usage: archive.array_usage(array).in_file(path)?,
            });
        }
        let usage = archive.usage();
        let bytes = usage.total;
        let layout = archive.layout()?;
        let source_bytes = layout.is_whole().then(|| layout.members_len());
        let ratio = source_bytes.map(|source_bytes| source_bytes as f64 / bytes as f64);
        let files = Vec::from_iter(
            layout
                .members
                .iter()
                .map(|member| (member_label(member, &scene.extension), member.len)),
        );

        let is_byte_exact = archive.is_byte_exact();
        let source = Some(scene.driver.as_str()).filter(|driver| !driver.is_empty());

        let mut lines = vec![
            path.display().to_string(),
            format!(
                "  archive      format {}, {} (metadata {}, headers {}, other bytes of \
                 the files {})",
                archive.format_version(),
                megabytes(bytes),
                megabytes(usage.metadata),
                megabytes(usage.headers),
                megabytes(usage.literal)
            ),
            format!(
                "  source       {}",
                source.unwrap_or(if arrays.is_empty() {
                    "a file"
                } else {
                    "an array"
                })
            ),
            match is_byte_exact {
                true => "  byte-exact   yes: the source's files come back as they were".into(),
                false => "  byte-exact   no".into(),
            },
        ];
        lines.extend(
            (usage.parity > 0).then(|| format!("  parity       {}", megabytes(usage.parity))),
        );
        lines.extend(files_line(&files).map(|line| format!("  files        {line}")));
        let inside = scene
            .contents
            .iter()
            .map(|file| format!("{} ({})", file.name.lossy(), megabytes(file.bytes)));
        lines.extend(inside.enumerate().map(|(number, file)| {
            format!("  {:13}{file}", if number == 0 { "contents" } else { "" })
        }));
        lines.extend(source_bytes.zip(ratio).map(|(source_bytes, ratio)| {
            format!(
                "  ratio        {ratio:.2}, against {} of files",
                megabytes(source_bytes)
            )
        }));
        let notices = archive.notices();
        lines.extend(
            notices
                .iter()
                .map(|notice| format!("  note         {notice}")),
        );
        let text = lines.join("\n") + &String::from_iter(arrays.iter().map(ArrayFacts::to_text));
        let json = json!({
            "format_version": archive.format_version(),
            "bytes": bytes,
            "metadata_bytes": usage.metadata,
            "header_bytes": usage.headers,
            "source_format": source,
            "byte_exact": is_byte_exact,
            "literal_bytes": usage.literal,
            "parity_bytes": usage.parity,
            "source_bytes": source_bytes,
            "ratio": ratio,
            "files": Vec::from_iter(files.iter().map(|(name, bytes)| json!({
                "name": name,
                "bytes": bytes,
            }))),
            "contents": Vec::from_iter(scene.contents.iter().map(|file| json!({ "name": file.name.lossy(), "bytes": file.bytes }))),
            "notices": notices,
            "arrays": Vec::from_iter(arrays.iter().map(ArrayFacts::to_json)),
        });
        self.console.answer(&json, text).map(|()| true)
    }
}
