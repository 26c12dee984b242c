//! A raster that GDAL opens and describes. TIFF and the formats with no folder of their own share
//! this.

mod companions;

use std::path::{Path, PathBuf};

use self::companions::unlisted_files;
use super::chunked::RasterReader;
use super::envi::pair::{DATA_EXTENSIONS, find_pair};
use super::format::Input;
use super::gdal::dataset::Dataset;
use super::gdal::driver::Driver;
use super::gdal::quirks::{
    check_len, check_scale, has_internal_masks, lists_every_file, lists_other_scenes,
    special_values,
};
use super::gdal::raster::Bands;
use super::gdal::{libhdf5, vsi};
use super::scene::array::SourceArray;
use super::scene::members::Members;
use super::scene::source::{Request, SourceScene, find_array};
use super::scene::spectral::numbers_in;
use super::sidecar_metadata::describe_from_sidecars;
use crate::api::metadata::{Raster, Text};
use crate::base::{Advise, Error, Result, invalid, unsupported};
use crate::disk::{extension_of, folder_of, without_dots};
use crate::preserve::Located;

/// The image that is taken from a file, as GDAL has opened it.
pub struct OpenRaster {
    /// The scene's files. It has no arrays yet.
    pub source: SourceScene,
    pub bands: Bands,
    /// The description of all of its channels.
    pub whole: Raster,
    /// The name by which GDAL opens the image.
    name: PathBuf,
    /// How many images the file offers by name.
    subdatasets: usize,
    /// How many mask bands it stores.
    pub masks: usize,
}

fn subdataset_named(names: &[String], wanted: &str) -> Result<PathBuf> {
    let index = match wanted.parse::<usize>() {
        Ok(number) if (1..=names.len()).contains(&number) => number - 1,
        _ => find_array(Vec::from_iter(names.iter().map(Text::from)).iter(), wanted)?,
    };
    Ok(names[index].clone().into())
}

/// `path` is the scene's main file. GDAL opens `opened`, which differs for a detached label.
fn open_as(
    path: &Path,
    opened: &Path,
    driver: Option<Driver>,
    request: &Request,
) -> Result<OpenRaster> {
    let lock = libhdf5::lock();
    let mut name = opened.to_owned();
    let mut dataset = Dataset::open_with(opened, driver)?;
    let listed = dataset.files();
    let others = dataset.subdatasets();
    if let Some(wanted) = &request.subdataset {
        name = subdataset_named(&others, wanted)?;
        dataset = Dataset::open(&name)?;
    }
    let bands = Bands::of(dataset)?;
    if bands.layout().1.channels == 0 {
        return unsupported("it has no bands of its own").advise(format!(
            "--keep file stores it whole, and --subdataset picks one of these by its number \
             from 1: {}",
            others.join(", ")
        ));
    }
    if bands.layout().1.pixels() == 0 {
        return unsupported("it has no pixels").advise("--keep file stores its bytes");
    }
    let mut whole = bands.dataset.describe();
    whole.find_wavelengths();
    whole.name = request
        .subdataset
        .as_ref()
        .map(Text::from)
        .unwrap_or_default();
    let option = |key: &&str| Some(format!("{key}={}", bands.dataset.structure(key)?).into());
    whole.layout = ["COMPRESSION", "PREDICTOR", "INTERLEAVE", "NBITS"]
        .iter()
        .filter_map(option)
        .collect();
    let (masks, extras) = (bands.stored_masks(), bands.dataset.extras());
    let driver = bands.dataset.driver_name();
    drop(lock);
    let mut source = gather_files(path, &name, &driver, &listed, request)?;
    source.scene.undescribed =
        Vec::from_iter(extras.iter().map(|extra| format!("the source's {extra}")));
    if let Some(main) = source.members.0.first() {
        check_len(&driver, &*main.file)?;
    }
    check_scale(&driver, bands.layout().0, &whole.band(0))?;
    Ok(OpenRaster {
        source,
        bands,
        whole,
        name,
        subdatasets: others.len(),
        masks,
    })
}

/// Starts a scene with its files. GDAL opens it by `name`, and has `listed` what it reads.
fn gather_files(
    path: &Path,
    name: &Path,
    driver: &str,
    listed: &[PathBuf],
    request: &Request,
) -> Result<SourceScene> {
    let is_real = path.exists() || vsi::is_file(path);
    let own = if lists_other_scenes(driver) {
        &[]
    } else {
        listed
    };
    let members = if is_real {
        Members::gather(path, own)?
    } else {
        Members::default()
    };
    let mut source = SourceScene::new(path, driver, members);
    source.is_partial = !is_real;
    let others = listed
        .iter()
        .filter(|file| !source.members.has(file) && !file.is_dir());
    source.elsewhere = others.cloned().collect();
    let is_doubtful = !lists_every_file(driver)
        && path.is_file()
        && source.elsewhere.is_empty()
        && request.subdataset.is_none();
    if is_doubtful {
        match unlisted_files(name, &source.members, &request.scratch)? {
            Some(unlisted) if unlisted.is_empty() => {}
            Some(unlisted) => source.members = Members::gather(path, &[own, &unlisted].concat())?,
            None => source.elsewhere.push(folder_of(path).to_owned()),
        }
    }
    let sidecars = source.members.sidecars();
    source.unread = sidecars
        .paths()
        .filter(|file| !listed.contains(file))
        .collect();
    Ok(source)
}

