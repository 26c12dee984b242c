//! What every record of the metadata has in common.

pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Declares structs that may gain fields, and that store only those which are not at their default.
macro_rules! records {
    ($(
        $(#[$doc:meta])*
        $name:ident { $($(#[$meta:meta])* $visibility:vis $field:ident: $type:ty,)* }
    )*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        pub struct $name {$(
            $(#[$meta])*
            #[serde(skip_serializing_if = "super::record::is_default")]
            $visibility $field: $type,
        )*}
    )*};
}
pub(super) use records;
