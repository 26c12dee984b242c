//! The command line's names and meanings, which scripts depend on.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Parser, Subcommand};

use super::choices::{DeviceChoice, EntropyChoice, KeepChoice};
use super::encoding::Encoding;
use super::outputs::is_pipe;
use super::values::*;
use crate::base::{Result, Shape, Window, invalid};
use crate::formats::{Channels, Subset};
use crate::store::selector::Selector;

/// Compress hyperspectral scenes: lossless, with a bound on every sample's error, or to a chosen
/// quality
#[derive(Parser)]
#[command(
    name = "hsc",
    version,
    after_help = "\
Examples:
  hsc compress scene.tif --channels all         Lossless; writes scene.tif.hsc
  hsc decompress scene.tif.hsc                  Writes scene.tif
  hsc batch incoming/ archive/ --preserve       The nightly job

An archive or an archive folder may be a URL: s3://, gs://, az://, or https:// for reading.
Exit status: 0 done, 1 failed, 2 wrong usage."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

/// The options that every command takes.
#[derive(Args)]
#[command(next_help_heading = "Every command")]
pub struct Common {
    /// auto (the CPU, and a hardware GPU where that is faster), cpu, or gpu (any adapter).
    /// gpu:N and auto:N name an adapter by its number in `hsc devices`, or by its PCI address
    #[arg(long, global = true, default_value = "auto", value_parser = DeviceChoice::parse)]
    pub device: DeviceChoice,
    /// Where the entropy coder runs when a GPU is used
    #[arg(long, global = true, value_enum, default_value_t)]
    pub entropy: EntropyChoice,
    /// The cores to use [default: all]
    #[arg(long, short = 'T', global = true, value_name = "N", value_parser = count_up_to(4096))]
    pub threads: Option<usize>,
    /// A memory budget, such as 2GiB [default: 192MiB for each thread, and 1GiB for a GPU]
    #[arg(long, global = true, value_name = "SIZE", value_parser = size)]
    pub memory: Option<usize>,
    /// The folder for temporary files, such as those on their way to or from a bucket [default: $TMPDIR, or /tmp]
    #[arg(long, global = true, value_name = "FOLDER")]
    pub scratch: Option<PathBuf>,
    /// Replace existing outputs
    #[arg(long, short, global = true)]
    pub force: bool,
    /// Does nothing, since sources are always kept
    #[arg(short = 'k', global = true)]
    _keeps_sources: bool,
    /// Print only errors and warnings
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// Print one JSON object on standard output
    #[arg(long, global = true)]
    pub json: bool,
}

