use alloc::vec::Vec;

use super::{Code, OptionNumber, Options};

/// A request or a response, apart from how it travels.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Message {
    pub code: Code,
    pub options: Options,
    pub payload: Vec<u8>,
}

impl Message {
    pub fn new(code: Code) -> Self {
        Self { code, ..Self::default() }
    }

    /// A request for the resource with these path segments.
    pub fn request(method: Code, path: &[&str]) -> Self {
        let mut request = Self::new(method);
        for segment in path {
            request.options.add(OptionNumber::URI_PATH, *segment);
        }
        request
    }

    /// An error response with a diagnostic payload (RFC 7252, section 5.5.2).
    pub fn diagnostic(code: Code, text: &str) -> Self {
        Self { payload: text.into(), ..Self::new(code) }
    }

    #[must_use]
    pub fn with_body(mut self, format: ContentFormat, payload: Vec<u8>) -> Self {
        self.options.set_uint(OptionNumber::CONTENT_FORMAT, format.0.into());
        self.payload = payload;
        self
    }

    /// The Uri-Path segments, or `None` if one is not UTF-8.
    pub fn path(&self) -> Option<Vec<&str>> {
        self.options.all(OptionNumber::URI_PATH).map(|s| str::from_utf8(s).ok()).collect()
    }

    pub fn content_format(&self) -> Option<ContentFormat> {
        self.options.uint(OptionNumber::CONTENT_FORMAT)?.try_into().ok().map(ContentFormat)
    }
}

/// Shows only the length of the payload, which may hold keys (invariant 7).
impl core::fmt::Debug for Message {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "Message({}, {:?}, {} bytes)", self.code, self.options, self.payload.len())
    }
}

/// A value of the Content-Format and Accept options.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ContentFormat(pub u16);

impl ContentFormat {
    pub const TEXT: Self = Self(0);
    pub const ACE_CBOR: Self = Self(19);
    pub const LINK_FORMAT: Self = Self(40);
    pub const CBOR: Self = Self(60);
    pub const EDHOC: Self = Self(64);
    pub const CID_EDHOC: Self = Self(65);
    pub const PROBLEM_DETAILS: Self = Self(257);
    pub const ACE_GROUPCOMM: Self = Self(261);
}
