//! What a join and a rekey put on the air: UDP payloads, counted by a relay.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};

use keyfold_client::{Fleet, GroupKey, JoinOptions, Options};
use keyfold_protocol::coap::{Code, Message};
use serde_json::json;
use tokio::net::UdpSocket;
use tokio_util::task::AbortOnDropHandle;

use super::crowd::{device_name, group_name};
use super::report::Figure;
use super::rig::{PATIENCE, Rig};
use crate::sync::lock;

pub(super) async fn run(rig: &Rig) -> anyhow::Result<Vec<Figure>> {
    let (relay, mut figures) = (Relay::start(rig.coap).await?, Vec::new());
    let options = Options { follow: false, ..Fleet::options() };
    let fleet = Fleet::new(1, relay.address, &rig.credential().await?, &options)?;
    let credential = hex::encode(fleet.devices()[0].credential().as_bytes());
    let [ed25519, p256] = [0, 1].map(group_name);
    rig.api.post(&["groups"], &json!({ "name": p256, "sign_alg": "ES256" })).await?;
    let row = |group: &String| [device_name(0), credential.clone(), group.clone()];
    rig.import(&[row(&ed25519), row(&p256)]).await?;

    let same_key = JoinOptions { key: GroupKey::Edhoc, ..JoinOptions::default() };
    fleet.devices()[0].join(&p256, &same_key).await?;
    figures.extend(relay.count(rig, "join with the EDHOC key").await?);

    let fleet = fleet.after_power_cut()?;
    let device = &fleet.devices()[0];
    device.join(&ed25519, &JoinOptions::default()).await?;
    figures.extend(relay.count(rig, "join with a proof").await?);

    let request = Message::request(Code::GET, &["ace-group", &ed25519]);
    let (_, mut observation) = device.member().connection().observe(request).await?;
    figures.extend(relay.count(rig, "starting to observe").await?);

    rig.rekey(&ed25519).await?;
    tokio::time::timeout(PATIENCE, observation.next()).await??;
    figures.extend(relay.count(rig, "rekey").await?);
    Ok(figures)
}

/// Stands between one device and the server.
struct Relay {
    address: SocketAddr,
    lengths: Arc<Mutex<Vec<usize>>>,
    _task: AbortOnDropHandle<()>,
}

impl Relay {
    async fn start(server: SocketAddr) -> anyhow::Result<Self> {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let (address, lengths) = (socket.local_addr()?, Arc::<Mutex<Vec<_>>>::default());
        let seen = lengths.clone();
        let task = tokio::spawn(async move {
            let (mut buffer, mut device) = ([0; 2048], address);
            while let Ok((len, from)) = socket.recv_from(&mut buffer).await {
                lock(&seen).push(len);
                device = if from == server { device } else { from };
                let to = if from == server { device } else { server };
                // A datagram that cannot be sent is lost, as on any link.
                let _ = socket.send_to(&buffer[..len], to).await;
            }
        });
        Ok(Self { address, lengths, _task: AbortOnDropHandle::new(task) })
    }

    /// What has passed, in both directions, since the last count.
    async fn count(&self, rig: &Rig, what: &str) -> anyhow::Result<[Figure; 3]> {
        rig.settle().await?;
        let lengths = std::mem::take(&mut *lock(&self.lengths));
        let (sum, longest) = (lengths.iter().sum::<usize>(), lengths.iter().max().unwrap_or(&0));
        Ok([
            Figure::new(format!("{what}: round trips"), lengths.len() as f64 / 2.0, ""),
            Figure::new(format!("{what}: in all"), sum as f64, "bytes"),
            Figure::new(format!("{what}: the longest datagram"), *longest as f64, "bytes"),
        ])
    }
}
