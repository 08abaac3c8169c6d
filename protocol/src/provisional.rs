//! Every number that IANA has not fixed. When a registry assigns one, it changes here alone.

// ACE Groupcomm Parameters, as draft-ietf-ace-key-groupcomm-oscore-21 suggests them.
pub const GROUPCOMM_GROUP_SENDER_ID: i64 = 21;
pub const GROUPCOMM_ECDH_INFO: i64 = 31;
pub const GROUPCOMM_KDC_DH_CREDS: i64 = 32;
pub const GROUPCOMM_SIGN_ENC_KEY: i64 = 33;
pub const GROUPCOMM_STALE_NODE_IDS: i64 = 34;

/// The `gkty` of a Group_OSCORE_Input_Material object.
pub const KEY_TYPE_GROUP_OSCORE: i64 = 1;
/// The `ace_groupcomm_profile` called `coap_group_oscore_app`.
pub const PROFILE_GROUP_OSCORE: i64 = 1;

// OSCORE Security Context Parameters, from the same draft.
pub const CONTEXT_GROUP_SENDER_ID: i64 = 7;
pub const CONTEXT_CRED_FMT: i64 = 8;
pub const CONTEXT_GP_ENC_ALG: i64 = 9;
pub const CONTEXT_SIGN_ALG: i64 = 10;
pub const CONTEXT_SIGN_PARAMS: i64 = 11;
pub const CONTEXT_ECDH_ALG: i64 = 12;
pub const CONTEXT_ECDH_PARAMS: i64 = 13;

// ACE Groupcomm Errors, from the same draft.
pub const ERROR_NO_SIGNATURES: i64 = 7;
pub const ERROR_VERIFIERS_ONLY: i64 = 8;
pub const ERROR_GROUP_INACTIVE: i64 = 9;

/// The EDHOC EAD label of KUDOS_EAD. draft-ietf-core-oscore-key-update suggests none.
pub const EAD_KUDOS: i64 = 65000;

// CoAP options, as draft-ietf-core-oscore-id-update suggests them.
pub const OPTION_RECIPIENT_ID: u16 = 24;
pub const OPTION_RECIPIENT_ID_ACK: u16 = 32;

// OAuth parameters at `/authz-info`: as the draft suggests, and as RISE's ace-java sends them.
pub const OAUTH_ECDH_INFO: i64 = 47;
pub const OAUTH_KDC_DH_CREDS: i64 = 48;
pub const OAUTH_ECDH_INFO_RISE: i64 = 92;
pub const OAUTH_KDC_DH_CREDS_RISE: i64 = 93;

/// The tag of an extended scope: TN(295), for the draft's Content-Format (RFC 9277, section 4.3).
pub const TAG_GROUP_OSCORE_SCOPE: u64 = 0x6374_0229;

// Keyfold's key hierarchy (docs/multicast-rekeying.md), in the private-use ranges of RFC 9594.
/// The Join Request parameter that lists the rekeying schemes which the member can follow.
pub const GROUPCOMM_REKEYING_SCHEMES: i64 = -65537;
/// The `rekeying_scheme` of the key hierarchy.
pub const REKEYING_SCHEME_KEY_HIERARCHY: i64 = -65537;

/// The Content-Format `application/oscon`, as the OSCOAP draft asked for it.
pub const CONTENT_FORMAT_OSCON: u16 = 70;
