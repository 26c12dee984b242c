//! Makes the client for a bucket, from each cloud's usual environment variables.

use std::env;
use std::path::Path;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderValue;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::http::HttpBuilder;
use object_store::{BackoffConfig, ClientConfigKey, ObjectStore, RetryConfig};
use percent_encoding::percent_decode_str;
use url::Url;

use super::failure::NoKeys;
use super::transport::Connector;
use crate::base::{Error, Result, invalid};
use crate::storage::url::{Address, Service, as_typed};

/// The longest that one request may take. A part of an upload needs this long at about 1 Mbit/s.
const TIMEOUT: &str = "300s";
const RETRIES: usize = 12;

/// The pauses grow at random, and add up to between some seconds and two minutes.
fn retries() -> Result<RetryConfig> {
    let max_retries = match env::var("HSC_RETRIES").map(|count| count.parse()) {
        Ok(Err(_)) => return invalid("HSC_RETRIES must be a whole number"),
        Ok(Ok(count)) => count,
        Err(_) => RETRIES,
    };
    Ok(RetryConfig {
        backoff: BackoffConfig {
            base: 3.0,
            ..BackoffConfig::default()
        },
        max_retries,
        retry_timeout: Duration::from_secs(3600),
    })
}

fn timeout(prefix: &str) -> String {
    env::var(format!("{prefix}_TIMEOUT")).unwrap_or(TIMEOUT.into())
}

/// The crate's own words may quote a variable's value, so only the variables are named.
fn refused(error: object_store::Error, variables: &str) -> Error {
    let is_missing = error.to_string().to_lowercase().contains("missing")
        || error.to_string().contains("must be specified");
    let what = if is_missing {
        "are incomplete"
    } else {
        "cannot be used"
    };
    Error::Invalid(format!(
        "the settings for this cloud {what}; check {variables}"
    ))
}

/// Refuses the values that cannot go into a header, such as a key that was pasted with its line break.
fn check_variables(prefix: &str) -> Result<()> {
    let endings = ["KEY_ID", "ACCESS_KEY", "TOKEN", "REGION", "ACCOUNT_NAME"];
    for (name, value) in env::vars_os() {
        let name = name.to_string_lossy();
        let is_used = name.starts_with(prefix) && endings.iter().any(|end| name.ends_with(end));
        if is_used && !value.as_encoded_bytes().iter().all(u8::is_ascii_graphic) {
            return invalid(format!(
                "{name} has a space, a line break or a character that is not ASCII"
            ));
        }
    }
    Ok(())
}

fn check_endpoint(endpoint: Option<String>, prefix: &str) -> Result<()> {
    let Some(endpoint) = endpoint else {
        return Ok(());
    };
    let uri = endpoint
        .parse::<http::Uri>()
        .ok()
        .filter(|_| Url::parse(&endpoint).is_ok());
    match uri.as_ref().and_then(http::Uri::scheme_str) {
        Some("https") => Ok(()),
        Some("http") if env::var_os(format!("{prefix}_ALLOW_HTTP")).is_some() => Ok(()),
        Some("http") => invalid(format!(
            "the endpoint is not encrypted; {prefix}_ALLOW_HTTP=true allows that"
        )),
        _ => invalid(format!(
            "the endpoint in the {prefix} variables must be a URL that starts with https://"
        )),
    }
}

fn s3(bucket: &str) -> Result<Box<dyn ObjectStore>> {
    use AmazonS3ConfigKey::*;
    check_variables("AWS_")?;
    let builder = AmazonS3Builder::from_env();
    let value = |key: AmazonS3ConfigKey| builder.get_config_value(&key);
    check_endpoint(value(S3Endpoint).or(value(Endpoint)), "AWS")?;
    // The crate would ask the machine's metadata service for keys, though this variable forbids it.
    let is_true =
        |value: Option<String>| value.is_some_and(|value| value.eq_ignore_ascii_case("true"));
    let sources = [
        AccessKeyId,
        WebIdentityTokenFile,
        ContainerCredentialsRelativeUri,
        ContainerCredentialsFullUri,
    ];
    let has_keys =
        sources.into_iter().any(|key| value(key).is_some()) || is_true(value(SkipSignature));
    if !has_keys && is_true(env::var("AWS_EC2_METADATA_DISABLED").ok()) {
        return invalid(NoKeys.to_string());
    }
    let built = builder
        .with_bucket_name(bucket)
        .with_config(Client(ClientConfigKey::Timeout), timeout("AWS"))
        .with_retry(retries()?)
        .with_http_connector(Connector::default())
        .build();
    let variables = "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and the other AWS variables";
    Ok(Box::new(built.map_err(|error| refused(error, variables))?))
}

