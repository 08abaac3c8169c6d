//! An Initiator whose private key is elsewhere.

use keyfold_protocol::cose::{CryptoError, PrivateKey};
use keyfold_protocol::credential::Identity;
use keyfold_protocol::edhoc::{Error, Method, Suite};

use crate::pair::{Pair, credentials, identity};

#[test]
fn one_operation_completes_message_3_in_every_method() {
    for &method in Method::ALL {
        let suite = Suite::CcmP256;
        let [own, peer] = [1, 2].map(|seed| identity(suite.curve(false), seed));
        let stand_in = PrivateKey::external(own.key().public_key().clone());
        let external = Identity::new(stand_in, own.credential().clone()).unwrap();
        let pair = Pair::of(method, suite, external, peer);
        assert_eq!(pair.complete().unwrap_err(), Error::Crypto(CryptoError::PrivateKey));

        let drafted = || {
            let (initiator, responder, message) = pair.message_2().unwrap();
            let unverified = initiator.read_message_2(&message).unwrap();
            let verified = unverified.verify(credentials(&pair.responder)).unwrap();
            (verified.draft_reply(pair.transfer, &[]).unwrap(), responder)
        };
        let short = drafted().0.finish(&vec![0; 31].into());
        assert_eq!(short.unwrap_err(), Error::Crypto(CryptoError::Length));

        let (draft, responder) = drafted();
        let answer = own.key().perform(draft.operation()).unwrap();
        let (initiator, message) = draft.finish(&answer).unwrap();
        let theirs = responder.read_message_3(&message).unwrap().verify([own.credential()]);
        let theirs = theirs.unwrap().without_message_4().oscore().unwrap();
        assert_eq!(initiator.without_message_4().oscore().unwrap(), theirs.mirrored());
    }
}
