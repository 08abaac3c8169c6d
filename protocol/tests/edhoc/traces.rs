//! The traces of RFC 9529, and its invalid messages.

use std::convert::Infallible;

use keyfold_protocol::cose::{CryptoError, Curve, PrivateKey};
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::edhoc::{
    AwaitingMessage2, Error, IdCred, Method, Party, Profile, Suite, Transfer,
};
use keyfold_protocol::oscore::Id;
use rand_core::{TryCryptoRng, TryRng};

use crate::pair::{Pair, bytes, credentials, id, identity};
use crate::vectors::{REFUSED_MESSAGE_1, SIGNATURES, STATIC_DH, Trace};

#[test]
fn the_trace_with_signatures_is_reproduced() {
    let pair = pair(&SIGNATURES, Method::SignSign, Suite::CcmX25519, [id(&[0x2d]), id(&[0x18])]);
    let thumbprints = ["79f2a41b510c1f9b", "c24ab2fd7643c79f"].map(bytes).map(IdCred::Thumbprint);
    assert_eq!(reproduce(&SIGNATURES, &pair, None), thumbprints);
}

#[test]
fn the_trace_with_static_keys_is_reproduced() {
    let pair = static_pair();
    // This message selects suite 6 but holds a P-256 key, so our Initiator cannot make it.
    let refusal = pair.responder.read_message_1(&bytes(REFUSED_MESSAGE_1)).unwrap_err();
    assert_eq!(refusal.to_message().unwrap().encode(), [0x02, 0x02]);
    let named = reproduce(&STATIC_DH, &pair, Some(&[2]));
    assert_eq!(named, [IdCred::Kid(vec![0x32]), IdCred::Kid(vec![0x2b])]);
}

/// Section 4.
#[test]
fn each_invalid_message_1_is_refused_for_its_own_reason() {
    use Error::{EphemeralKey, Malformed};
    const G_X: &str = "5820741a13d7ba048fbb615e94386aa3b61bea5b3d8f65f32620b749bee8d278efa9";
    let profiles = [Suite::CcmX25519, Suite::CcmP256].map(|suite| Profile {
        method: Method::StaticStatic,
        suite,
        identity: identity(suite.curve(false), 1),
    });
    let responder = Party::new(profiles.into());
    assert!(responder.read_message_1(&bytes(&format!("0302{G_X}0e"))).is_ok());
    let refusal = |hex: &str| responder.read_message_1(&bytes(&hex.replace('G', G_X))).unwrap_err();
    for (hex, reason) in [
        ("840302G0e", Malformed("an integer was expected")),
        ("0302G410e", Malformed("an identifier is not in its compact form")),
        ("038102G0e", Malformed("an array of cipher suites has fewer than two")),
        (
            "0302782020616972207370656564206f66206120756e6c6164656e207377616c6c6f77200e",
            Malformed("a byte string was expected"),
        ),
        // Suite 24 is refused before the length of its key matters.
        ("0382021818G0e", Error::WrongSuite { supported: vec![2] }),
        (
            "03025820ffffffff00000001000000000000000000000000ffffffffffffffffffffffff0e",
            EphemeralKey(CryptoError::OffCurve),
        ),
        (
            "03025820a04e73601df544a70ba7ea1e57030f7d4b4eb7f673924e58d54ca77a5e7d4d4a0e",
            EphemeralKey(CryptoError::OffCurve),
        ),
        (
            "03005820edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f0e",
            EphemeralKey(CryptoError::WeakKey),
        ),
        (
            "0302581fd9697725d23a688b12d1c7e0108a08c9f71a85a09c20814976ab21122248fc0e",
            EphemeralKey(CryptoError::Length),
        ),
        ("19000302G0e", Malformed("a number is not in its shortest form")),
        ("039f0602ffG0e", Malformed("an item has no definite length")),
    ] {
        assert_eq!(refusal(hex), reason, "{hex}");
    }
}

/// Section 4.
#[test]
fn each_invalid_message_2_is_refused_for_its_own_reason() {
    let two_items = "5820419701d7f00a26c2dc587a36dd752549f33763c893422c8ea0f955a13a4ff5d5\
        4b9862a11de42a95d785386a";
    assert_eq!(message_2_with("2732480943305c899f5c54"), bytes(STATIC_DH.message_2));
    for (message, reason) in [
        (bytes(two_items), "bytes follow its last item"),
        (message_2_with("27a10442321048fa5efa2ebf920bf3"), "a kid is not in its compact form"),
        (message_2_with("27413248fa5efa2ebf920bf3"), "an identifier is not in its compact form"),
        (message_2_with("273244fa5efa2e"), "the signature or MAC has the wrong length"),
    ] {
        let refusal = awaiting_message_2().read_message_2(&message).unwrap_err();
        assert_eq!(refusal, Error::Malformed(reason));
    }
}

