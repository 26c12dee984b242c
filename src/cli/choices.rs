//! The options that take one of a few words. They mirror the library's enums, so that those need
//! not depend on clap.

use clap::ValueEnum;

use crate::base::{Coder, Device, Effort, Filter, Method};
use crate::store::keep::Keep;

/// The first variant is the default.
macro_rules! choices {
    ($(
        $name:ident => $target:ident { $first:ident $(, $(#[$meta:meta])* $variant:ident)* }
    )*) => {$(
        #[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
        pub enum $name {
            #[default]
            $first,
            $($(#[$meta])* $variant,)*
        }

        impl From<$name> for $target {
            fn from(choice: $name) -> Self {
                match choice {
                    $name::$first => Self::$first,
                    $($name::$variant => Self::$variant,)*
                }
            }
        }
    )*};
}

choices! {
    KeepChoice => Keep { Auto, File, Samples }
    MethodChoice => Method { Auto, Hgi, Dct }
    EffortChoice => Effort { Default, Fast, Max }
    CoderChoice => Coder { Auto, TwoStream, #[value(name = "zscan")] ZScan }
    FilterChoice => Filter { Auto, None, Pre, Post, Both }
}

/// The value of an option that is on or off.
#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Switch {
    #[default]
    On,
    Off,
}

/// The value of `--entropy`.
#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum EntropyChoice {
    #[default]
    Gpu,
    Cpu,
}

/// A kind of device, and perhaps one adapter.
#[derive(Clone)]
pub struct DeviceChoice {
    pub device: Device,
    pub adapter: Option<String>,
}

impl DeviceChoice {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let (kind, adapter) = text
            .split_once(':')
            .map_or((text, None), |(kind, name)| (kind, Some(name)));
        let device = match (kind, adapter) {
            (_, Some("")) => {
                return Err("an adapter's number or PCI address must follow the colon");
            }
            ("auto", _) => Device::Auto,
            ("gpu", _) => Device::Gpu,
            ("cpu", None) => Device::Cpu,
            _ => {
                return Err(
                    "the possible values are auto, cpu, gpu, and auto:N or gpu:N for one adapter",
                );
            }
        };
        Ok(Self {
            device,
            adapter: adapter.map(String::from),
        })
    }
}

/// Returns the word for a choice, unless it is the default.
pub fn unusual<T: ValueEnum + Default + PartialEq>(choice: T) -> Option<String> {
    let word = choice.to_possible_value()?;
    (choice != T::default()).then(|| word.get_name().to_owned())
}
