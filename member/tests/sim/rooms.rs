//! What the tests' manager knows, and its resources (RFC 9594, section 4).

use std::collections::BTreeMap;

use keyfold_protocol::ace::{
    self, CredsFilter, CredsResponse, ErrorId, GroupInfo, JoinHints, JoinRequest, KeyResponse,
    ManagerProof, Peer, ProofInput, RenewalResponse, ScopeEntry, StaleIds,
};
use keyfold_protocol::coap::{Code, ContentFormat, Message, OptionNumber};
use keyfold_protocol::cose::SignAlg;
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::group::{Epoch, Gid, KeyMaterial, Parameters, Roles, SenderId};
use rand_chacha::ChaCha8Rng;

pub(crate) const LIFETIME: u64 = 4 * 3600;
const CHALLENGE: &[u8] = b"the same";

#[derive(Clone)]
pub(crate) struct Room {
    pub(crate) parameters: Parameters,
    pub(crate) epoch: u64,
    /// The first byte of its Gids.
    pub(crate) stem: u8,
    /// By device.
    pub(crate) members: BTreeMap<usize, Peer>,
    pub(crate) grants: BTreeMap<usize, Roles>,
    /// Each with the epoch in which it went out of use.
    stale: Vec<(u64, SenderId)>,
}

pub(crate) struct Rooms {
    pub(crate) identity: Identity,
    pub(crate) rooms: BTreeMap<String, Room>,
    /// The Max-Age with which joins are put off.
    pub(crate) busy: Option<u32>,
    pub(crate) join_requests: usize,
    pub(crate) issued: u16,
}

impl Room {
    pub(crate) fn new(stem: u8) -> Self {
        let (members, grants, stale) = Default::default();
        Self { parameters: Parameters::new(SignAlg::Es256), epoch: 0, stem, members, grants, stale }
    }

    pub(crate) fn remove(&mut self, device: usize) {
        self.stale.extend(self.members.remove(&device).map(|gone| (self.epoch, gone.sender_id)));
    }

    fn key(&self) -> KeyResponse {
        let [high, low] = (self.epoch as u16).to_be_bytes();
        let material = KeyMaterial {
            epoch: Epoch(self.epoch),
            gid: Gid::new(&[self.stem, 0, high, low]).unwrap(),
            master_secret: [self.stem, high, low, 1].repeat(4).into(),
            master_salt: vec![0; 8],
        };
        KeyResponse {
            parameters: Some(self.parameters),
            exi: Some(LIFETIME),
            stale_ids: Some(self.stale_since(self.epoch.saturating_sub(1))),
            ..KeyResponse::new(material)
        }
    }

    fn stale_since(&self, since: u64) -> Vec<SenderId> {
        let stale = self.stale.iter().filter(|(epoch, _)| (since..self.epoch).contains(epoch));
        stale.map(|(_, id)| id.clone()).collect()
    }

    fn peers(&self, filter: &CredsFilter) -> Vec<Peer> {
        self.members
            .values()
            .filter(|peer| filter.matches(&peer.sender_id, peer.roles))
            .cloned()
            .collect()
    }
}

