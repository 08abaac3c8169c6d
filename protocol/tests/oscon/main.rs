//! OSCON, as docs/oscon.md describes it.

#![allow(clippy::unwrap_used)]

use keyfold_protocol::coap::{Code, ContentFormat, Message};
use keyfold_protocol::cose::{AeadAlg, CoseMessage, CryptoError, PrivateKey, SignAlg};
use keyfold_protocol::group::{Epoch, Gid, GroupMode, KeyMaterial, Parameters, SenderId};
use keyfold_protocol::oscon::*;
use keyfold_protocol::oscore::Sequence;

/// A group with one sender, whose context identifier is `02 a153 4e`.
struct Group {
    parameters: Parameters,
    material: KeyMaterial,
    id: SenderId,
    key: PrivateKey,
}

impl Group {
    fn new(alg: SignAlg) -> Self {
        let material = KeyMaterial {
            epoch: Epoch(1),
            gid: Gid::new(&[0xa1, 0x53]).unwrap(),
            master_secret: (1..=16).collect::<Vec<u8>>().into(),
            master_salt: vec![0x9e, 0x7c],
        };
        let key = PrivateKey::from_bytes(alg.curve(), &[7; 32]).unwrap();
        Self {
            parameters: Parameters::new(alg),
            material,
            id: SenderId::new(&[0x4e]).unwrap(),
            key,
        }
    }

    fn context(&self) -> Context<'_> {
        Context { parameters: &self.parameters, material: &self.material }
    }

    fn seal(&self, form: Form, number: u64, content: &Content) -> Vec<u8> {
        let sequence = &mut Sequence::new(number..number + 1);
        self.context()
            .seal(form, Sender { id: &self.id, key: &self.key, sequence }, content)
            .unwrap()
    }

    fn open(&self, object: &[u8], replays: &mut Replays) -> Result<Content, Error> {
        self.context().open(&Sealed::parse(object)?, self.key.public_key(), replays)
    }
}

fn content() -> Content {
    Content { format: Some(ContentFormat(65_000)), payload: b"level=40".into() }
}

/// pycose made these from the description in docs/oscon.md. The countersignature was made with
/// `cryptography`, and verifies with cwt.
#[test]
fn the_four_forms_match_an_outside_library() {
    let expected = [
        "d18450a401040319fde8044402a1534e0641a3a0486c6576656c3d3430482912236f8114dac1",
        "d28450a401270319fde8044402a1534e0641a3a0486c6576656c3d34305840f533780f49b1cc225c
         8f99c05268c7bed2299406f8735b6109bc32743765e6c50e3064a8b14008bbe7385eede52d3d7ced
         0a254e21bcc5b933e91626b1ffa607",
        "d08350a4010a0319fde8044402a1534e0641a3a05026cd156bc9ea65bf6758f06311eb9411",
        "d08350a4010a0319fde8044402a1534e0641a3a10c5840b4e5223af03aa3453e946b3dd43fc761c9
         700aa7a7ca1e836ffd1ba7e977d14cd2478e670ab34397cdcea33d11d1b583bc0fda6066f727e55d
         33734bd33666085034ab1e0962d9cc5610ca34671bada884",
    ];
    let group = Group::new(SignAlg::EdDsa);
    for (form, expected) in Form::ALL.into_iter().zip(expected) {
        let expected = hex::decode(expected.replace(char::is_whitespace, "")).unwrap();
        assert_eq!(group.seal(form, 0xa3, &content()), expected, "{form:?}");
        let sealed = Sealed::parse(&expected).unwrap();
        assert_eq!((sealed.form(), sealed.sequence_number()), (form, 0xa3));
        assert_eq!((sealed.gid(), sealed.sender_id()), (&group.material.gid, &group.id));
    }
}

#[test]
fn every_form_opens_once_and_only_the_encrypted_ones_hide_the_payload() {
    for group in SignAlg::ALL.iter().copied().map(Group::new) {
        for form in Form::ALL {
            let (object, replays) = (group.seal(form, 0, &content()), &mut Replays::default());
            assert_eq!(group.open(&object, replays), Ok(content()));
            assert_eq!(group.open(&object, replays), Err(Error::Replay));
            let readable = object.windows(8).any(|bytes| bytes == content().payload);
            assert_eq!(readable, matches!(form, Form::Mac | Form::Signature));
        }
    }
}

#[test]
fn a_changed_or_truncated_object_is_refused_and_leaves_no_trace() {
    let (group, mut replays) = (Group::new(SignAlg::EdDsa), Replays::default());
    for form in Form::ALL {
        let object = group.seal(form, 5, &content());
        for bit in 0..object.len() * 8 {
            let mut changed = object.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert!(group.open(&changed, &mut replays).is_err(), "{form:?}, bit {bit}");
            assert!(group.open(&object[..bit / 8], &mut replays).is_err());
        }
    }
    assert_eq!(replays, Replays::default());
}

