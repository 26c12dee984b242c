//! The groups, variables and attributes of a netCDF or HDF5 file.

use super::record::records;
use super::text::Text;
use crate::base::{SampleType, Scalar, with_scalar};

records! {
    /// A group of a netCDF or HDF5 file.
    Group {
        /// Empty for the root.
        pub name: Text,
        /// The group's own.
        pub attributes: Vec<Attribute>,
        /// Those that the group declares.
        pub dimensions: Vec<Dimension>,
        /// Its variables, or datasets.
        pub variables: Vec<Variable>,
        /// The groups inside it.
        pub groups: Vec<Group>,
    }
    /// An axis that variables may share.
    Dimension {
        /// With its group's path.
        pub name: Text,
        /// Its length.
        pub size: u64,
    }
    /// A named value on a group or a variable.
    Attribute {
        /// Its name.
        pub name: Text,
        /// Empty for a single value.
        pub shape: Vec<u64>,
        /// Row after row.
        pub values: Values,
    }
    /// Numbers or strings.
    Values {
        /// A [`SampleType`]'s name; empty for strings.
        pub sample_type: String,
        /// As little-endian bytes.
        pub numbers: Text,
        /// Empty for numbers.
        pub strings: Vec<Text>,
    }
    /// An array of a group.
    Variable {
        /// Without its group's path.
        pub name: Text,
        /// Outermost first.
        pub dimensions: Vec<Dimension>,
        /// The variable's own.
        pub attributes: Vec<Attribute>,
        /// Holds the values too unless `array` does.
        pub values: Values,
        /// The archive's array that holds the values.
        pub array: Option<usize>,
        /// The one channel of that array that holds them, if it is a stack of such variables.
        pub channel: Option<usize>,
        /// The dimension that became the array's channels. The last other one is its columns.
        pub channel_axis: Option<usize>,
        /// The source's chunk size along each dimension; empty if it had no chunks.
        pub chunks: Vec<u64>,
    }
}

impl Values {
    /// `None` for strings.
    pub fn number_type(&self) -> Option<SampleType> {
        SampleType::named(&self.sample_type)
    }

    /// Returns the same values, with half floats as float32.
    pub(crate) fn widened(&self) -> Self {
        if self.number_type() != Some(SampleType::F16) {
            return self.clone();
        }
        let bytes = self
            .to_f64()
            .into_iter()
            .flat_map(|value| (value as f32).to_le_bytes());
        Self {
            sample_type: SampleType::F32.name().into(),
            numbers: Text(bytes.collect()),
            strings: Vec::new(),
        }
    }

    /// The values as doubles. Strings count for as long as they spell numbers.
    pub fn to_f64(&self) -> Vec<f64> {
        match self.number_type() {
            Some(kind) => with_scalar!(kind, T => doubles::<T>(&self.numbers.0)),
            None => self
                .strings
                .iter()
                .map_while(|string| string.lossy().trim().parse().ok())
                .collect(),
        }
    }
}

fn doubles<T: Scalar>(bytes: &[u8]) -> Vec<f64> {
    let double = |value: T| match T::TYPE {
        // A float's shortest decimal is what its writer meant: 0.0001, not 0.00009999999747.
        SampleType::F32 => format!("{value:?}").parse().unwrap_or(f64::NAN),
        _ => value.to_f64(),
    };
    bytes
        .chunks_exact(size_of::<T>())
        .map(bytemuck::pod_read_unaligned)
        .map(double)
        .collect()
}
