use crate::coap::{Code, Message, OptionNumber};

/// Why a message was not protected or not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    // What a peer can cause.
    #[error("the message has no OSCORE option")]
    NotProtected,
    #[error("the OSCORE message is malformed: {0}")]
    Malformed(#[from] Malformed),
    #[error("no security context matches the kid and the kid context")]
    UnknownContext,
    #[error("the Partial IV was seen before, or is too old to tell")]
    Replay,
    #[error("decryption failed")]
    Decryption,
    #[error("the decrypted content is not a CoAP message of the expected kind")]
    Plaintext,
    #[error("a notification answers a request that registered no observation")]
    UnexpectedNotification,
    #[error("KUDOS without forward secrecy is not allowed on this channel")]
    Downgrade,
    #[error("the keys have reached their age or their usage limit")]
    Expired,

    // What only this side can cause.
    #[error("the leased sender sequence numbers are used up")]
    LeaseExhausted,
    #[error("the security context has used its last sender sequence number")]
    SequenceExhausted,
    #[error("the message to protect already has an OSCORE option")]
    Nested,
    #[error(
        "the message to protect is empty, or is a request in place of a response or the reverse"
    )]
    WrongCode,
    #[error("the Proxy-Uri cannot be split into options")]
    ProxyUri,
    #[error("the message is too long for the AEAD algorithm")]
    TooLong,
    #[error("the security context cannot be derived: {0}")]
    Material(&'static str),
    #[error("the channel's state must be saved before another message leaves")]
    Unsaved,
    #[error("the stored state of the channel is damaged, or of an unknown version")]
    StoredState,
    #[error("the peer is not known to support KUDOS in a mode that this channel can run")]
    NoKeyUpdate,
    #[error("no unused Recipient ID can be offered")]
    NoIdUpdate,
}

/// What is wrong with the OSCORE option or the payload beside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("the option is repeated")]
    Repeated,
    #[error("a reserved bit or length is used")]
    Reserved,
    #[error("the option ends inside a field")]
    Truncated,
    #[error("the option has bytes that no flag announces")]
    Surplus,
    #[error("the option is longer than 255 bytes")]
    TooLong,
    #[error("a request lacks its kid or its Partial IV")]
    Incomplete,
    #[error("there is no ciphertext")]
    NoPayload,
    #[error("the Group Flag is set outside a group")]
    GroupFlag,
    #[error("the security context does not take part in KUDOS")]
    Kudos,
}

impl Error {
    /// The unprotected response to a request that failed this way (RFC 8613, sections 7.4 and 8.2).
    /// A response that fails is dropped, never answered.
    pub fn to_response(self) -> Message {
        let (code, text) = match self {
            Self::NotProtected => (Code::UNAUTHORIZED, "OSCORE required"),
            Self::Malformed(_) => (Code::BAD_OPTION, "Failed to decode COSE"),
            Self::UnknownContext | Self::SequenceExhausted | Self::Expired => {
                (Code::UNAUTHORIZED, "Security context not found")
            }
            Self::Downgrade => (Code::UNAUTHORIZED, "Forward secrecy required"),
            Self::Replay => (Code::UNAUTHORIZED, "Replay detected"),
            Self::Decryption => (Code::BAD_REQUEST, "Decryption failed"),
            Self::Plaintext | Self::UnexpectedNotification => {
                (Code::BAD_REQUEST, "Malformed plaintext")
            }
            Self::LeaseExhausted | Self::Unsaved => (Code::SERVICE_UNAVAILABLE, ""),
            Self::Nested
            | Self::WrongCode
            | Self::ProxyUri
            | Self::TooLong
            | Self::Material(_)
            | Self::StoredState
            | Self::NoKeyUpdate
            | Self::NoIdUpdate => (Code::INTERNAL_SERVER_ERROR, ""),
        };
        let mut response = Message::diagnostic(code, text);
        // No later request can hit this response in a cache (section 4.1.3.1).
        response.options.set_uint(OptionNumber::MAX_AGE, 0);
        response
    }
}
