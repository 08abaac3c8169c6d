//! The known answers of RFC 8613.

use keyfold_protocol::coap::{OptionNumber, Packet};
use keyfold_protocol::oscore::{Derivation, Nonce, OscoreOption, PartialIv};

use super::*;

fn c1() -> Material {
    Material { master_salt: bytes("9e7ca92223786340").into(), sender_id: id(""), ..material() }
}

fn c3() -> Material {
    Material { id_context: Some(bytes("37cbf3210017a2d3")), ..c1() }
}

/// Sender Key, Recipient Key, Common IV, sender nonce and recipient nonce.
fn derived(material: &Material) -> [String; 5] {
    let Material { master_secret, master_salt, id_context, aead, hkdf, .. } = material;
    let from =
        Derivation::new(*hkdf, master_salt.expose(), master_secret.expose(), id_context.as_deref());
    let iv = from.common_iv(*aead).unwrap();
    let key = |id: Id| hex::encode(from.key(id.as_bytes(), *aead).unwrap().expose());
    let zero = PartialIv::new(0).unwrap();
    let nonce =
        |id: Id| hex::encode(&*Nonce::new(*aead, iv.expose(), id.as_bytes(), zero).unwrap());
    let (sender, recipient) = (material.sender_id, material.recipient_id);
    [key(sender), key(recipient), hex::encode(iv.expose()), nonce(sender), nonce(recipient)]
}

fn check_derivation(client: &Material, expected: [&str; 5]) {
    assert_eq!(derived(client), expected);
    assert_eq!(derived(&client.mirrored()), [1, 0, 2, 4, 3].map(|i| expected[i]));
}

#[test]
fn appendix_c1_derives_keys_with_a_master_salt() {
    let expected = [
        "f0910ed7295e6ad4b54fc793154302ff",
        "ffb14e093c94c9cac9471648b4f98710",
        "4622d4dd6d944168eefb54987c",
        "4622d4dd6d944168eefb54987c",
        "4722d4dd6d944169eefb54987c",
    ];
    check_derivation(&c1(), expected);
}

#[test]
fn appendix_c2_derives_keys_without_a_master_salt() {
    let expected = [
        "321b26943253c7ffb6003b0b64d74041",
        "e57b5635815177cd679ab4bcec9d7dda",
        "be35ae297d2dace910c52e99f9",
        "bf35ae297d2dace910c52e99f9",
        "bf35ae297d2dace810c52e99f9",
    ];
    check_derivation(&material(), expected);
}

#[test]
fn appendix_c3_derives_keys_with_an_id_context() {
    let expected = [
        "af2a1300a5e95788b356336eeecd2b92",
        "e39a0c7c77b43f03b4b39ab9a268699f",
        "2ca58fb85ff1b81c0b7181b85e",
        "2ca58fb85ff1b81c0b7181b85e",
        "2da58fb85ff1b81d0b7181b85e",
    ];
    check_derivation(&c3(), expected);
}

const C4_PLAIN: &str = "44015d1f00003974396c6f63616c686f737483747631";
const C4_PROTECTED: &str = "44025d1f00003974396c6f63616c686f7374620914ff612f1092f1776f1c1668b3825e";

fn packet(hex: &str) -> Packet {
    Packet::decode(&bytes(hex)).unwrap()
}

fn check_request(material: &Material, plain: &str, protected: &str) {
    let (plain, mut server) = (packet(plain), pair(material).1);
    let mut client = Context::new(material, 20..21).unwrap();
    let (message, _) = client.protect_request(&plain.message).unwrap();
    assert_eq!(hex::encode(Packet { message, ..plain }.encode()), protected);
    assert_eq!(verify(&mut server, &packet(protected).message).unwrap().message, plain.message);
}

#[test]
fn appendix_c4_protects_a_request_with_an_empty_kid() {
    check_request(&c1(), C4_PLAIN, C4_PROTECTED);
}

#[test]
fn appendix_c5_protects_a_request_with_a_kid() {
    check_request(
        &material(),
        "440171c30000b932396c6f63616c686f737483747631",
        "440271c30000b932396c6f63616c686f737463091400ff4ed339a5a379b0b8bc731fffb0",
    );
}

#[test]
fn appendix_c6_protects_a_request_with_a_kid_context() {
    check_request(
        &c3(),
        "44012f8eef9bbf7a396c6f63616c686f737483747631",
        "44022f8eef9bbf7a396c6f63616c686f73746b19140837cbf3210017a2d3ff72cd7273fd331ac45cffbe55c3",
    );
}

fn check_response(
    protect: impl Fn(&mut Context, VerifiedRequest, &Message) -> Result<Message, Error>,
    protected: &str,
) {
    let plain = packet("64455d1f00003974ff48656c6c6f20576f726c6421");
    let (mut client, mut server) = (Context::new(&c1(), 20..21).unwrap(), pair(&c1()).1);
    let (_, mut exchange) = client.protect_request(&packet(C4_PLAIN).message).unwrap();
    let request = verify(&mut server, &packet(C4_PROTECTED).message).unwrap();
    let message = protect(&mut server, request, &plain.message).unwrap();
    assert_eq!(hex::encode(Packet { message, ..plain }.encode()), protected);
    let response = client.verify_response(&mut exchange, &packet(protected).message).unwrap();
    assert_eq!(response.message, plain.message);
}

#[test]
fn appendix_c7_protects_a_response_with_the_nonce_of_its_request() {
    check_response(
        |server, request, response| server.protect_response_reusing(request.nonce, response),
        "64445d1f0000397490ffdbaad1e9a7e7b2a813d3c31524378303cdafae119106",
    );
}

#[test]
fn appendix_c8_protects_a_response_with_its_own_partial_iv() {
    check_response(
        |server, request, response| server.protect_response(request.binding, response),
        "64445d1f00003974920100ff4d4c13669384b67354b2b6175ff4b8658c666a6cf88e",
    );
}

#[test]
fn section_6_3_compresses_the_cose_headers() {
    let option = |number: Option<u64>, kid, kid_context| OscoreOption {
        partial_iv: number.and_then(PartialIv::new),
        kid,
        kid_context,
        ..OscoreOption::default()
    };
    for (option, value) in [
        (option(Some(5), Some(&[0x25][..]), None), "090525"),
        (option(Some(0), Some(&[]), None), "0900"),
        (option(Some(5), Some(&[]), Some(&b"Dalek"[..])), "19050544616c656b"),
        (option(None, None, None), ""),
        (option(Some(7), None, None), "0107"),
    ] {
        assert_eq!(option.encode(), Ok(bytes(value)));
        assert_eq!(OscoreOption::decode(&bytes(value)), Ok(option));
    }
}

#[test]
fn section_4_1_3_3_hides_the_path_and_query_of_a_proxy_uri() {
    for uri in ["coap://example.com/resource?q=1", "coap://example.com:5683/resource?q=1"] {
        let (mut client, mut server) = pair(&material());
        let mut request = Message::new(Code::GET);
        request.options.add(OptionNumber::PROXY_URI, uri);
        let (outer, _) = client.protect_request(&request).unwrap();
        assert_eq!(outer.options.get(OptionNumber::PROXY_URI).unwrap(), b"coap://example.com");
        assert_eq!(outer.options.iter().count(), 2);
        let inner = verify(&mut server, &outer).unwrap().message;
        assert_eq!(inner.path().unwrap(), ["resource"]);
        assert_eq!(inner.options.get(OptionNumber::URI_QUERY).unwrap(), b"q=1");
    }
}
