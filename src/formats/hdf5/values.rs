//! The types of datasets and attributes, and the values of small ones.

use std::ffi::{c_char, c_int, c_uint, c_void};

use super::object::{Handle, call, copied};
use crate::api::metadata::{Text, Values};
use crate::base::{Result, SampleType};
use crate::formats::container::contents::MAX_STRINGS;
use crate::formats::gdal::libhdf5::Functions;
use crate::formats::locate::grid::product;

const INTEGER: c_int = 0;
const FLOAT: c_int = 1;
const STRING: c_int = 3;
const COMPOUND: c_int = 6;
const REFERENCE: c_int = 7;
const ENUMERATION: c_int = 8;
const SEQUENCE: c_int = 9;
const LITTLE_ENDIAN: c_int = 0;
const BIG_ENDIAN: c_int = 1;
/// `H5T_DIR_ASCEND`.
const SMALLEST_THAT_FITS: c_int = 1;
const MAX_VALUES_LEN: u64 = 256 << 20;

/// A type of number that hsc has.
pub struct NumberType {
    pub sample_type: SampleType,
    /// What it is read as.
    pub in_memory: Handle,
    /// Whether it is big-endian. `None` if the file's bytes need more than a swap.
    pub byte_order: Option<bool>,
    /// The numbers stand for names or truth values.
    pub is_enumeration: bool,
}

fn class_of(datatype: &Handle) -> Result<c_int> {
    datatype.ask(|hdf5| hdf5.H5Tget_class)
}

fn are_equal(first: &Handle, second: &Handle) -> bool {
    // SAFETY: it takes no pointer.
    call(|hdf5| unsafe { (hdf5.H5Tequal)(first.0, second.0) }).is_ok_and(|answer| answer > 0)
}

/// A pair of floats, as h5py and MATLAB write a complex number.
fn complex_type(native: &Handle) -> Result<Option<SampleType>> {
    if native.ask(|hdf5| hdf5.H5Tget_nmembers)? != 2 {
        return Ok(None);
    }
    let part = |index: c_uint| {
        // SAFETY: it takes no pointer.
        call(|hdf5| unsafe { (hdf5.H5Tget_member_type)(native.0, index) }).map(Handle)
    };
    let real = part(0)?;
    let is_pair = class_of(&real)? == FLOAT && are_equal(&real, &part(1)?);
    Ok(match (real.size()?, native.size()?) {
        (4, 8) if is_pair => Some(SampleType::ComplexF32),
        (8, 16) if is_pair => Some(SampleType::ComplexF64),
        _ => None,
    })
}

/// Whether a type of floats is IEEE's of 16 bits. bfloat16 has that size too, and another exponent.
fn is_half(hdf5: &Functions, datatype: &Handle) -> bool {
    // SAFETY: neither takes a pointer.
    unsafe { (hdf5.H5Tget_size)(datatype.0) == 2 && (hdf5.H5Tget_ebias)(datatype.0) == 15 }
}

pub fn number_type(datatype: &Handle) -> Result<Option<NumberType>> {
    use crate::base::SampleType::*;
    let class = class_of(datatype)?;
    // SAFETY: none takes a pointer.
    let in_memory = Handle(call(|hdf5| unsafe {
        match class {
            FLOAT if is_half(hdf5, datatype) => {
                let copy = (hdf5.H5Tcopy)(datatype.0);
                (hdf5.H5Tset_order)(copy, LITTLE_ENDIAN);
                copy
            }
            FLOAT if (hdf5.H5Tget_size)(datatype.0) < 4 => (hdf5.H5Tcopy)(hdf5.single_float),
            INTEGER | FLOAT | COMPOUND | ENUMERATION => {
                (hdf5.H5Tget_native_type)(datatype.0, SMALLEST_THAT_FITS)
            }
            _ => (hdf5.H5Tcopy)(datatype.0),
        }
    })?);
    let size = in_memory.size()?;
    let of_size = |types: &[SampleType]| {
        types
            .iter()
            .copied()
            .find(|sample_type| sample_type.size() == size)
    };
    let sample_type = match class {
        ENUMERATION => {
            let base = number_type(&datatype.get(|hdf5| hdf5.H5Tget_super)?)?;
            return Ok(base
                .filter(|base| base.sample_type.size() == size)
                .map(|base| NumberType {
                    in_memory,
                    is_enumeration: true,
                    ..base
                }));
        }
        INTEGER if in_memory.ask(|hdf5| hdf5.H5Tget_sign)? == 0 => of_size(&[U8, U16, U32, U64]),
        INTEGER => of_size(&[I8, I16, I32, I64]),
        FLOAT => of_size(&[F16, F32, F64]),
        COMPOUND => complex_type(&in_memory)?,
        _ => None,
    };
    let Some(sample_type) = sample_type else {
        return Ok(None);
    };
    let swapped = in_memory.get(|hdf5| hdf5.H5Tcopy)?;
    // SAFETY: it takes no pointer.
    call(|hdf5| unsafe { (hdf5.H5Tset_order)(swapped.0, BIG_ENDIAN) })?;
    let byte_order = [(&in_memory, false), (&swapped, true)]
        .into_iter()
        .find_map(|(same, is_big_endian)| are_equal(datatype, same).then_some(is_big_endian));
    Ok(Some(NumberType {
        sample_type,
        in_memory,
        byte_order,
        is_enumeration: false,
    }))
}

