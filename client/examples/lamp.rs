//! A lamp, for a device maker to start from.
//!
//! `lamp STATE_DIR` prints the credential to enrol.
//! `lamp STATE_DIR MANAGER_ADDRESS MANAGER_CREDENTIAL GROUP MULTICAST_ADDRESS` joins and serves.

use std::error::Error;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;

use keyfold_client::protocol::coap::{Code, ContentFormat, Message};
use keyfold_client::protocol::cose::Curve;
use keyfold_client::protocol::credential::{Credential, Identity};
use keyfold_client::{Access, Backoff, Edhoc, Group, JoinOptions, Listen, Member, Options, Store};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (state, rest) = arguments.split_first().ok_or("name a state directory")?;
    let store = Store::open(Path::new(state))?;
    let identity = own_identity(&store)?;
    let [manager, credential, group, multicast] = rest else {
        println!("{}", hex::encode(identity.credential().as_bytes()));
        return Ok(());
    };

    let access = Access::Edhoc(Edhoc::new(identity, Credential::parse(&hex::decode(credential)?)?));
    let member = Member::new(manager.parse()?, access, store, Options::default())?;
    let group = resume_or_join(&member, group).await?;
    let multicast: SocketAddr = multicast.parse()?;
    let any: IpAddr = if multicast.is_ipv6() {
        Ipv6Addr::UNSPECIFIED.into()
    } else {
        Ipv4Addr::UNSPECIFIED.into()
    };
    let listen = Listen { unicast: (any, multicast.port()).into(), multicast: vec![multicast] };
    let mut server = group.serve(&listen)?;
    println!("ready");

    let mut on = false;
    loop {
        match server.next().await {
            Ok(request) => {
                let response = handle(&request.message, &mut on);
                request.respond(&response).unwrap_or_else(|error| eprintln!("{error}"));
            }
            Err(dropped) => eprintln!("{dropped}"),
        }
    }
}

fn handle(request: &Message, on: &mut bool) -> Message {
    let code = match (request.path().as_deref(), request.code, request.payload.as_slice()) {
        (Some(["light"]), Code::GET, _) => Code::CONTENT,
        (Some(["light"]), Code::PUT, state @ (b"on" | b"off")) => {
            *on = state == b"on";
            Code::CHANGED
        }
        (Some(["light"]), ..) => return Message::new(Code::BAD_REQUEST),
        _ => return Message::new(Code::NOT_FOUND),
    };
    Message::new(code).with_body(ContentFormat::TEXT, if *on { "on" } else { "off" }.into())
}

fn own_identity(store: &Store) -> keyfold_client::Result<Identity> {
    if let Some(identity) = store.identity()? {
        return Ok(identity);
    }
    let identity = Edhoc::generate_identity(Curve::P256);
    store.set_identity(&identity)?;
    Ok(identity)
}

/// After a power cut the lamp works at once, whether or not the manager is back.
async fn resume_or_join(member: &Member, name: &str) -> keyfold_client::Result<Group> {
    if let Some(group) = member.group(name).ok().filter(|group| group.status().ended.is_none()) {
        return Ok(group);
    }
    let mut backoff = Backoff::default();
    loop {
        match member.join(name, &JoinOptions::default()).await {
            Err(error) if error.is_transient() => tokio::time::sleep(backoff.after(&error)).await,
            result => return result,
        }
    }
}
