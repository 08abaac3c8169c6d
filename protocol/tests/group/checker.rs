use keyfold_protocol::cose::SignAlg;
use keyfold_protocol::group::*;

use crate::support::*;

fn checker(group: &Group, epoch: u8) -> SignatureChecker {
    let key = signature_encryption_key(&group.parameters, &material(epoch)).unwrap();
    let manager = group.credential(MANAGER);
    SignatureChecker::new(group.parameters, material(epoch).gid, key, manager).unwrap()
}

#[test]
fn a_checker_tells_who_signed_a_request() {
    for &signature in SignAlg::ALL {
        let group = Group::new(signature);
        let (checker, mut protected) = (checker(&group, 0), sent(&mut group.member(1)));
        assert_eq!(checker.check_request(&protected, &group.credential(1)), Ok(()));
        assert_eq!(checker.check_request(&protected, &group.credential(2)), Err(Refusal::WrongKey));
        protected.payload[0] ^= 1;
        assert_eq!(checker.check_request(&protected, &group.credential(1)), Err(Refusal::WrongKey));
    }
}

#[test]
fn a_checker_verifies_responses_against_their_request_in_any_epoch() {
    let group = Group::default();
    let [mut client, mut server] = group.members();
    let asked = sent(&mut client);
    let mut incoming = accept(&mut server, &asked);
    let [asked, other] = [asked, sent(&mut client)].map(|message| Header::parse(&message).unwrap());
    for epoch in [0, 0, 1] {
        if epoch == 1 {
            rekey(&mut server, 1);
        }
        let protected = answer(&mut server, &mut incoming, Mode::Group);
        let checker = checker(&group, epoch);
        let check = |request| checker.check_response(&protected, request, &group.credential(2));
        assert_eq!((check(&asked), check(&other)), (Ok(()), Err(Refusal::WrongKey)));
    }
}

#[test]
fn a_checker_says_what_it_cannot_check() {
    let group = Group::default();
    let (mut client, credential) = (group.member(1), group.credential(1));
    let check = |epoch, message: &_| checker(&group, epoch).check_request(message, &credential);
    let (pairwise, _) = ask(&mut client, Mode::Pairwise, &request());
    assert_eq!(check(0, &pairwise), Err(Refusal::ModeUnavailable(Mode::Pairwise)));
    let mut signed = sent(&mut client);
    assert_eq!(check(1, &signed), Err(Refusal::UnknownGid(material(0).gid)));
    signed.payload.truncate(64);
    assert_eq!(check(0, &signed), Err(Refusal::Truncated));
}
