//! CPU time and memory, from Linux's /proc.

use std::fs;
use std::time::Duration;

use anyhow::Context;

/// USER_HZ, which Linux fixes at 100.
const TICK: Duration = Duration::from_millis(10);

/// The CPU time that each party has used.
#[derive(Clone, Copy)]
pub(super) struct Cpu {
    pub(super) server: Duration,
    /// `None` for a database that is not the server's own.
    pub(super) postgres: Option<Duration>,
    /// This process, with the simulated devices.
    pub(super) load: Duration,
}

impl Cpu {
    pub(super) fn read(server: u32, postmaster: Option<u32>) -> anyhow::Result<Self> {
        let own = |pid| Stat::of(pid).map(|stat| stat.own).context("cannot read /proc");
        let postgres = postmaster.map(family).transpose()?;
        Ok(Self { server: own(server)?, postgres, load: own(std::process::id())? })
    }

    /// What each of `count` operations has cost since `before`.
    pub(super) fn each_since(self, before: Self, count: usize) -> Self {
        let each = |now: Duration, then| now.saturating_sub(then) / count.max(1) as u32;
        Self {
            server: each(self.server, before.server),
            postgres: self.postgres.zip(before.postgres).map(|(now, then)| each(now, then)),
            load: each(self.load, before.load),
        }
    }
}

pub(super) fn cores() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32)
}

/// The most memory that a process has had resident, in millions of bytes.
pub(super) fn peak_megabytes(pid: u32) -> anyhow::Result<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    Ok(peak.context("/proc has no VmHWM")?.trim().parse::<f64>()? * 1024.0 / 1e6)
}

/// A process with its children, running or ended.
fn family(parent: u32) -> anyhow::Result<Duration> {
    let pids = fs::read_dir("/proc")?.filter_map(|e| e.ok()?.file_name().to_str()?.parse().ok());
    let stats =
        pids.filter_map(|pid| Stat::of(pid).filter(|s| pid == parent || s.parent == parent));
    Ok(stats.map(|stat| stat.own + stat.ended_children).sum())
}

struct Stat {
    parent: u32,
    own: Duration,
    ended_children: Duration,
}

impl Stat {
    /// The fields have their numbers from proc_pid_stat(5). The second may hold spaces.
    fn of(pid: u32) -> Option<Self> {
        let text = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
        let fields: Vec<_> = text.rsplit_once(')')?.1.split_whitespace().collect();
        let field = |number: usize| fields.get(number - 3)?.parse::<u32>().ok();
        Some(Self {
            parent: field(4)?,
            own: TICK * (field(14)? + field(15)?),
            ended_children: TICK * (field(16)? + field(17)?),
        })
    }
}