fn add_masks(
    source: &mut SourceScene,
    name: &Path,
    count: usize,
    channels: Vec<usize>,
    request: &Request,
) -> Result<()> {
    let masks = Bands::of(Dataset::open(name)?)?.into_masks(count);
    let is_internal = has_internal_masks(&source.scene.driver)
        && !source
            .members
            .paths()
            .any(|file| extension_of(&file) == "msk");
    let raster = Raster {
        name: "mask".into(),
        is_mask: true,
        layout: Vec::from_iter(is_internal.then(|| "NBITS=1".into())),
        ..Raster::default()
    };
    let channels = if count == 1 { vec![0] } else { channels };
    let mut array =
        SourceArray::new(masks.layout(), channels, &raster, None).read_by(masks, &request.scratch);
    array.keep_exact("it is a mask");
    source.push(raster, array);
    Ok(())
}

/// The PDS or ISIS label that describes a file of samples, if it has one.
pub fn label_of(path: &Path) -> Option<PathBuf> {
    let labels = ["lbl", "LBL", "xml", "XML"].map(|extension| path.with_extension(extension));
    let describes = |label: &PathBuf| {
        Dataset::open(label).is_ok_and(|dataset| {
            dataset
                .files()
                .iter()
                .any(|file| without_dots(file) == without_dots(path))
        })
    };
    labels
        .into_iter()
        .filter(|label| label != path && vsi::is_file(label))
        .find(describes)
}

/// Has GDAL open an input, with the driver that its own bytes call for if there is one.
pub fn open(input: &Input) -> Result<OpenRaster> {
    let (path, request) = (&input.path, input.request);
    let open_by = |driver: Option<Driver>| open_as(path, path, driver, request);
    if input.is_signed {
        return open_by(Driver::identify_by_bytes(path));
    }
    if input.is_file && find_pair(&input.named_as)?.is_some() {
        return open_by(Dataset::driver_that_opens(path));
    }
    if Driver::identify(path).is_some() || !(input.is_file || path.is_dir()) {
        return open_by(None);
    }
    if path.is_dir() {
        return invalid("this folder is no raster").advise("`hsc batch` takes a folder of scenes");
    }
    if let Some(label) = label_of(path) {
        return open_as(path, &label, None, request);
    }
    // Some drivers recognize a file only by opening it, and may then have more to say.
    open_by(None).map_err(|error| match missing_header(path) {
        header if error.is_invalid() && (header.is_some() || Dataset::is_unknown(path)) => {
            let unknown = Error::Invalid("it is no raster that GDAL knows".into());
            unknown.with_note(header.unwrap_or_default() + "; --keep file stores any file")
        }
        _ => error,
    })
}

/// Says what is wrong with the header of a file that is named like ENVI data.
fn missing_header(path: &Path) -> Option<String> {
    let header = path.with_extension("hdr");
    let fault = match header.is_file() {
        true => "does not start with the word ENVI",
        false => "does not exist",
    };
    let is_named_so = DATA_EXTENSIONS.contains(&extension_of(path).as_str());
    is_named_so.then(|| format!(", and its header {} {fault}", header.display()))
}

impl OpenRaster {
    /// Whether all of its samples can be expected among its own files' bytes.
    pub fn can_locate(&self, request: &Request) -> bool {
        request.subdataset.is_none() && self.source.elsewhere.is_empty()
    }

    /// Makes a scene of the image and its masks.
    pub fn into_scene(self, located: Option<Located>, request: &Request) -> Result<SourceScene> {
        self.into_scene_of(0, |bands| bands, located, request)
    }

    /// Like [`OpenRaster::into_scene`], for a cube that is made of this many of the file's `images`.
    /// `reader` turns the reader of the first image into one of that cube.
    pub fn into_scene_of<R: RasterReader + 'static>(
        self,
        images: usize,
        reader: impl FnOnce(Bands) -> R,
        located: Option<Located>,
        request: &Request,
    ) -> Result<SourceScene> {
        let Self {
            mut source,
            mut whole,
            ..
        } = self;
        if request.subdataset.is_none() && self.subdatasets > images {
            let others = "the source's other images, which --subdataset picks by number,";
            source.scene.undescribed.push(others.into());
        }
        let reader = reader(self.bands);
        let layout = reader.layout();
        describe_from_sidecars(&mut source, &mut whole, layout, request)?;
        // GDAL's way to mark a pixel as missing by its values in all bands together.
        let items = whole.metadata.iter().flat_map(|domain| &domain.items);
        let missing_pixel = items.filter_map(|item| item.0.strip_prefix(b"NODATA_VALUES="));
        let missing_pixel = Vec::from_iter(
            missing_pixel.flat_map(|list| numbers_in(&String::from_utf8_lossy(list))),
        );
        let (raster, channels) = request.select(whole, layout.1.channels)?;
        let mut array = SourceArray::new(layout, channels.clone(), &raster, located);
        array
            .protected
            .values
            .extend(special_values(&source.scene.driver, layout.0));
        array.protected.values.extend(missing_pixel);
        source.push(raster, array.read_by(reader, &request.scratch));
        if self.masks > 0 {
            add_masks(&mut source, &self.name, self.masks, channels, request)?;
        }
        Ok(source)
    }
}
