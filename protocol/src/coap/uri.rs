//! CoAP URIs, and their form as options (RFC 7252, section 6).

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::{self, Write};
use core::net::{IpAddr, Ipv6Addr};

use super::{OptionNumber, Options};

/// The longest value of Uri-Host, Uri-Path and Uri-Query.
const MAX_PART_LEN: usize = 255;

// What each part may hold without percent-encoding, besides letters and digits.
const ZONE: &str = "-._~";
const NAME: &str = "-._~!$&'()*+,;=";
const SEGMENT: &str = "-._~!$&'()*+,;=:@";
const ARGUMENT: &str = "-._~!$'()*+,;=:@/?";

/// An absolute URI, with percent-encoding and dot segments resolved.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Uri {
    /// In lower case. Any scheme is accepted, because a Proxy-Uri may name any.
    pub scheme: String,
    pub host: Host,
    /// The port, if the URI states one.
    pub port: Option<u16>,
    pub path: Vec<String>,
    pub query: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Host {
    /// A registered name, in lower case.
    Name(String),
    /// An address. Only IPv6 has zones (RFC 6874).
    Ip { address: IpAddr, zone: Option<String> },
}

/// Why text is not a URI that CoAP can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UriError {
    #[error("the URI does not start with a scheme, such as coap://")]
    Scheme,
    #[error("the URI's host is missing or malformed")]
    Host,
    #[error("the URI's port is not a number from 0 to 65535")]
    Port,
    #[error("a CoAP URI cannot have a fragment")]
    Fragment,
    #[error("the URI has a character that must be percent-encoded")]
    Character,
    #[error("the URI has percent-encoding that is malformed or is not UTF-8")]
    Encoding,
    #[error("the host, a path segment or a query argument is longer than 255 bytes")]
    TooLong,
}

impl Uri {
    pub fn parse(text: &str) -> Result<Self, UriError> {
        let (scheme, rest) = text.split_once("://").ok_or(UriError::Scheme)?;
        if !scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            || !scheme.bytes().all(|byte| is_plain(byte, "+-."))
        {
            return Err(UriError::Scheme);
        }
        if rest.contains('#') {
            return Err(UriError::Fragment);
        }
        let (rest, query) = rest.split_once('?').map_or((rest, None), |(r, q)| (r, Some(q)));
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        let (host, port) = match authority.rsplit_once(':') {
            Some(parts) if !authority.ends_with(']') => parts,
            _ => (authority, ""),
        };
        let arguments = query.into_iter().flat_map(|query| query.split('&'));
        Ok(Self {
            scheme: scheme.to_ascii_lowercase(),
            host: Host::parse(host)?,
            port: parse_port(port)?,
            path: parse_path(path)?,
            query: arguments.map(|a| decode(a, ARGUMENT)).collect::<Result<_, _>>()?,
        })
    }

    /// The URI of a request that was sent to `address` and `port` (section 6.5).
    pub fn from_options(options: &Options, address: IpAddr, port: u16) -> Result<Self, UriError> {
        let texts = |number| {
            let values = options.all(number).map(|v| str::from_utf8(v).map(String::from));
            values.collect::<Result<Vec<_>, _>>().map_err(|_| UriError::Encoding)
        };
        let host = match texts(OptionNumber::URI_HOST)?.first() {
            Some(host) if host.starts_with('[') => Host::parse(host)?,
            Some(host) => Host::named(host)?,
            None => Host::Ip { address, zone: None },
        };
        let port = options.uint(OptionNumber::URI_PORT).map_or(Ok(port), u16::try_from);
        let port = port.map_err(|_| UriError::Port)?;
        let scheme = texts(OptionNumber::PROXY_SCHEME)?.pop().unwrap_or_else(|| "coap".into());
        Ok(Self {
            port: Some(port).filter(|_| default_port(&scheme) != Some(port)),
            scheme,
            host,
            path: texts(OptionNumber::URI_PATH)?,
            query: texts(OptionNumber::URI_QUERY)?,
        })
    }

    /// The options of a request that goes straight to this URI's host and port (section 6.4).
    pub fn to_options(&self) -> Options {
        let mut options = Options::default();
        if let Host::Name(name) = &self.host {
            options.add(OptionNumber::URI_HOST, name.as_str());
        }
        self.path.iter().for_each(|s| options.add(OptionNumber::URI_PATH, s.as_str()));
        self.query.iter().for_each(|a| options.add(OptionNumber::URI_QUERY, a.as_str()));
        options
    }

    /// The stated port, or else that of the scheme if it is a known one.
    pub fn port_or_default(&self) -> Option<u16> {
        self.port.or_else(|| default_port(&self.scheme))
    }
}