/// The commands. Their doc comments are their help.
#[derive(Subcommand)]
pub enum Command {
    /// Compress each scene into one archive
    #[command(after_help = "\
Examples:
  hsc compress scene.img                                  Lossless, byte for byte
  hsc compress scene.img --max-error 0.5sigma             Each channel within half its noise
  hsc compress scene.nc --psnr 50 -o browse.hsc           A small copy to look at
  hsc compress scene.tif --channels 400-1000nm -o vnir.hsc")]
    Compress(CompressArgs),
    /// Restore an archive, a part of it, or a folder of archives
    #[command(after_help = "\
Examples:
  hsc decompress scene.img.hsc                            The source's own files
  hsc decompress scene.img.hsc -o part.tif --window 0,0,128,128 --channels 30-40
  hsc decompress scene.nc.hsc --subdataset reflectance -o cube.img
  hsc decompress archive/ -o restored/                    The latest night, and files deleted earlier
  hsc decompress archive/ --snapshot 1 -o restored/       One night, exactly as it was")]
    Decompress(DecompressArgs),
    /// Show an archive's shape, its guarantee, and what takes up its bytes
    Info {
        /// An archive, or its URL
        archive: PathBuf,
    },
    /// Decode archives and check them, and tell whether their source can be deleted
    #[command(after_help = "\
Examples:
  hsc verify archive/                                     Every archive, and the records
  hsc verify archive/ --against incoming/ --exact         Would every file come back as it is?
  hsc verify archive/ --snapshot latest                   Only what the latest night needs
  hsc verify scene.img.hsc --against scene.img")]
    Verify(VerifyArgs),
    /// Repair damaged archives from their parity, and a folder's records
    #[command(
        after_help = "With --force, it gives up the archives and snapshots that are missing from a folder,\n\
        so that `hsc verify` no longer fails for them."
    )]
    Repair {
        /// Archives, or folders of them
        #[arg(required = true)]
        archives: Vec<PathBuf>,
    },
    /// Show one line for each archive in a folder
    #[command(
        after_help = "Example:\n  hsc list archive/ --sha256 | (cd restored/ && sha256sum --check)"
    )]
    List(ListArgs),
    /// Show an archive folder's snapshots, one for each night that changed it, oldest first
    Snapshots {
        /// A folder that `hsc batch` wrote
        archive_dir: PathBuf,
    },
    /// Measure how two rasters or archives differ
    #[command(after_help = "Example:\n  hsc compare scene.img scene.img.hsc --report report.html")]
    Compare(CompareArgs),
    /// Make a true-colour PNG of an archive
    #[command(
        after_help = "Example:\n  hsc preview scene.img.hsc -o infrared.png --channels \
             860nm,650nm,550nm"
    )]
    Preview(PreviewArgs),
    /// Archive a whole folder, and on later runs only what has changed
    #[command(after_help = "\
Examples:
  hsc batch incoming/ archive/ --preserve                 Exact and repairable
  hsc batch incoming/ archive/ --max-error 2 --exclude 'scratch'
  hsc batch incoming/ archive/ --shard 3/16               One of sixteen machines
  hsc batch s3://inbox/2026 s3://vault/2026 --preserve    From one bucket to another")]
    Batch(BatchArgs),
    /// Time each method on the CPU and on each GPU of this computer
    Bench {
        /// A scene to time [default: a synthetic one]
        input: Option<PathBuf>,
        /// Also write a page with a chart
        #[arg(long, value_name = "FILE.html")]
        report: Option<PathBuf>,
    },
    /// List and test the adapters, and say which one `--device auto` takes and why
    Devices,
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  \
        mkdir -p ~/.local/share/bash-completion/completions\n  \
        hsc completions bash > ~/.local/share/bash-completion/completions/hsc")]
    Completions {
        /// The shell to print it for
        shell: clap_complete::Shell,
    },
    /// Print the manual page, or write every command's into a folder
    #[command(after_help = "Examples:\n  hsc man | man -l -\n  hsc man ~/.local/share/man/man1")]
    Man {
        /// The folder for the pages [default: print the main page]
        folder: Option<PathBuf>,
    },
    /// Write a made-up ENVI scene to try things on
    Synthetic {
        /// The data file. Its header is written beside it
        output: PathBuf,
        /// Its width, height and number of channels
        #[arg(long, value_name = "WxHxCHANNELS", default_value = "384x384x200")]
        #[arg(value_parser = shape)]
        size: Shape,
    },
}

/// The arguments of `hsc compress`.
#[derive(Args)]
pub struct CompressArgs {
    /// Scenes: whatever GDAL reads, ENVI, NumPy or MATLAB files, or zip, tar and gzip files of them; - is standard input
    #[arg(required = true)]
    pub inputs: Vec<PathBuf>,
    /// A file or its URL, a folder/ for several, or - for standard output [default: INPUT.hsc]
    #[arg(long, short)]
    pub output: Option<PathBuf>,
    /// The inputs are the bands of one scene, a file for each, and become one cube. If
    /// one file has a variable for each band, this lets a bound apply to those
    #[arg(long)]
    pub stack: bool,
    #[command(flatten)]
    pub encoding: Encoding,
}

