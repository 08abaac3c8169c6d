//! Far more joins at once than the server takes, and what operators and members notice of them.

use std::time::{Duration, Instant};

use keyfold_client::{Fleet, JoinOptions, Options};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::Size;
use super::crowd::{Crowd, LOBBY, Layout};
use super::floor::percentile;
use super::joins::PUT_OFF;
use super::report::{Figure, Unit};
use super::rig::Rig;

const BYSTANDERS: usize = 100;
const PAUSE: Duration = Duration::from_millis(200);

pub(super) async fn run(rig: &Rig, size: Size) -> anyhow::Result<Vec<Figure>> {
    let (lobby, wishes) = (Size { devices: BYSTANDERS, ..size }, JoinOptions::default());
    let bystanders = Crowd::enrol(rig, lobby, Layout::Bystanders, &Fleet::options()).await?;
    bystanders.join(0..BYSTANDERS, BYSTANDERS, &wishes).await?;
    bystanders.are_served(rig).await?;
    let options = Options { follow: false, ..Fleet::options() };
    let crowd = Crowd::enrol(rig, size, Layout::Scattered, &options).await?;

    let (began, over) = (Instant::now(), CancellationToken::new());
    let storm = async {
        let _ends = over.drop_guard_ref();
        crowd.join(0..size.devices, size.devices, &wishes).await.map(|()| began.elapsed())
    };
    let (took, (mut reads, mut rekeys)) = tokio::try_join!(storm, probe(rig, &bystanders, &over))?;
    let mut figures = vec![
        Figure::new("joins", size.devices as f64 / took.as_secs_f64(), "/s"),
        Figure::new("handshakes put off with 5.03", rig.metric(&[PUT_OFF]).await?, ""),
    ];
    for (what, times) in [("an API read", &mut reads), ("a rekey of 100 others", &mut rekeys)] {
        for (which, percent) in [("median", 50), ("slowest", 100)] {
            let name = format!("meanwhile {what}, {which}");
            figures.push(Figure::time(name, percentile(times, percent), Unit::Millis));
        }
    }
    Ok(figures)
}

/// Times reads and rekeys, one of each at least, until the storm is `over`.
async fn probe(
    rig: &Rig,
    bystanders: &Crowd,
    over: &CancellationToken,
) -> anyhow::Result<(Vec<Duration>, Vec<Duration>)> {
    let (mut reads, mut rekeys) = (Vec::new(), Vec::new());
    loop {
        let began = Instant::now();
        let epoch = rig.epoch(LOBBY).await?;
        reads.push(began.elapsed());
        let began = Instant::now();
        rig.rekey(LOBBY).await?;
        bystanders.reach(0..BYSTANDERS, epoch + 1).await?;
        rekeys.push(began.elapsed());
        if over.run_until_cancelled(sleep(PAUSE)).await.is_none() {
            return Ok((reads, rekeys));
        }
    }
}
