//! The keys of ACE's maps, by registry.

use crate::provisional;
use crate::wire::{Decoded, Item, Label, Map};

impl<'a> Map<'a> {
    /// Reads an `application/ace-groupcomm+cbor` payload.
    pub(super) fn payload(payload: &'a [u8]) -> Decoded<Self> {
        Item::new("payload", payload)?.map(groupcomm::ALL)
    }
}

macro_rules! registry {
    ($(#[$doc:meta])* $module:ident { $($constant:ident = $key:expr, $name:literal;)* }) => {
        $(#[$doc])*
        pub(crate) mod $module {
            use super::*;
            $(pub(crate) const $constant: Label = Label($key, $name);)*
            pub(crate) const ALL: &[Label] = &[$($constant,)*];
        }
    };
}

registry! {
    /// ACE Groupcomm Parameters (RFC 9594, section 8, and the profile).
    groupcomm {
        GID = 0, "gid";
        GNAME = 1, "gname";
        GURI = 2, "guri";
        SCOPE = 3, "scope";
        GET_CREDS = 4, "get_creds";
        CLIENT_CRED = 5, "client_cred";
        CNONCE = 6, "cnonce";
        GKTY = 7, "gkty";
        KEY = 8, "key";
        NUM = 9, "num";
        PROFILE = 10, "ace_groupcomm_profile";
        EXP = 11, "exp";
        EXI = 12, "exi";
        CREDS = 13, "creds";
        PEER_ROLES = 14, "peer_roles";
        PEER_IDENTIFIERS = 15, "peer_identifiers";
        GROUP_POLICIES = 16, "group_policies";
        KDC_CRED = 17, "kdc_cred";
        KDC_NONCE = 18, "kdc_nonce";
        KDC_CRED_VERIFY = 19, "kdc_cred_verify";
        REKEYING_SCHEME = 20, "rekeying_scheme";
        CLIENT_CRED_VERIFY = 24, "client_cred_verify";
        CONTROL_URI = 26, "control_uri";
        MGT_KEY_MATERIAL = 27, "mgt_key_material";
        CONTROL_GROUP_URI = 28, "control_group_uri";
        SIGN_INFO = 29, "sign_info";
        KDCCHALLENGE = 30, "kdcchallenge";
        GROUP_SENDER_ID = provisional::GROUPCOMM_GROUP_SENDER_ID, "group_senderId";
        ECDH_INFO = provisional::GROUPCOMM_ECDH_INFO, "ecdh_info";
        KDC_DH_CREDS = provisional::GROUPCOMM_KDC_DH_CREDS, "kdc_dh_creds";
        SIGN_ENC_KEY = provisional::GROUPCOMM_SIGN_ENC_KEY, "sign_enc_key";
        STALE_NODE_IDS = provisional::GROUPCOMM_STALE_NODE_IDS, "stale_node_ids";
        REKEYING_SCHEMES = provisional::GROUPCOMM_REKEYING_SCHEMES, "rekeying_schemes";
    }
}

registry! {
    /// OSCORE Security Context Parameters (RFC 9203, section 3.2.1, and the profile).
    context {
        ID = 0, "id";
        VERSION = 1, "version";
        MS = 2, "ms";
        HKDF = 3, "hkdf";
        ALG = 4, "alg";
        SALT = 5, "salt";
        CONTEXT_ID = 6, "contextId";
        GROUP_SENDER_ID = provisional::CONTEXT_GROUP_SENDER_ID, "group_senderId";
        CRED_FMT = provisional::CONTEXT_CRED_FMT, "cred_fmt";
        GP_ENC_ALG = provisional::CONTEXT_GP_ENC_ALG, "gp_enc_alg";
        SIGN_ALG = provisional::CONTEXT_SIGN_ALG, "sign_alg";
        SIGN_PARAMS = provisional::CONTEXT_SIGN_PARAMS, "sign_params";
        ECDH_ALG = provisional::CONTEXT_ECDH_ALG, "ecdh_alg";
        ECDH_PARAMS = provisional::CONTEXT_ECDH_PARAMS, "ecdh_params";
    }
}

registry! {
    /// OAuth parameters (RFC 9200, section 8.10; RFC 9203; RFC 9594; and the profile).
    oauth {
        ACCESS_TOKEN = 1, "access_token";
        EXPIRES_IN = 2, "expires_in";
        CNF = 8, "cnf";
        NONCE1 = 40, "nonce1";
        NONCE2 = 42, "nonce2";
        CLIENT_RECIPIENT_ID = 43, "ace_client_recipientid";
        SERVER_RECIPIENT_ID = 44, "ace_server_recipientid";
        SIGN_INFO = 45, "sign_info";
        KDCCHALLENGE = 46, "kdcchallenge";
        ECDH_INFO = provisional::OAUTH_ECDH_INFO, "ecdh_info";
        KDC_DH_CREDS = provisional::OAUTH_KDC_DH_CREDS, "kdc_dh_creds";
        ECDH_INFO_RISE = provisional::OAUTH_ECDH_INFO_RISE, "ecdh_info";
        KDC_DH_CREDS_RISE = provisional::OAUTH_KDC_DH_CREDS_RISE, "kdc_dh_creds";
    }
}

registry! {
    /// CWT claims (RFC 8392, RFC 8747 and RFC 9200).
    #[cfg(not(keyfold_without = "tokens"))]
    claim {
        ISS = 1, "iss";
        SUB = 2, "sub";
        AUD = 3, "aud";
        EXP = 4, "exp";
        NBF = 5, "nbf";
        IAT = 6, "iat";
        CTI = 7, "cti";
        CNF = 8, "cnf";
        SCOPE = 9, "scope";
        ACE_PROFILE = 38, "ace_profile";
        EXI = 40, "exi";
    }
}
