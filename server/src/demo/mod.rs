//! A server with a simulated building around it.

mod building;
mod directory;
mod plan;

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, ensure};
use rand::distr::{Alphanumeric, SampleString};
use serde_json::json;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use self::building::Building;
pub(crate) use self::directory::take_over;
use crate::api_client::ApiClient;
use crate::cli::Settings;
use crate::server;

const USER: &str = "admin";
const TOKEN_LIFETIME: u32 = 365 * 24 * 3600;

/// Runs until `stop` is cancelled.
pub(crate) async fn run(mut settings: Settings, stop: CancellationToken) -> anyhow::Result<()> {
    ensure!(
        nearby(settings.coap).ip().is_loopback(),
        "the simulated devices stay on loopback, so --coap must be a loopback or wildcard address"
    );
    let _claim = directory::claim(&settings.data_dir).await?;
    let token = settings.bootstrap_token.get_or_insert_with(|| secret(40)).clone();
    let (tell, told) = oneshot::channel();
    let serving = async {
        let _stops_the_building = stop.drop_guard_ref();
        server::run_and_tell(&settings, stop.clone(), |coap, http| _ = tell.send((coap, http)))
            .await
    };
    let simulating = async {
        let _stops_the_server = stop.drop_guard_ref();
        let simulation = async {
            let (coap, http) = told.await?;
            simulate(nearby(coap), nearby(http), &token).await
        };
        stop.run_until_cancelled(simulation).await.unwrap_or(Ok(()))
    };
    let (served, simulated) = tokio::join!(serving, simulating);
    served.and(simulated.context("cannot set up the building"))
}

async fn simulate(coap: SocketAddr, http: SocketAddr, bootstrap: &str) -> anyhow::Result<()> {
    let api = ApiClient::new(&format!("http://{http}"), None)?.with_token(bootstrap)?;
    let password = secret(20);
    let user = json!({ "name": USER, "password": password, "role": "administrator" });
    api.post(&["users"], &user).await?;
    let caretaker =
        json!({ "name": "caretaker", "role": "operator", "expires_in": TOKEN_LIFETIME });
    let caretaker = api.post(&["tokens"], &caretaker).await?;
    let api = api.with_token(caretaker["token"].as_str().unwrap_or_default())?;

    let building = Building::commission(api, coap).await?;
    say(&format!(
        "Keyfold is running with a simulated building. Ctrl-C stops it.\n\n  \
         Dashboard: http://{http}/\n  \
         User:      {USER}\n  \
         Password:  {password}\n  \
         CoAP:      coap://{coap}\n"
    ));
    let (joined, all) = building.power_up().await;
    say(&format!("{joined} of {all} devices have joined."));
    building.live().await;
    Ok(())
}

/// The demo goes on when its reader has gone.
fn say(text: &str) {
    _ = writeln!(std::io::stdout(), "{text}");
}

fn secret(length: usize) -> String {
    Alphanumeric.sample_string(&mut rand::rng(), length)
}

/// Where this machine reaches a socket that is bound to `address`. `[::]` serves IPv4 too.
fn nearby(address: SocketAddr) -> SocketAddr {
    match address.ip().is_unspecified() {
        true => (Ipv4Addr::LOCALHOST, address.port()).into(),
        false => address,
    }
}