impl CompressArgs {
    /// Returns the output that was named. Without one, what comes from a pipe goes on into a pipe.
    pub fn output(&self) -> Option<&Path> {
        self.output.as_deref().or(self
            .inputs
            .iter()
            .map(PathBuf::as_path)
            .find(|input| is_pipe(input)))
    }
}

/// The options that choose files of a tree by their names.
#[derive(Args)]
pub struct PatternArgs {
    /// Take only files that match; may be repeated
    #[arg(long, value_name = "GLOB", value_parser = glob)]
    include: Vec<globset::Glob>,
    /// Leave out files and folders that match; may be repeated
    #[arg(long, value_name = "GLOB", value_parser = glob)]
    exclude: Vec<globset::Glob>,
}

impl PatternArgs {
    pub fn selector(&self) -> Result<Selector> {
        Selector::new(&self.include, &self.exclude)
    }
}

/// The arguments of `hsc verify`.
#[derive(Args)]
pub struct VerifyArgs {
    /// Archives, or folders of them
    #[arg(required = true)]
    pub archives: Vec<PathBuf>,
    /// Compare with this scene or folder, and fail for a scene that has no archive
    #[arg(long, value_name = "SOURCE")]
    pub against: Option<PathBuf>,
    /// Fail for any file that would not come back byte for byte
    #[arg(long)]
    pub exact: bool,
    /// Only this night of the folder: latest, or an id or a number from `hsc snapshots`
    #[arg(long, value_name = "ID")]
    pub snapshot: Option<String>,

    #[command(flatten)]
    pub patterns: PatternArgs,
}

/// The arguments of `hsc list`.
#[derive(Args)]
pub struct ListArgs {
    /// A folder of archives
    pub folder: PathBuf,
    /// Show a line for each source file instead, as sha256sum writes and checks them
    #[arg(long)]
    pub sha256: bool,
    /// Only this night of the folder: latest, or an id or a number from `hsc snapshots`
    #[arg(long, value_name = "ID")]
    pub snapshot: Option<String>,
    #[command(flatten)]
    pub patterns: PatternArgs,
}

/// The arguments of `hsc decompress`.
#[derive(Args)]
pub struct DecompressArgs {
    /// Archives, or folders of them; - is standard input
    #[arg(required = true)]
    pub archives: Vec<PathBuf>,
    /// With the source's own extension, or none, you get the source's files. Another extension
    /// converts the scene to that format
    /// [default: ARCHIVE without .hsc]
    #[arg(long, short)]
    pub output: Option<PathBuf>,
    /// A GDAL driver's name, such as GTiff or ENVI
    #[arg(long, value_name = "DRIVER")]
    pub format: Option<String>,
    /// all; numbers from 1, such as 1-10,15; wavelengths, such as 400-1000nm; or good, for those
    /// that the source does not mark as bad
    #[arg(long, default_value = "all")]
    pub channels: Channels,
    /// Only this array, of an archive that has several
    #[arg(long, value_name = "NAME")]
    pub subdataset: Option<String>,
    /// Only this window: its first column and row, counted from 0, and its width and height
    #[arg(long, value_name = "X,Y,W,H", value_parser = window)]
    pub window: Option<Window>,
    /// An overview, of every 2^L-th pixel
    #[arg(long, value_name = "L", default_value = "0")]
    #[arg(value_parser = clap::value_parser!(u32).range(0..=30))]
    pub level: u32,
    /// Write the intact tiles of a damaged archive, list the lost ones, and exit 1
    #[arg(long)]
    pub salvage: bool,
    /// Only this night of the folder: latest, or an id or a number from `hsc snapshots`
    #[arg(long, value_name = "ID")]
    pub snapshot: Option<String>,

    #[command(flatten)]
    pub patterns: PatternArgs,
}

impl DecompressArgs {
    pub fn subset(&self) -> Subset {
        Subset {
            channels: self.channels.clone(),
            subdataset: self.subdataset.clone(),
            window: self.window,
            level: self.level,
        }
    }
}