/// An empty path is written as nothing, which is how OSCORE wants a Proxy-Uri (RFC 8613, 4.1.3.3).
impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", self.scheme, self.host)?;
        if let Some(port) = self.port {
            write!(f, ":{port}")?;
        }
        for segment in &self.path {
            write!(f, "/{}", Encoded::segment(segment))?;
        }
        for (index, argument) in self.query.iter().enumerate() {
            write!(f, "{}{}", if index == 0 { '?' } else { '&' }, Encoded(argument, ARGUMENT))?;
        }
        Ok(())
    }
}

impl Host {
    fn parse(text: &str) -> Result<Self, UriError> {
        let Some(literal) = text.strip_prefix('[') else {
            return Self::named(&decode(text, NAME)?);
        };
        let literal = literal.strip_suffix(']').ok_or(UriError::Host)?;
        let (address, zone) = match literal.split_once('%') {
            // People paste `%eth0` from other tools where RFC 6874 asks for `%25eth0`.
            Some((address, zone)) => {
                let escaped = zone.strip_prefix("25").filter(|zone| !zone.is_empty());
                (address, Some(decode(escaped.unwrap_or(zone), ZONE)?))
            }
            None => (literal, None),
        };
        match address.parse::<Ipv6Addr>() {
            Ok(ip) if zone.as_deref() != Some("") => Ok(Self::Ip { address: ip.into(), zone }),
            _ => Err(UriError::Host),
        }
    }

    fn named(name: &str) -> Result<Self, UriError> {
        match name.parse() {
            Ok(address) => Ok(Self::Ip { address, zone: None }),
            Err(_) if name.is_empty() => Err(UriError::Host),
            Err(_) => Ok(Self::Name(name.to_ascii_lowercase())),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => Encoded(name, NAME).fmt(f),
            Self::Ip { address: IpAddr::V4(address), .. } => address.fmt(f),
            Self::Ip { address, zone: None } => write!(f, "[{address}]"),
            Self::Ip { address, zone: Some(z) } => write!(f, "[{address}%25{}]", Encoded(z, ZONE)),
        }
    }
}

/// Text, and the punctuation that is written without percent-encoding.
pub(super) struct Encoded<'a>(&'a str, &'static str);

impl<'a> Encoded<'a> {
    pub(super) fn segment(text: &'a str) -> Self {
        Self(text, SEGMENT)
    }
}

impl fmt::Display for Encoded<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.bytes().try_for_each(|byte| match is_plain(byte, self.1) {
            true => f.write_char(byte.into()),
            false => write!(f, "%{byte:02X}"),
        })
    }
}

fn default_port(scheme: &str) -> Option<u16> {
    match scheme {
        "coap" => Some(5683),
        "coaps" => Some(5684),
        "http" => Some(80),
        "https" => Some(443),
        _ => None,
    }
}

fn parse_port(text: &str) -> Result<Option<u16>, UriError> {
    match text.parse() {
        Ok(port) if !text.starts_with('+') => Ok(Some(port)),
        _ if text.is_empty() => Ok(None),
        _ => Err(UriError::Port),
    }
}

/// Splits a path that has lost its leading slash, and removes dot segments (RFC 3986, 5.2.4).
fn parse_path(text: &str) -> Result<Vec<String>, UriError> {
    let mut path = Vec::new();
    let mut segments = text.split('/').peekable();
    while let Some(segment) = segments.next() {
        let segment = decode(segment, SEGMENT)?;
        if segment == ".." {
            path.pop();
        }
        if segment != "." && segment != ".." {
            path.push(segment);
        } else if segments.peek().is_none() {
            path.push(String::new());
        }
    }
    if path == [""] {
        path.clear();
    }
    Ok(path)
}

fn decode(text: &str, punctuation: &str) -> Result<String, UriError> {
    let mut decoded = Vec::new();
    let mut bytes = text.bytes();
    while let Some(byte) = bytes.next() {
        let mut digit = || bytes.next().and_then(|byte| char::from(byte).to_digit(16));
        decoded.push(match byte {
            b'%' => {
                digit().zip(digit()).map(|(a, b)| (a << 4 | b) as u8).ok_or(UriError::Encoding)?
            }
            _ if is_plain(byte, punctuation) => byte,
            _ => return Err(UriError::Character),
        });
    }
    if decoded.len() > MAX_PART_LEN {
        return Err(UriError::TooLong);
    }
    str::from_utf8(&decoded).map(ToString::to_string).map_err(|_| UriError::Encoding)
}

fn is_plain(byte: u8, punctuation: &str) -> bool {
    byte.is_ascii_alphanumeric() || punctuation.as_bytes().contains(&byte)
}