fn google(bucket: &str) -> Result<Box<dyn ObjectStore>> {
    check_variables("GOOGLE_")?;
    let builder = GoogleCloudStorageBuilder::from_env();
    check_endpoint(
        builder.get_config_value(&GoogleConfigKey::BaseUrl),
        "GOOGLE",
    )?;
    let built = builder
        .with_bucket_name(bucket)
        .with_config(
            GoogleConfigKey::Client(ClientConfigKey::Timeout),
            timeout("GOOGLE"),
        )
        .with_retry(retries()?)
        .with_http_connector(Connector::default())
        .build();
    let variables = "GOOGLE_APPLICATION_CREDENTIALS and the other GOOGLE variables";
    Ok(Box::new(built.map_err(|error| refused(error, variables))?))
}

fn azure(container: &str) -> Result<Box<dyn ObjectStore>> {
    check_variables("AZURE_STORAGE_")?;
    let mut builder = MicrosoftAzureBuilder::from_env();
    // These are the names that Azure's own command line uses.
    for (name, key) in [
        ("AZURE_STORAGE_ACCOUNT", AzureConfigKey::AccountName),
        ("AZURE_STORAGE_KEY", AzureConfigKey::AccessKey),
    ] {
        if let (Ok(value), None) = (env::var(name), builder.get_config_value(&key)) {
            builder = builder.with_config(key, value.trim());
        }
    }
    check_endpoint(builder.get_config_value(&AzureConfigKey::Endpoint), "AZURE")?;
    let built = builder
        .with_container_name(container)
        .with_config(
            AzureConfigKey::Client(ClientConfigKey::Timeout),
            timeout("AZURE"),
        )
        .with_retry(retries()?)
        .with_http_connector(Connector::default())
        .build();
    let variables =
        "AZURE_STORAGE_ACCOUNT_NAME, AZURE_STORAGE_ACCOUNT_KEY and the other AZURE variables";
    Ok(Box::new(built.map_err(|error| refused(error, variables))?))
}

/// Moves an address's user and password into the header of HTTP's basic authentication.
fn take_password(url: &mut Url) -> Option<HeaderValue> {
    let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    url.set_username("").and(url.set_password(None)).ok()?;
    let encoded = STANDARD.encode(Vec::from_iter(percent_decode_str(&pair)));
    HeaderValue::try_from(format!("Basic {encoded}"))
        .ok()
        .filter(|_| pair != ":")
}

/// Every request has the query and the password of the address that was typed.
fn web(origin: &str, typed: Option<String>) -> Result<Box<dyn ObjectStore>> {
    let wrong = || Error::Invalid("this is not a valid web address".into());
    let mut url = Url::parse(typed.as_deref().unwrap_or(origin)).map_err(|_| wrong())?;
    url.set_fragment(None);
    let authorization = take_password(&mut url);
    let typed = url.as_str().parse().map_err(|_| wrong())?;
    url.set_path("");
    let built = HttpBuilder::new()
        .with_config(
            ClientConfigKey::AllowHttp,
            (url.scheme() == "http").to_string(),
        )
        .with_config(ClientConfigKey::Timeout, TIMEOUT)
        .with_url(url)
        .with_retry(retries()?)
        .with_http_connector(Connector {
            typed: Some(typed),
            authorization,
        })
        .build();
    Ok(Box::new(built.map_err(|_| wrong())?))
}

/// This makes no request yet.
pub fn connect(path: &Path) -> Result<Box<dyn ObjectStore>> {
    let address = Address::of(path)?;
    match address.service {
        Service::S3 => s3(address.host),
        Service::Google => google(address.host),
        Service::Azure => azure(address.host),
        Service::Web => web(address.origin, as_typed(path)),
    }
}