/// The Initiator of section 3, after its second message_1.
pub(crate) fn awaiting_message_2() -> AwaitingMessage2 {
    let Pair { initiator, c_i, .. } = static_pair();
    initiator.initiate(c_i, Some(&[2]), &[], &mut Fixed(STATIC_DH.x)).unwrap().0
}

/// A message_2 for [`awaiting_message_2`], around any PLAINTEXT_2 in hex.
pub(crate) fn message_2_with(plaintext: &str) -> Vec<u8> {
    const PRK_2E: &str = "5aa0d69f3e3d1e0c479f0b8a486690c9802630c3466b1dc92371c982563170b5";
    const TH_2: &str = "356efd53771425e008f3fe3a86c83ff4c6b16e57028ff39d5236c182b202084b";
    let plaintext = bytes(plaintext);
    let info = [bytes(&format!("005820{TH_2}")), minicbor::to_vec(plaintext.len()).unwrap()];
    let keystream = keyfold_protocol::cose::HkdfAlg::Sha256
        .expand(&bytes(PRK_2E).into(), &info.concat(), plaintext.len())
        .unwrap();
    let mut content = bytes(STATIC_DH.message_2)[2..34].to_vec();
    content.extend(plaintext.iter().zip(keystream.expose()).map(|(byte, key)| byte ^ key));
    minicbor::to_vec(minicbor::bytes::ByteVec::from(content)).unwrap()
}

fn static_pair() -> Pair {
    let ids = [id(&[0x37]), id(&[0x27])];
    let mut pair = pair(&STATIC_DH, Method::StaticStatic, Suite::CcmP256, ids);
    let selected = pair.initiator.profiles()[0].clone();
    let identity = identity(Curve::X25519, 1);
    let preferred = Profile { method: selected.method, suite: Suite::GcmX25519, identity };
    pair.initiator = Party::new(vec![preferred, selected]);
    pair
}

fn pair(trace: &Trace, method: Method, suite: Suite, [c_i, c_r]: [Id; 2]) -> Pair {
    let [initiator, responder] =
        [(trace.sk_i, trace.cred_i), (trace.sk_r, trace.cred_r)].map(|(key, credential)| {
            let credential = Credential::parse(&bytes(credential)).unwrap();
            let key = PrivateKey::from_bytes(credential.public_key().curve(), &bytes(key));
            Identity::new(key.unwrap(), credential).unwrap()
        });
    Pair { c_i, c_r, ..Pair::of(method, suite, initiator, responder) }
}

/// Returns ID_CRED_R and ID_CRED_I, as they were read.
fn reproduce(trace: &Trace, pair: &Pair, suites_r: Option<&[i64]>) -> [IdCred; 2] {
    let (initiator, message) =
        pair.initiator.initiate(pair.c_i, suites_r, &[], &mut Fixed(trace.x)).unwrap();
    assert_eq!(hex::encode(&message), trace.message_1);

    let responder = pair.responder.read_message_1(&message).unwrap();
    let (responder, message) =
        responder.reply(pair.c_r, Transfer::ByReference, &[], &mut Fixed(trace.y)).unwrap();
    assert_eq!(hex::encode(&message), trace.message_2);

    let initiator = initiator.read_message_2(&message).unwrap();
    let id_cred_r = initiator.id_cred().clone();
    let initiator = initiator.verify(credentials(&pair.responder)).unwrap();
    let (initiator, message) = initiator.reply(Transfer::ByReference, &[]).unwrap();
    assert_eq!(hex::encode(&message), trace.message_3);

    let responder = responder.read_message_3(&message).unwrap();
    let id_cred_i = responder.id_cred().clone();
    let responder = responder.verify(credentials(&pair.initiator)).unwrap();
    let (responder, message) = responder.reply(&[]).unwrap();
    assert_eq!(hex::encode(&message), trace.message_4);

    let client = initiator.read_message_4(&message).unwrap().0.oscore().unwrap();
    assert_eq!(hex::encode(client.master_secret.expose()), trace.master_secret);
    assert_eq!(hex::encode(client.master_salt.expose()), trace.master_salt);
    assert_eq!((client.sender_id, client.recipient_id), (pair.c_r, pair.c_i));
    assert_eq!(responder.oscore().unwrap(), client.mirrored());
    [id_cred_r, id_cred_i]
}

/// Draws a given ephemeral key.
struct Fixed(&'static str);

impl TryRng for Fixed {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        unreachable!("keys are drawn as bytes")
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        unreachable!("keys are drawn as bytes")
    }

    fn try_fill_bytes(&mut self, key: &mut [u8]) -> Result<(), Infallible> {
        key.copy_from_slice(&bytes(self.0));
        Ok(())
    }
}

impl TryCryptoRng for Fixed {}
