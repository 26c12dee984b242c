//! Storage in a bucket or on a web server, through the `object_store` crate. No other code uses the network.

mod bucket;
mod cache;
mod connect;
mod download;
mod failure;
mod object;
mod transport;
mod upload;

pub use self::object::ObjectPath;
