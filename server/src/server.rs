//! Puts the parts of a server together, and takes them down in order.

use std::io::Write;
use std::time::Duration;

use anyhow::Context;
use keyfold_protocol::coap::EndpointConfig;
use sqlx::postgres::PgConnectOptions;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::accounts::{self, Accounts};
use crate::audit::Audit;
use crate::backup::Schedule;
use crate::bus::Bus;
use crate::channel::{Channels, Expiry, Handshakes, TokenChannels};
use crate::cli::Settings;
use crate::clock;
use crate::cluster::Cluster;
use crate::coap::{Service, Transport};
use crate::data_dir::DataDir;
use crate::delivery::Delivery;
use crate::first_start;
use crate::http;
use crate::key_file::KeyFile;
use crate::manager::Manager;
use crate::metrics::Metrics;
use crate::postgres::PrivateCluster;
use crate::resources::Resources;
use crate::storage::Storage;
use crate::store::{self, Store};
use crate::witness::{Claim, Location};

/// How long each step of a shutdown may take.
const GRACE: Duration = Duration::from_secs(3);

/// Serves until `stop` is cancelled.
pub(crate) async fn run(settings: &Settings, stop: CancellationToken) -> anyhow::Result<()> {
    run_and_tell(settings, stop, |_, _| ()).await
}

/// Tells the addresses for CoAP and HTTP once they are bound. Requests then wait for the start.
pub(crate) async fn run_and_tell(
    settings: &Settings,
    stop: CancellationToken,
    tell: impl FnOnce(std::net::SocketAddr, std::net::SocketAddr),
) -> anyhow::Result<()> {
    settings.bootstrap_token.as_deref().map_or(Ok(()), accounts::check_bootstrap_token)?;
    // The addresses come first: they are the likeliest thing to be wrong, and the cheapest to try.
    let metrics = Metrics::default();
    let transport = Transport::bind(settings.coap, EndpointConfig::default(), &metrics)
        .with_context(|| format!("cannot listen for CoAP on {}", settings.coap))?;
    let listener = http::Listener::bind(settings).await?;
    tell(transport.address(), listener.local_addr()?);
    let data = DataDir::open(&settings.data_dir)?;
    let parts = Parts { settings, metrics, transport, listener, stop };

    if let Some(url) = &settings.database_url {
        return parts.serve(store::reach(url).await?).await;
    }
    first_start::check_private(settings)?;
    let postgres = PrivateCluster::start(&data).await?;
    let served = tokio::select! {
        served = parts.serve(postgres.options()) => served,
        () = postgres.supervise() => Ok(()),
    };
    served.and(postgres.stop().await)
}

struct Parts<'a> {
    settings: &'a Settings,
    metrics: Metrics,
    transport: Transport,
    listener: http::Listener,
    stop: CancellationToken,
}