#[test]
fn a_countersignature_can_be_neither_stripped_nor_made_by_another_member() {
    let (group, replays) = (Group::new(SignAlg::EdDsa), &mut Replays::default());
    let mut object = group.seal(Form::SignedEncryption, 0, &content());
    let at = object.windows(4).position(|bytes| bytes == [0xa1, 12, 0x58, 64]).unwrap();
    object.splice(at..at + 68, [0xa0]);
    assert_eq!(group.open(&object, replays), Err(CryptoError::Tag.into()));

    let key = PrivateKey::from_bytes(group.key.curve(), &[8; 32]).unwrap();
    let insider = Group { key, ..Group::new(SignAlg::EdDsa) };
    for form in [Form::Signature, Form::SignedEncryption] {
        let forged = insider.seal(form, 0, &content());
        assert_eq!(group.open(&forged, replays), Err(CryptoError::Signature.into()));
    }
}

#[test]
fn an_unsigned_object_cannot_push_the_window_past_signed_ones() {
    let (group, replays) = (Group::new(SignAlg::EdDsa), &mut Replays::default());
    group.open(&group.seal(Form::Mac, 1 << 30, &content()), replays).unwrap();
    assert_eq!(group.open(&group.seal(Form::Signature, 1, &content()), replays), Ok(content()));
    assert_eq!(group.open(&group.seal(Form::Mac, 1, &content()), replays), Err(Error::Replay));
}

#[test]
fn replay_windows_allow_reordering_and_survive_storage() {
    let (group, mut replays) = (Group::new(SignAlg::EdDsa), Replays::default());
    let cases = [(3, true), (5, true), (4, true), (3, false), (100, true), (36, false), (37, true)];
    for (number, fresh) in cases.into_iter().chain([(37, false)]) {
        let opened = group.open(&group.seal(Form::Mac, number, &content()), &mut replays);
        assert_eq!(opened.err(), (!fresh).then_some(Error::Replay), "{number}");
        replays = Replays::decode(&replays.encode()).unwrap();
    }
    replays.retain(|gid| *gid != group.material.gid);
    assert_eq!(replays, Replays::default());
}

#[test]
fn an_object_belongs_to_its_epoch() {
    let mut group = Group::new(SignAlg::EdDsa);
    let objects = Form::ALL.map(|form| group.seal(form, 0, &content()));
    group.material.gid = Gid::new(&[0xa1, 0x54]).unwrap();
    for object in objects {
        assert_eq!(group.open(&object, &mut Replays::default()), Err(Error::OtherContext));
    }
}

#[test]
fn every_algorithm_seals_payloads_on_both_sides_of_64_kib() {
    let mut group = Group::new(SignAlg::EdDsa);
    for &encryption in AeadAlg::ALL {
        group.parameters.group_mode = Some(GroupMode { encryption, signature: SignAlg::EdDsa });
        let sizes: &[usize] = if encryption.nonce_len() == 13 { &[65_535, 65_536] } else { &[0] };
        for &size in sizes {
            let image = Content { format: None, payload: vec![0x5a; size] };
            let object = group.seal(Form::Encryption, 0, &image);
            let named = CoseMessage::decode(&object, None).unwrap().protected().alg;
            assert_eq!(named == Some(encryption.id()), size < 65_536);
            assert_eq!(group.open(&object, &mut Replays::default()), Ok(image));
        }
    }
}

/// Invariant 2.
#[test]
fn nothing_is_sealed_beyond_the_lease() {
    let (group, mut sequence) = (Group::new(SignAlg::EdDsa), Sequence::new(0..1));
    let mut seal = || {
        let sender = Sender { id: &group.id, key: &group.key, sequence: &mut sequence };
        group.context().seal(Form::Encryption, sender, &content()).err()
    };
    assert_eq!([seal(), seal()], [None, Some(Error::NoSequenceNumber)]);
}

#[test]
fn a_coap_message_gets_its_payload_and_content_format_back() {
    let group = Group::new(SignAlg::Es256);
    let bare = Message { payload: b"on".into(), ..Message::request(Code::PUT, &["light"]) };
    for message in [bare.clone().with_body(ContentFormat::TEXT, b"off".into()), bare] {
        assert_eq!(Sealed::of(&message).err(), Some(Error::NotOscon));
        let sender = Sender { id: &group.id, key: &group.key, sequence: &mut Sequence::new(0..1) };
        let protected =
            group.context().protect(Form::SignedEncryption, sender, message.clone()).unwrap();
        assert_eq!(protected.content_format(), Some(CONTENT_FORMAT));

        let (sealed, replays) = (Sealed::of(&protected).unwrap(), &mut Replays::default());
        let content = group.context().open(&sealed, group.key.public_key(), replays).unwrap();
        assert_eq!(content.restore(protected), message);
    }
}