/// The arguments of `hsc compare`.
#[derive(Args)]
pub struct CompareArgs {
    /// The reference: a raster or an archive
    pub a: PathBuf,
    /// The raster or archive to compare with it
    pub b: PathBuf,
    /// Also write a self-contained page with pictures and charts
    #[arg(long, value_name = "OUT.html")]
    pub report: Option<PathBuf>,
    /// Also print each channel's figures, which --json always has
    #[arg(long)]
    pub each_channel: bool,
    /// The array to compare, in a file that has several
    #[arg(long, value_name = "NAME")]
    pub subdataset: Option<String>,
}

/// The arguments of `hsc preview`.
#[derive(Args)]
pub struct PreviewArgs {
    /// An archive, or its URL
    pub archive: PathBuf,
    /// The picture to write [default: ARCHIVE.png]
    #[arg(long, short, value_name = "OUT.png")]
    pub output: Option<PathBuf>,
    /// Red, green and blue, by number or wavelength; or one channel for grey
    #[arg(long)]
    pub channels: Option<Channels>,
    /// The most pixels on the picture's longer side
    #[arg(long, value_name = "PIXELS", default_value = "1024", value_parser = count_up_to(16384))]
    pub size: usize,
    /// The array to show, of an archive that has several
    #[arg(long, value_name = "NAME")]
    pub subdataset: Option<String>,
}

/// The arguments of `hsc batch`.
#[derive(Args)]
pub struct BatchArgs {
    /// The folder to archive, or its URL
    pub source_dir: PathBuf,
    /// The folder for the archives, or its URL. It is made if it is missing
    pub archive_dir: PathBuf,
    /// Take only the I-th of N equal shares of the scenes, with I from 0
    #[arg(long, value_name = "I/N", default_value = "0/1", value_parser = shard)]
    pub shard: (u64, u64),
    #[command(flatten)]
    pub patterns: PatternArgs,
    /// Keep the files that match exact, whatever the fidelity; may be repeated
    #[arg(long, value_name = "GLOB", value_parser = glob)]
    pub lossless: Vec<globset::Glob>,
    /// Files and scenes below this size, such as 1MiB, share archives and stay byte-exact
    #[arg(long, value_name = "SIZE", value_parser = pack_size)]
    pub pack: Option<u64>,
    /// Files that are the bands of one scene share an archive, as one cube. If one file has a
    /// variable for each band, this lets a bound apply to those
    #[arg(long)]
    pub stack: bool,
    /// Short for --keep file --parity 3% --pack 1MiB --stack. You can still give another --parity or --pack
    #[arg(long)]
    pub preserve: bool,
    /// Check the existing archives first, and repair the damaged ones or make them again
    #[arg(long)]
    pub scrub: bool,
    /// Leave a file for the next run if it was modified less than this long ago, such as 30min
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub min_age: Option<Duration>,
    /// Give up on a scene that takes longer than this, such as 2h
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub timeout: Option<Duration>,
    /// The room in the scratch folder, for a source in a bucket. A scene of more than half this size fails
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub scratch_size: Option<usize>,
    /// Say what would be compressed, and write nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Do not decode each new archive and check it against its source
    #[arg(long)]
    pub no_verify: bool,
    #[command(flatten)]
    pub encoding: Encoding,
}

impl BatchArgs {
    /// Spells out the options that `--preserve` stands for.
    pub fn expand_preserve(&mut self) -> Result<()> {
        if !self.preserve {
            return Ok(());
        }
        if self.encoding.keep == KeepChoice::Samples {
            return invalid("--preserve keeps every file, so it cannot go with --keep samples");
        }
        self.encoding.keep = KeepChoice::File;
        self.encoding.parity.get_or_insert(3.0);
        self.pack.get_or_insert(1 << 20);
        self.stack = true;
        Ok(())
    }
}