/// A dataset or an attribute.
pub struct DataObject {
    pub handle: Handle,
    pub datatype: Handle,
    pub sizes: Vec<u64>,
    is_dataset: bool,
}

impl DataObject {
    pub fn of(handle: Handle) -> Result<Self> {
        let is_dataset = handle.is_dataset();
        let datatype = handle.get(|hdf5| {
            if is_dataset {
                hdf5.H5Dget_type
            } else {
                hdf5.H5Aget_type
            }
        })?;
        let sizes = handle
            .get(|hdf5| {
                if is_dataset {
                    hdf5.H5Dget_space
                } else {
                    hdf5.H5Aget_space
                }
            })?
            .sizes()?;
        Ok(Self {
            handle,
            datatype,
            sizes,
            is_dataset,
        })
    }

    /// Every element, as this type. `None` if that would take too much memory.
    fn read_all(&self, in_memory: &Handle) -> Result<Option<Vec<u8>>> {
        let len = product(&self.sizes).saturating_mul(in_memory.size()? as u64);
        if len > MAX_VALUES_LEN {
            return Ok(None);
        }
        // Words, since the library stores pointers among the elements.
        let mut words = vec![0u64; len.div_ceil(8) as usize];
        let buffer = words.as_mut_ptr().cast();
        // SAFETY: the buffer is large enough for every element.
        call(|hdf5| unsafe {
            match self.is_dataset {
                _ if len == 0 => 0,
                true => (hdf5.H5Dread)(self.handle.0, in_memory.0, 0, 0, 0, buffer),
                false => (hdf5.H5Aread)(self.handle.0, in_memory.0, buffer),
            }
        })?;
        Ok(Some(bytemuck::cast_slice(&words)[..len as usize].to_vec()))
    }

    fn strings(&self) -> Result<Option<Vec<Text>>> {
        let is_variable = self.datatype.ask(|hdf5| hdf5.H5Tis_variable_str)? > 0;
        let size = self.datatype.size()?;
        let string = |element: &[u8]| {
            if !is_variable {
                return Text(
                    element
                        .iter()
                        .copied()
                        .take_while(|&byte| byte != 0)
                        .collect(),
                );
            }
            let pointer = std::ptr::with_exposed_provenance_mut::<c_char>(
                bytemuck::pod_read_unaligned(element),
            );
            // SAFETY: the library has just handed this string over, or left it null.
            let text = unsafe { copied(pointer) };
            free(pointer.cast());
            text
        };
        Ok(self
            .read_all(&self.datatype)?
            .map(|bytes| bytes.chunks_exact(size.max(1)).map(string).collect()))
    }

    /// `None` unless they are numbers or strings.
    pub fn values(&self) -> Result<Option<Values>> {
        if class_of(&self.datatype)? == STRING && product(&self.sizes) <= MAX_STRINGS as u64 {
            return Ok(self.strings()?.map(|strings| Values {
                strings,
                ..Values::default()
            }));
        }
        let Some(NumberType {
            sample_type,
            in_memory,
            ..
        }) = number_type(&self.datatype)?
        else {
            return Ok(None);
        };
        let numbers = self.read_all(&in_memory)?;
        Ok(numbers.map(|numbers| {
            Values {
                sample_type: sample_type.name().into(),
                numbers: Text(numbers),
                strings: Vec::new(),
            }
            .widened()
        }))
    }

    /// The first object reference in each sequence, as `DIMENSION_LIST` has them.
    pub fn first_references(&self) -> Result<Vec<Option<u64>>> {
        let is_references = class_of(&self.datatype)? == SEQUENCE && {
            let element = self.datatype.get(|hdf5| hdf5.H5Tget_super)?;
            class_of(&element)? == REFERENCE && element.size()? == 8
        };
        let bytes = if is_references {
            self.read_all(&self.datatype)?
        } else {
            None
        };
        let first = |sequence: &[u8]| {
            let [len, address]: [usize; 2] = bytemuck::pod_read_unaligned(sequence);
            let pointer = std::ptr::with_exposed_provenance_mut::<u64>(address);
            // SAFETY: the library has just handed over `len` references of eight bytes each.
            let reference = (len > 0).then(|| unsafe { pointer.read_unaligned() });
            free(pointer.cast());
            reference
        };
        Ok(bytes
            .unwrap_or_default()
            .chunks_exact(2 * size_of::<usize>())
            .map(first)
            .collect())
    }
}

fn free(handed_over: *mut c_void) {
    // SAFETY: its callers pass null, or what the library allocated, and do not use it again.
    call(|hdf5| unsafe { (hdf5.H5free_memory)(handed_over) }).ok();
}
