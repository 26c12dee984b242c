//! What hsc adds to each HTTP request of `object_store`: more retries, and a condition on multipart uploads.

use http::header::{AUTHORIZATION, CONTENT_LENGTH, HeaderName, HeaderValue};
use http::{Method, StatusCode, Uri};
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use percent_encoding::percent_decode_str;

use super::failure::{NoKeys, error_code};

tokio::task_local! {
    /// The header that makes the last request of a multipart upload to S3 conditional. The crate has no way to set it.
    pub static COMPLETES_IF: Option<(HeaderName, HeaderValue)>;
}

/// A longer answer is passed on as it arrives.
const MAX_BUFFERED: u64 = 64 << 20;

/// The refusals that another attempt mends: a body that was changed on its way, one that stalled, and two writes at once.
const PASSING: [&str; 4] = [
    "XAmzContentSHA256Mismatch",
    "BadDigest",
    "RequestTimeout",
    "ConditionalRequestConflict",
];

/// The paths at which each cloud's machines get their keys.
const METADATA_PATHS: [&str; 3] = [
    "/latest/api/token",
    "/computeMetadata/v1/",
    "/metadata/identity/",
];

#[derive(Clone, Debug, Default)]
pub struct Connector {
    /// A web address as the user typed it. A signature may depend on how its path is spelled.
    pub typed: Option<Uri>,
    /// The user and password of that address.
    pub authorization: Option<HeaderValue>,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Transport {
            inner: ReqwestConnector::default().connect(options)?,
            settings: self.clone(),
        }))
    }
}

#[derive(Debug)]
struct Transport {
    inner: HttpClient,
    settings: Connector,
}

impl Transport {
    fn prepare(&self, request: &mut HttpRequest) {
        let is_same = |typed: &&Uri| {
            percent_decode_str(typed.path()).eq(percent_decode_str(request.uri().path()))
        };
        if let Some(typed) = self.settings.typed.as_ref().filter(is_same) {
            *request.uri_mut() = typed.clone();
        }
        if let Some(authorization) = &self.settings.authorization {
            request
                .headers_mut()
                .insert(AUTHORIZATION, authorization.clone());
        }
        let completes = request.method() == Method::POST
            && request
                .uri()
                .query()
                .is_some_and(|query| query.starts_with("uploadId="));
        if completes && let Ok(Some((name, value))) = COMPLETES_IF.try_with(Clone::clone) {
            request.headers_mut().insert(name, value);
        }
    }

    /// Reads the whole answer, so that a connection which drops during a listing fails the request itself.
    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let response = self.inner.execute(request).await?;
        let len = response.headers().get(CONTENT_LENGTH);
        let len = len.and_then(|len| len.to_str().ok()?.parse::<u64>().ok());
        if len.is_some_and(|len| len > MAX_BUFFERED) {
            return Ok(response);
        }
        let (mut head, body) = response.into_parts();
        let body = body.bytes().await?;
        if head.status.is_client_error()
            && error_code(&String::from_utf8_lossy(&body))
                .is_some_and(|code| PASSING.contains(&code))
        {
            head.status = StatusCode::SERVICE_UNAVAILABLE;
        }
        Ok(HttpResponse::from_parts(head, body.into()))
    }
}

#[async_trait::async_trait]
impl HttpService for Transport {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        self.prepare(&mut request);
        let asks_for_keys = METADATA_PATHS
            .iter()
            .any(|path| request.uri().path().starts_with(path));
        self.send(request)
            .await
            .map_err(|error| match asks_for_keys {
                // This is no cloud's machine, so there is nothing to wait for.
                true => HttpError::new(HttpErrorKind::Unknown, NoKeys),
                // The crate retries every error of this kind. That is safe, since `upload.rs` knows its own write when it meets it again.
                false => HttpError::new(HttpErrorKind::Request, error),
            })
    }
}
