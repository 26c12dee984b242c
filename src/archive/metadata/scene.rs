//! The root of the metadata.

use super::container::Group;
use super::raster::Raster;
use super::record::records;
use super::text::Text;

records! {
    /// All that an archive says about its scene besides the samples.
    Scene {
        /// GDAL's short name for the source's format; empty for an array from memory.
        pub driver: String,
        /// The source's, without the dot.
        pub(crate) extension: String,
        /// One for each array of the archive.
        pub rasters: Vec<Raster>,
        pub(crate) envi: Option<EnviFiles>,
        /// What the user named as a container's spectral dimension.
        pub(crate) spectral_axis: Option<String>,
        /// The root group of a netCDF or HDF5 source.
        pub group: Option<Group>,
        /// What the user named as the one array to take from the source.
        pub(crate) subdataset: Option<String>,
        /// What the user named as a fill value.
        pub(crate) nodata: Option<f64>,
        /// What the program had to say when it made the archive, such as what it could not keep.
        pub notices: Vec<String>,
        /// What only the source's own files hold, and a conversion therefore lacks.
        pub(crate) undescribed: Vec<String>,
        /// The files inside the source, if that is a bundle such as a zip file.
        pub(crate) contents: Vec<BundledFile>,
        /// The description of the source's files, which the `preserve` layer writes and reads.
        pub(crate) files: Text,
    }
    /// A file inside a bundle.
    BundledFile {
        /// Its path, through any inner bundles.
        pub name: Text,
        /// Its size.
        pub bytes: u64,
    }
    /// All of an ENVI scene's files but the samples.
    EnviFiles {
        pub header: Text,
        /// `.hdr` in the source's spelling; after a `+` if it followed the data file's extension.
        pub header_suffix: String,
        pub aux_xml: Option<Text>,
        /// Before and after the samples in the data file.
        pub leading: Text,
        pub trailing: Text,
    }
}

impl Scene {
    /// A scene with an array for each of these.
    pub fn new(rasters: impl IntoIterator<Item = Raster>) -> Self {
        Self {
            rasters: rasters.into_iter().collect(),
            ..Self::default()
        }
    }

    /// The bytes of the source's ENVI header, with any keys that hsc does not interpret.
    pub fn envi_header(&self) -> Option<&[u8]> {
        self.envi.as_ref().map(|files| &files.header.0[..])
    }
}
