//! The known answers of RFC 9529.

pub(crate) struct Trace {
    pub(crate) x: &'static str,
    pub(crate) y: &'static str,
    pub(crate) sk_i: &'static str,
    pub(crate) sk_r: &'static str,
    pub(crate) cred_i: &'static str,
    pub(crate) cred_r: &'static str,
    pub(crate) message_1: &'static str,
    pub(crate) message_2: &'static str,
    pub(crate) message_3: &'static str,
    pub(crate) message_4: &'static str,
    pub(crate) master_secret: &'static str,
    pub(crate) master_salt: &'static str,
}

/// Section 3: method 3, suite 2, CCS by kid, from the second message_1 on.
pub(crate) const STATIC_DH: Trace = Trace {
    x: "368ec1f69aeb659ba37d5a8d45b21bdc0299dceaa8ef235f3ca42ce3530f9525",
    y: "e2f4126777205e853b437d6eaca1e1f753cdcc3e2c69fa884b0a1a640977e418",
    sk_i: "fb13adeb6518cee5f88417660841142e830a81fe334380a953406a1305e8706b",
    sk_r: "72cc4761dbd4c78f758931aa589d348d1ef874a7e303ede2f140dcf3e6aa4aac",
    cred_i: "a2027734322d35302d33312d46462d45462d33372d33322d333908a101a5010202412b20\
        01215820ac75e9ece3e50bfc8ed60399889522405c47bf16df96660a41298cb4307f7eb6\
        2258206e5de611388a4b8a8211334ac7d37ecb52a387d257e6db3c2a93df21ff3affc8",
    cred_r: "a2026b6578616d706c652e65647508a101a501020241322001215820bbc34960526ea4d3\
        2e940cad2a234148ddc21791a12afbcbac93622046dd44f02258204519e257236b2a0ce2\
        023f0931f1f386ca7afda64fcde0108c224c51eabf6072",
    message_1: "0382060258208af6f430ebe18d34184017a9a11bf511c8dff8f834730b96c1b7c8dbca2f\
        c3b637",
    message_2: "582b419701d7f00a26c2dc587a36dd752549f33763c893422c8ea0f955a13a4ff5d59862\
        a1eef9e0e7e1886fcd",
    message_3: "52e562097bc417dd5919485ac7891ffd90a9fc",
    message_4: "4828c966b7ca304f83",
    master_secret: "f9868f6a3aca78a05d1485b35030b162",
    master_salt: "ada24c7dbfc85eeb",
};

/// Section 3.1: the first message_1, which selects suite 6.
pub(crate) const REFUSED_MESSAGE_1: &str =
    "03065820741a13d7ba048fbb615e94386aa3b61bea5b3d8f65f32620b749bee8d278efa90e";
