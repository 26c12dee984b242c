//! The parts of a URL, and how its secrets are kept out of every path and message.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use percent_encoding::percent_decode_str;

use crate::base::{InFile, Result, invalid, unsupported};

/// The kinds of server.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Service {
    S3,
    Google,
    Azure,
    /// It is only read.
    Web,
}

const SCHEMES: [(&str, Service); 5] = [
    ("s3://", Service::S3),
    ("gs://", Service::Google),
    ("az://", Service::Azure),
    ("https://", Service::Web),
    ("http://", Service::Web),
];

pub fn service_of(path: &Path) -> Option<Service> {
    let bytes = path.as_os_str().as_encoded_bytes();
    let mut schemes = SCHEMES.iter();
    let found = schemes.find(|(scheme, _)| bytes.starts_with(scheme.as_bytes()));
    found.map(|&(_, service)| service)
}

pub fn is_url(path: &Path) -> bool {
    service_of(path).is_some()
}

/// A URL, such as `s3://bucket/a/b.hsc`.
pub struct Address<'a> {
    pub service: Service,
    /// `s3://bucket`.
    pub origin: &'a str,
    /// `bucket`.
    pub host: &'a str,
    /// `a/b.hsc`, with no slash at either end.
    pub key: &'a str,
}

/// Whether an object's name may have these bytes.
pub fn is_fit_for_key(name: &[u8]) -> bool {
    str::from_utf8(name).is_ok() && !name.iter().any(u8::is_ascii_control)
}

impl<'a> Address<'a> {
    pub fn of(path: &'a Path) -> Result<Self> {
        let text = path.to_str().filter(|text| is_fit_for_key(text.as_bytes()));
        let parts = text.and_then(|text| text.split_once("://"));
        let (Some(text), Some((scheme, rest)), Some(service)) = (text, parts, service_of(path))
        else {
            return invalid("a URL must be UTF-8, with no control characters").in_file(path);
        };
        let (host, key) = rest.split_once('/').unwrap_or((rest, ""));
        Ok(Self {
            service,
            origin: &text[..scheme.len() + "://".len() + host.len()],
            host,
            key: key.trim_end_matches('/'),
        })
    }
}

/// The web addresses that the user has given: each as a path, and as it was typed.
static TYPED: Mutex<Vec<(PathBuf, String)>> = Mutex::new(Vec::new());

/// Checks a path from the command line that names an archive or a folder. A web address loses its
/// query and its password, which [`as_typed`] still has for the requests.
pub fn accept(path: &mut PathBuf) -> Result<()> {
    if !is_url(path) {
        return Ok(());
    }
    if !cfg!(feature = "cloud") {
        return unsupported("this hsc was built without its `cloud` feature, and so takes no URL");
    }
    let typed = path.to_string_lossy().into_owned();
    let Address { service, host, .. } = Address::of(path)?;
    let is_name = |letter: char| letter.is_ascii_alphanumeric() || "._-".contains(letter);
    if service != Service::Web {
        return match !host.is_empty() && host.chars().all(is_name) {
            true => Ok(()),
            false => {
                invalid("the URL must start with a bucket's name; keys go in environment variables")
            }
        };
    }
    let public = without_secrets(&typed.replace(' ', "%20"));
    let decoded = percent_decode_str(&public).decode_utf8_lossy();
    *path = decoded.into_owned().into();
    let mut all = TYPED.lock().unwrap_or_else(PoisonError::into_inner);
    all.push((path.clone(), typed));
    Ok(())
}

/// Returns the address that the user typed for this path, or for the nearest folder above it.
pub fn as_typed(path: &Path) -> Option<String> {
    let all = TYPED.lock().unwrap_or_else(PoisonError::into_inner);
    let above = all.iter().filter(|(own, _)| path.starts_with(own));
    let nearest = above.max_by_key(|(own, _)| own.as_os_str().len());
    nearest.map(|(_, typed)| typed.clone())
}

/// Takes the user and password out of each URL in a text, and the query out of each web address.
pub fn without_secrets(text: &str) -> String {
    let mut public = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("://") {
        let is_end = |letter: char| letter.is_whitespace() || "\"'`".contains(letter);
        let len = after.find(is_end).unwrap_or(after.len());
        // The punctuation of a sentence is not part of it.
        let mut url = after[..len].trim_end_matches([':', ';', ',']);
        rest = &after[url.len()..];
        let is_web = before.ends_with("http") || before.ends_with("https");
        if is_web {
            url = url.split('?').next().unwrap_or(url);
        }
        let host = url.split('/').next().unwrap_or(url);
        // A bucket has no port, so a colon starts a secret key, and that may have slashes.
        let searched = if !is_web && host.contains(':') {
            url
        } else {
            host
        };
        public.extend([
            before,
            "://",
            &url[searched.rfind('@').map_or(0, |at| at + 1)..],
        ]);
    }
    public + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_leave_a_text_and_the_rest_stays() {
        for (text, public) in [
            (
                "https://h/x.hsc?sig=a%2F&b=c: denied",
                "https://h/x.hsc: denied",
            ),
            (
                "see '/vsicurl/http://u:p@h:80/x?k=v'",
                "see '/vsicurl/http://h:80/x'",
            ),
            (
                "s3://ID:se/cret@bucket/x, az://c/y",
                "s3://bucket/x, az://c/y",
            ),
        ] {
            assert_eq!(without_secrets(text), public);
        }
        for text in [
            "s3://b/what?.hsc",
            "gs://b/a@b:c",
            "http://h:1/a@b",
            "why? ://",
            "é://é",
        ] {
            assert_eq!(without_secrets(text), text);
        }
    }
}
