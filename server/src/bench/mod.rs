//! `keyfold bench`: a real server in a child process, driven over loopback by the simulated fleet.
//! docs/performance.md says what each figure means.

mod air;
mod crowd;
mod engine;
mod evictions;
mod floor;
mod imports;
mod joins;
mod report;
mod rig;
mod scale;
mod storm;
mod usage;

use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::{Args, ValueEnum, value_parser};

use self::floor::Floor;
use self::report::{Figure, Report};
use self::rig::Rig;
use crate::store;

#[derive(Args)]
pub(crate) struct Bench {
    /// What to measure. Without any, everything is.
    #[arg(value_name = "SCENARIO")]
    scenarios: Vec<Scenario>,

    /// The number of devices, in place of each scenario's own.
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..=1_000_000))]
    devices: Option<u32>,

    /// The number of groups, in the scenarios that have several.
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1_000_000))]
    groups: Option<u32>,

    /// How many evictions are timed.
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=10_000))]
    rounds: Option<u32>,

    /// Where the scratch database is made. Its disk decides what a commit costs.
    #[arg(long, value_name = "DIR", default_value = ".")]
    scratch_dir: PathBuf,

    /// An empty Postgres database to use instead, for one scenario. It is left filled.
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,

    /// Print one JSON object for each figure.
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Scenario {
    /// Protecting and verifying one message. It needs no server
    Engine,
    /// Bytes and round trips for a join and a rekey
    Air,
    /// The cost of a cold join: 10,000 devices, 100 groups
    Join,
    /// 10,000 devices in 100 groups start at once, twice
    PowerCut,
    /// The API and a rekey, while 20,000 devices overload the server
    Storm,
    /// 1,000 new devices join one group at once
    Crowd,
    /// 200 evictions from 100 members
    Eviction,
    /// 5 evictions from 10,000 members
    LargeEviction,
    /// One eviction from 1,024 members that take rekeys by multicast
    Multicast,
    /// Three imports of 50,000 rows
    Import,
    /// 100,000 observing members in 5,000 groups
    Scale,
}

/// How large a scenario is.
#[derive(Clone, Copy, PartialEq)]
struct Size {
    devices: usize,
    groups: usize,
    rounds: usize,
}

impl Bench {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let all = Scenario::value_variants();
        let scenarios = if self.scenarios.is_empty() { all } else { &self.scenarios };
        if let Some(url) = &self.database_url {
            ensure!(scenarios.len() == 1, "--database-url serves one scenario: name exactly one");
            let is_empty = store::is_empty(&store::parse_url(url)?).await?;
            ensure!(is_empty, "the database has tables, and a benchmark needs an empty one");
        }
        let floor = Floor::measure(&self.scratch_dir)?;
        let report = Report::start(self.json)?;
        for &scenario in scenarios {
            let (standard, name) = (scenario.size(), scenario.name());
            let size = self.resize(standard);
            let figures = self.measure(scenario, size, &floor).await;
            let figures = figures.with_context(|| format!("the scenario {name} failed"))?;
            report.print(&name, size, size == standard, figures)?;
        }
        Ok(())
    }

    fn resize(&self, standard: Size) -> Size {
        // What a scenario has only one of is not a size.
        let choose = |given: Option<u32>, own| given.filter(|_| own > 1).map_or(own, |n| n as _);
        let devices = choose(self.devices, standard.devices);
        let groups = choose(self.groups, standard.groups).min(devices);
        Size { devices, groups, rounds: choose(self.rounds, standard.rounds) }
    }

    async fn measure(
        &self,
        scenario: Scenario,
        size: Size,
        floor: &Floor,
    ) -> anyhow::Result<Vec<Figure>> {
        if scenario == Scenario::Engine {
            return engine::run();
        }
        // The scratch server would outlive a terminal that closes.
        let mut hangup = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
        let mut rig = Rig::start(&self.scratch_dir, self.database_url.as_deref()).await?;
        let figures = tokio::select! {
            figures = scenario.drive(&mut rig, size, floor) => figures,
            _ = tokio::signal::ctrl_c() => Err(anyhow::anyhow!("interrupted")),
            _ = hangup.recv() => Err(anyhow::anyhow!("interrupted")),
        };
        let stopped = rig.stop().await;
        figures.and_then(|figures| stopped.map(|()| figures))
    }
}

impl Scenario {
    fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default()
    }

    /// The size for which its targets are set.
    fn size(self) -> Size {
        let (devices, groups, rounds) = match self {
            Self::Engine | Self::Air => (1, 1, 1),
            Self::Join | Self::PowerCut => (10_000, 100, 1),
            Self::Storm => (20_000, 100, 1),
            Self::Crowd => (1000, 1, 1),
            Self::Eviction => (100, 1, 200),
            Self::LargeEviction => (10_000, 1, 5),
            Self::Multicast => (1024, 1, 1),
            Self::Import => (50_000, 5000, 1),
            Self::Scale => (100_000, 5000, 1),
        };
        Size { devices, groups, rounds }
    }

    async fn drive(self, rig: &mut Rig, size: Size, floor: &Floor) -> anyhow::Result<Vec<Figure>> {
        match self {
            Self::Engine => engine::run(),
            Self::Air => air::run(rig).await,
            Self::Join => joins::cold(rig, size, floor).await,
            Self::PowerCut => joins::power_cut(rig, size, floor).await,
            Self::Storm => storm::run(rig, size).await,
            Self::Crowd => joins::one_group(rig, size, floor).await,
            Self::Eviction => evictions::point_to_point(rig, size, floor, 50.0).await,
            Self::LargeEviction => evictions::point_to_point(rig, size, floor, 1000.0).await,
            Self::Multicast => evictions::multicast(rig, size).await,
            Self::Import => imports::run(rig, size).await,
            Self::Scale => scale::run(rig, size, floor).await,
        }
    }
}
