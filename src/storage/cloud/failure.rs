//! Says why a request has failed.
//!
//! The crate's messages quote the request's URL and the server's answer, and either may have a key or a signature.
//! So a message is made from the status and the error's code alone.

use std::error::Error;
use std::io::{self, ErrorKind};

use object_store::client::HttpError;

use crate::storage::url::without_secrets;

/// Finds the code in the XML with which all three clouds refuse a request.
pub fn error_code(answer: &str) -> Option<&str> {
    let code = answer.split_once("<Code>")?.1.split_once("</Code>")?.0;
    Some(code).filter(|code| code.len() < 64 && code.chars().all(char::is_alphanumeric))
}

/// Lists the causes of an error, the innermost last.
fn causes(error: &object_store::Error) -> Vec<&(dyn Error + 'static)> {
    std::iter::successors(error.source(), |&cause| cause.source()).collect()
}

/// Returns the words of the innermost cause. Unlike the others, they have no object's name before the server's answer.
fn last_words(error: &object_store::Error) -> String {
    causes(error)
        .last()
        .map(ToString::to_string)
        .unwrap_or_default()
}

/// The crate's type for a refusal is private, so the status is taken from its message.
pub fn status_of(error: &object_store::Error) -> Option<u16> {
    last_words(error)
        .split_once("status code: ")?
        .1
        .get(..3)?
        .parse()
        .ok()
}

/// The machine's metadata service was asked for keys, since no others are set, and there is no such service.
#[derive(Debug, thiserror::Error)]
#[error("there are no keys; set this cloud's credentials in its environment variables")]
pub struct NoKeys;

fn of_code(code: &str) -> Option<(ErrorKind, &'static str)> {
    use ErrorKind::{Other, PermissionDenied, QuotaExceeded};
    Some(match code {
        "NoSuchBucket" | "ContainerNotFound" => (Other, "the bucket does not exist"),
        "InvalidObjectState" | "BlobArchived" | "BlobBeingRehydrated" => (
            Other,
            "it is in cold storage, and must be restored from there before it can be read",
        ),
        "InvalidAccessKeyId"
        | "SignatureDoesNotMatch"
        | "AuthenticationFailed"
        | "InvalidToken"
        | "InvalidSecurity" => (
            PermissionDenied,
            "the server does not accept the keys; check these credentials",
        ),
        "ExpiredToken" | "TokenRefreshRequired" => {
            (PermissionDenied, "the credentials have expired")
        }
        "RequestTimeTooSkewed" => (PermissionDenied, "this computer's clock is wrong"),
        "PermanentRedirect"
        | "AuthorizationHeaderMalformed"
        | "IllegalLocationConstraintException" => (Other, OTHER_REGION),
        "BlobAlreadyExists" => of_status(412),
        "KeyTooLongError" => (Other, "its name is too long for a bucket"),
        "QuotaExceeded" => (QuotaExceeded, "the bucket is full"),
        _ => return None,
    })
}

pub const WRITTEN_MEANWHILE: &str = "another run has written it meanwhile";
const OTHER_REGION: &str = "the bucket is in another region; set AWS_REGION";

fn of_status(status: u16) -> (ErrorKind, &'static str) {
    match status {
        401 | 403 => (
            ErrorKind::PermissionDenied,
            "access is denied; check the keys or the signature, and their rights",
        ),
        404 | 410 => (ErrorKind::NotFound, "there is no such object"),
        304 | 412 => (ErrorKind::AlreadyExists, WRITTEN_MEANWHILE),
        405 | 501 => (
            ErrorKind::Unsupported,
            "the server cannot do what is needed",
        ),
        429 | 503 => (
            ErrorKind::Other,
            "the server was still too busy after every retry",
        ),
        507 => (ErrorKind::StorageFull, "the server is full"),
        500.. => (
            ErrorKind::Other,
            "the server still failed after every retry",
        ),
        _ => (ErrorKind::Other, "the server refused the request"),
    }
}

/// Describes a failure in which no server gave a status.
fn of_no_answer(error: &object_store::Error) -> io::Error {
    let causes = causes(error);
    if causes.iter().any(|cause| cause.is::<NoKeys>()) {
        return io::Error::new(ErrorKind::PermissionDenied, NoKeys);
    }
    let words = last_words(error);
    io::Error::other(match error {
        object_store::Error::InvalidPath { .. } => {
            "an object's name has a control character, or a part that is empty, `.` or `..`".into()
        }
        _ if words.contains("redirect without LOCATION") => OTHER_REGION.into(),
        _ if causes.iter().any(|cause| cause.is::<HttpError>()) => {
            format!("the server cannot be reached ({})", without_secrets(&words))
        }
        _ => "the server's answer makes no sense".into(),
    })
}

pub fn describe(error: object_store::Error) -> io::Error {
    let words = last_words(&error);
    let code = error_code(&words);
    let status = status_of(&error);
    let Some((kind, why)) = code.and_then(of_code).or(status.map(of_status)) else {
        return of_no_answer(&error);
    };
    let detail = code.map_or_else(
        || format!("status {}", status.unwrap_or_default()),
        str::to_owned,
    );
    io::Error::new(kind, format!("{why} ({detail})"))
}
