/// When a certificate is valid, in seconds since 1970. Both ends are included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Validity {
    pub not_before: u64,
    pub not_after: u64,
}

impl Validity {
    /// The `not_after` of a certificate that does not expire (RFC 5280, section 4.1.2.5).
    pub const NO_EXPIRY: u64 = 253_402_300_799;
}