impl Parts<'_> {
    async fn serve(self, database: PgConnectOptions) -> anyhow::Result<()> {
        let Self { settings, metrics, transport, listener, stop } = self;
        let key = KeyFile::locate(settings.master_key.as_deref(), &settings.data_dir);
        first_start::check(settings, &database).await?;
        let connections = settings.database_connections;
        let store =
            Store::open_to_serve(database, connections, |has_data| key.for_start(has_data)).await?;
        first_start::mark(&settings.data_dir);
        let witness = Location::new(settings.witness_dir.as_deref(), &settings.data_dir);
        store.open_witness(&witness, Claim::None).await?;
        let bus = Bus::new();
        let manager =
            Manager::new(store.clone(), bus.clone(), settings.rekeying.clone(), &metrics).await?;
        let cluster = Cluster::join(store.clone(), manager.clone(), bus.clone()).await?;
        let watch = clock::Watch::start(store.clone(), bus.clone()).await?;
        let accounts = Accounts::new(store.clone());
        admit_first_administrator(&accounts, settings, &listener).await?;

        let transport = std::sync::Arc::new(transport);
        let audit = Audit::new(store.clone(), settings.audit_retention, stop.clone()).await?;
        let channels = Channels::new(store.hot(), settings.channels, &bus, &metrics);
        let delivery = Delivery::new(
            manager.clone(),
            store.clone(),
            channels.clone(),
            transport.clone(),
            bus.clone(),
            cluster.server(),
            &metrics,
        );
        let expiry = Expiry {
            manager: manager.clone(),
            channels: channels.clone(),
            transport: transport.clone(),
            server: cluster.server(),
        };
        let token_channels = TokenChannels::new(manager.clone(), channels.clone());
        let service = Service::new(
            transport.clone(),
            channels.clone(),
            audit.contacts.clone(),
            Handshakes::new(manager.clone(), channels.clone(), &metrics),
            token_channels.clone(),
            Resources::new(manager.clone(), delivery.clone(), &bus),
        );
        let mut tasks = JoinSet::new();
        tasks.spawn(channels.run(bus.subscribe()));
        tasks.spawn(delivery.clone().run(bus.subscribe()));
        tasks.spawn(token_channels.run());
        tasks.spawn(expiry.run());
        tasks.spawn(manager.clone().keep_schedule(bus.subscribe()));
        tasks.spawn(manager.clone().erase_old_signature_keys());
        tasks.spawn(watch.run());
        tasks.spawn(service.run());
        tasks.spawn(cluster.run());
        tasks.spawn(store.clone().keep_statistics());
        tasks.spawn(audit.clone().run());
        if let Some(folder) = &settings.backup_dir {
            let interval = Duration::from_secs(settings.backup_interval.into());
            let schedule = Schedule::new(folder.clone(), interval, settings.backup_keep as usize)?;
            tasks.spawn(schedule.run(store.clone(), metrics.clone()));
        }
        tasks.spawn(store.clone().watch_writability());
        tasks.spawn(Storage::new(store.clone(), settings, &metrics).run());

        tracing::info!(coap = %transport.address(), http = %listener.local_addr()?, "ready");
        let tls = listener.has_tls();
        let app = http::App {
            accounts,
            tls,
            manager: manager.clone(),
            audit: audit.clone(),
            store: store.clone(),
            metrics,
        };
        let mut web = tokio::spawn(http::serve(listener, app, stop.clone()));
        // These tasks run for ever. A server that has lost one would look alive and not be.
        let outcome = tokio::select! {
            () = stop.cancelled() => Ok(()),
            ended = tasks.join_next() => Err(anyhow::anyhow!("a part of the server ended: {ended:?}")),
        };

        tracing::info!("stopping");
        stop.cancel();
        let _ = timeout(GRACE, &mut web).await;
        web.abort();
        let _ = timeout(GRACE, delivery.stop()).await;
        tasks.shutdown().await;
        let _ = timeout(GRACE, audit.finish()).await;
        let _ = timeout(GRACE, manager.mark_witness()).await;
        let _ = timeout(GRACE, store.close()).await;
        outcome
    }
}

/// By the bootstrap token, or else by a link. The link is the one secret that is ever printed. It
/// goes to standard output, apart from the log, where no log filter can hide it.
async fn admit_first_administrator(
    accounts: &Accounts,
    settings: &Settings,
    listener: &http::Listener,
) -> anyhow::Result<()> {
    if let Some(token) = &settings.bootstrap_token {
        accounts.bootstrap(token).await?;
    }
    if let Some(token) = accounts.offer_setup().await? {
        let link = format!("{}/setup?token={}", listener.origin()?, token.expose());
        let text = format!("Create the first administrator within 24 hours at {link}");
        // The terminal may have gone. The next start makes another link.
        if let Err(error) = writeln!(std::io::stdout(), "{text}") {
            tracing::warn!(%error, "cannot print the link for the first administrator");
        }
    }
    Ok(())
}
