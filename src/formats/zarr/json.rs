//! The JSON documents that describe a store's groups and arrays.

use std::path::Path;

use serde_json::{Map, Value};

use crate::api::metadata::{Attribute, Text, Values};
use crate::base::{Error, InFile, Result, SampleType};
use crate::formats::envi::pair::read_sidecar;
use crate::formats::numpy::locate::numpy_type;

/// A group or an array, as its folder describes it.
pub struct Node {
    /// All but the attributes.
    pub description: Value,
    pub attributes: Map<String, Value>,
    pub is_array: bool,
}

/// Puts quotes around `NaN` and `Infinity`, which Python writes bare though JSON forbids it.
fn with_quoted_floats(json: &[u8]) -> Vec<u8> {
    let mut quoted = Vec::with_capacity(json.len());
    let mut is_in_string = false;
    let mut rest = json;
    while let Some(&byte) = rest.first() {
        let words: [&[u8]; 3] = [b"NaN", b"Infinity", b"-Infinity"];
        if let Some(word) = words
            .into_iter()
            .find(|word| !is_in_string && rest.starts_with(word))
        {
            quoted.extend([b"\"", word, b"\""].concat());
            rest = &rest[word.len()..];
            continue;
        }
        is_in_string ^= byte == b'"';
        let (taken, later) = rest.split_at(if byte == b'\\' { rest.len().min(2) } else { 1 });
        quoted.extend(taken);
        rest = later;
    }
    quoted
}

fn read_json(path: &Path) -> Result<Option<Value>> {
    let parse = |bytes: Vec<u8>| {
        let parsed = serde_json::from_slice(&with_quoted_floats(&bytes));
        parsed
            .map_err(|cause| Error::Invalid(format!("it is not valid JSON: {cause}")))
            .in_file(path)
    };
    read_sidecar(path)?.map(parse).transpose()
}

impl Node {
    /// Reads the documents of a folder. One that has none is a group with no attributes.
    pub fn read(folder: &Path) -> Result<Self> {
        let (description, attributes, is_array) = match read_json(&folder.join("zarr.json"))? {
            Some(mut description) => {
                let attributes = description
                    .as_object_mut()
                    .and_then(|keys| keys.remove("attributes"));
                let is_array = description["node_type"] == "array";
                (description, attributes, is_array)
            }
            None => {
                let description = read_json(&folder.join(".zarray"))?.unwrap_or_default();
                let is_array = description.is_object();
                (description, read_json(&folder.join(".zattrs"))?, is_array)
            }
        };
        let attributes = match attributes {
            Some(Value::Object(attributes)) => attributes,
            _ => Map::new(),
        };
        Ok(Self {
            description,
            attributes,
            is_array,
        })
    }

    pub fn is_version_2(&self) -> bool {
        self.description["zarr_format"] == 2
    }

    /// Returns its type's name, as its version spells it.
    pub fn type_name(&self) -> &str {
        let key = if self.is_version_2() {
            "dtype"
        } else {
            "data_type"
        };
        self.description[key].as_str().unwrap_or_default()
    }

    /// Returns the type of its samples, if it is one of hsc's.
    pub fn sample_type(&self) -> Option<SampleType> {
        match self.type_name() {
            name if self.is_version_2() => numpy_type(name).map(|(sample_type, _)| sample_type),
            "bool" => Some(SampleType::U8),
            "complex64" => Some(SampleType::ComplexF32),
            "complex128" => Some(SampleType::ComplexF64),
            name => SampleType::named(name),
        }
    }

    pub fn sizes(&self) -> Option<Vec<u64>> {
        self.description["shape"]
            .as_array()?
            .iter()
            .map(Value::as_u64)
            .collect()
    }
}

/// Makes an attribute of a number, a text or a list of either. Anything else is kept as JSON text.
pub fn json_attribute(name: &str, value: &Value) -> Attribute {
    fn numbers<T: bytemuck::Pod>(
        sample_type: SampleType,
        items: &[Value],
        parse: fn(&Value) -> Option<T>,
    ) -> Option<Values> {
        let numbers: Vec<T> = items.iter().map(parse).collect::<Option<_>>()?;
        Some(Values {
            sample_type: sample_type.name().into(),
            numbers: Text(bytemuck::cast_slice(&numbers).to_vec()),
            strings: Vec::new(),
        })
    }
    let list = value.as_array();
    let items = list.map_or(std::slice::from_ref(value), Vec::as_slice);
    let strings: Option<Vec<Text>> = items
        .iter()
        .map(|item| item.as_str().map(Text::from))
        .collect();
    let texts = |strings: Vec<Text>| Values {
        strings,
        ..Values::default()
    };
    let values = strings
        .map(texts)
        .or_else(|| {
            numbers(SampleType::I32, items, |item| {
                i32::try_from(item.as_i64()?).ok()
            })
        })
        .or_else(|| numbers(SampleType::I64, items, Value::as_i64))
        .or_else(|| numbers(SampleType::F64, items, Value::as_f64));
    Attribute {
        name: name.into(),
        shape: Vec::from_iter(
            list.filter(|_| values.is_some())
                .map(|items| items.len() as u64),
        ),
        values: values.unwrap_or_else(|| texts(vec![value.to_string().into()])),
    }
}