impl Rooms {
    pub(crate) fn answer(
        &mut self,
        device: usize,
        request: &Message,
        rng: &mut ChaCha8Rng,
    ) -> Message {
        let content =
            |body| Message::new(Code::CONTENT).with_body(ContentFormat::ACE_GROUPCOMM, body);
        let (path, payload) = (request.path().unwrap(), request.payload.as_slice());
        let ["ace-group", name, below @ ..] = path.as_slice() else {
            let grants = self.rooms.iter().filter_map(|(group, room)| {
                Some(ScopeEntry { group: group.clone(), roles: *room.grants.get(&device)? })
            });
            let mut response = content(ScopeEntry::encode_all(&Vec::from_iter(grants)));
            response.options.set_uint(OptionNumber::MAX_AGE, 3600);
            return response;
        };
        if request.code == Code::POST && below.is_empty() {
            return self.join(device, name, payload, rng);
        }
        let room = self.rooms.get_mut(*name).unwrap();
        let Some(own) = room.members.get(&device).cloned() else {
            return ErrorId::MembersOnly.response(None);
        };
        content(match (request.code, below) {
            (Code::GET, []) => room.key().encode().to_vec(),
            (Code::GET, ["nodes", _]) => {
                let keys =
                    KeyResponse { sender_id: Some(own.sender_id), stale_ids: None, ..room.key() };
                keys.encode().to_vec()
            }
            (Code::GET, ["active"]) => ace::encode_active(true),
            (Code::FETCH, ["creds"]) => {
                let peers = room.peers(&CredsFilter::decode(payload).unwrap());
                CredsResponse { epoch: Epoch(room.epoch), peers }.encode()
            }
            (Code::FETCH, ["stale-sids"]) => {
                StaleIds::Known(room.stale_since(ace::decode_num(payload).unwrap().0)).encode()
            }
            (Code::POST, ["nodes", _]) => {
                self.issued += 1;
                let sender_id = SenderId::new(&self.issued.to_be_bytes()).unwrap();
                room.remove(device);
                room.members.insert(device, Peer { sender_id: sender_id.clone(), ..own });
                RenewalResponse::SenderId(sender_id).encode().to_vec()
            }
            other => panic!("the member asked for {other:?}"),
        })
    }

    fn join(&mut self, device: usize, name: &str, payload: &[u8], rng: &mut ChaCha8Rng) -> Message {
        let (room, join) =
            (self.rooms.get_mut(name).unwrap(), JoinRequest::decode(payload).unwrap());
        let Some(scope) = &join.scope else {
            let info = GroupInfo::of(name, &room.parameters, self.identity.credential());
            let hints = JoinHints { info, challenge: Some(CHALLENGE.into()) };
            return Message::new(Code::BAD_REQUEST)
                .with_body(ContentFormat::ACE_GROUPCOMM, hints.encode());
        };
        self.join_requests += 1;
        if let Some(seconds) = self.busy {
            let mut response = Message::new(Code::SERVICE_UNAVAILABLE);
            response.options.set_uint(OptionNumber::MAX_AGE, seconds);
            return response;
        }
        let roles = join.scope_entry().unwrap().roles;
        if !room.grants.get(&device).is_some_and(|granted| granted.covers(roles)) {
            return Message::new(Code::FORBIDDEN);
        }
        let (cnonce, credential) =
            (join.cnonce.as_deref().unwrap(), join.client_cred.clone().unwrap());
        let key = Credential::parse(&credential).unwrap().public_key().clone();
        if let Some(evidence) = join.client_cred_verify.as_deref().filter(|proof| !proof.is_empty())
        {
            let input = ProofInput::client(scope, CHALLENGE, cnonce);
            input.check(&room.parameters, evidence, &key, self.identity.key()).unwrap();
        }
        let again = room.members.contains_key(&device);
        room.remove(device);
        room.epoch += u64::from(!again);
        self.issued += 1;
        let sender_id = SenderId::new(&self.issued.to_be_bytes()).unwrap();
        let keys = KeyResponse {
            sender_id: Some(sender_id.clone()),
            peers: join.get_creds.map(|filter| room.peers(&filter)),
            manager: ManagerProof::new(&self.identity, &room.parameters, cnonce, Some(&key), rng)
                .ok(),
            stale_ids: None,
            ..room.key()
        };
        room.members.insert(device, Peer { sender_id, roles, credential });
        let response = Message::new(if again { Code::CHANGED } else { Code::CREATED });
        let mut response = response.with_body(ContentFormat::ACE_GROUPCOMM, keys.encode().to_vec());
        response.options.add(OptionNumber::LOCATION_PATH, "lamp");
        response
    }
}
