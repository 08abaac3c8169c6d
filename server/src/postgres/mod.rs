//! The private Postgres cluster in the data directory, for a server that is given no database.
//!
//! It listens only on a Unix socket inside its own directory, which no other user can enter.

mod log;
mod programs;

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, bail};
use rustix::process::{Pid, Signal, kill_process};
use sqlx::postgres::PgConnectOptions;
use tokio::time::{Instant, sleep};

use self::programs::Programs;
pub(crate) use self::programs::newest_program;
use crate::data_dir::DataDir;
use crate::store;

const NAME: &str = "keyfold";
const PORT: u16 = 5432;
/// Long enough to replay the log after a crash.
const PATIENCE: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(20);
const WATCH: Duration = Duration::from_secs(1);

pub(crate) struct PrivateCluster {
    programs: Programs,
    path: PathBuf,
    directory: File,
    log: PathBuf,
    /// Held so that no second process starts or stops this cluster. A visitor has none.
    lock: Option<File>,
}

impl PrivateCluster {
    /// Creates the cluster if there is none, and starts it. One that a killed server left running
    /// is adopted.
    pub(crate) async fn start(data: &DataDir) -> anyhow::Result<Self> {
        let Some(lock) = try_lock(data)? else {
            bail!("another Keyfold is using the private database in {}", data.path().display());
        };
        Self::open(data, Some(lock)).await
    }

    /// For a shell command. If a server holds the cluster, this neither starts nor stops it.
    pub(crate) async fn visit(data: &DataDir) -> anyhow::Result<Self> {
        Self::open(data, try_lock(data)?).await
    }

    pub(crate) fn exists_in(data_dir: &Path) -> std::io::Result<bool> {
        data_dir.join("postgres/PG_VERSION").try_exists()
    }

    async fn open(data: &DataDir, lock: Option<File>) -> anyhow::Result<Self> {
        let (path, log) = (data.path().join("postgres"), data.path().join("postgres.log"));
        let version = fs::read_to_string(path.join("PG_VERSION")).ok();
        let programs = Programs::find(version.as_deref().map(str::trim), &path)?;
        if version.is_none() && lock.is_some() {
            initialise(&programs, &path).await?;
        }
        let cluster = Self { programs, directory: File::open(&path)?, path, log, lock };
        if cluster.lock.is_some() {
            cluster.ensure_running().await?;
            cluster.notice_copying().await?;
        }
        Ok(cluster)
    }

    pub(crate) fn options(&self) -> PgConnectOptions {
        // The path of a Unix socket can be only about 100 bytes long.
        let socket = match self.path.as_os_str().len() {
            0..80 => self.path.clone(),
            _ => format!("/proc/{}/fd/{}", std::process::id(), self.directory.as_raw_fd()).into(),
        };
        let options = PgConnectOptions::new_without_pgpass().socket(socket).port(PORT);
        options.username(NAME).database(NAME).ssl_mode(sqlx::postgres::PgSslMode::Disable)
    }

    /// Starts the cluster again whenever it has stopped, and keeps its log short.
    pub(crate) async fn supervise(&self) {
        loop {
            sleep(WATCH).await;
            if let Err(error) = log::trim(&self.log) {
                tracing::debug!(%error, "cannot shorten the private Postgres's log");
            }
            if self.postmaster().is_none() {
                tracing::warn!("the private Postgres has stopped; starting it again");
                if let Err(error) = self.ensure_running().await {
                    tracing::error!("{error:#}");
                }
            }
        }
    }

    pub(crate) async fn stop(self) -> anyhow::Result<()> {
        let (Some(pid), Some(_)) = (self.postmaster(), &self.lock) else { return Ok(()) };
        // The fast shutdown: it ends every session, and writes a checkpoint.
        kill_process(pid, Signal::INT)?;
        let deadline = Instant::now() + PATIENCE;
        while is_postgres(pid) {
            anyhow::ensure!(Instant::now() < deadline, "the private Postgres does not stop");
            sleep(POLL).await;
        }
        Ok(())
    }

    /// A cluster that was put back from a copy of its files is, to Postgres, the same cluster. Only
    /// the file system can tell.
    async fn notice_copying(&self) -> anyhow::Result<()> {
        let stamp = fs::metadata(self.path.join("PG_VERSION"))?;
        let born = stamp.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        let origin = born.map_or(stamp.ino().into(), |born| born.as_nanos()).to_string();
        let file = self.path.join("keyfold.origin");
        if fs::read_to_string(&file).ok().as_ref() != Some(&origin) {
            store::break_lineage(&self.options()).await?;
            fs::write(&file, origin)?;
            File::open(file)?.sync_all()?;
        }
        Ok(())
    }

    async fn ensure_running(&self) -> anyhow::Result<()> {
        let deadline = Instant::now() + PATIENCE;
        let (mut child, mut starts) = (None::<tokio::process::Child>, 0);
        loop {
            let is_starting = child.as_mut().is_some_and(|c| matches!(c.try_wait(), Ok(None)));
            let error = match store::ensure_database(&self.options()).await {
                Ok(()) => return Ok(()),
                Err(error) => error,
            };
            // The backends of a killed postmaster take a moment to go, and block a start until then.
            let is_down = !is_starting && self.postmaster().is_none();
            if Instant::now() > deadline || is_down && starts == 10 {
                bail!("the private Postgres does not start ({error}); see {}", self.log.display());
            }
            if is_down {
                sleep(POLL * 5 * starts).await;
                child = Some(self.spawn().context("cannot start the private Postgres")?);
                starts += 1;
            }
            sleep(POLL).await;
        }
    }

    fn spawn(&self) -> anyhow::Result<tokio::process::Child> {
        // No postmaster is running, but Postgres would take a zombie or a reused PID for one.
        for stale in ["postmaster.pid".into(), format!(".s.PGSQL.{PORT}.lock")] {
            let _ = fs::remove_file(self.path.join(stale));
        }
        let log = OpenOptions::new().create(true).append(true).open(&self.log)?;
        self.programs.spawn("postgres", &self.directory, &self.path, |command| {
            command.args(["-h", "", "-k", ".", "-p", &PORT.to_string(), "-c", "fsync=on"]);
            command.args(["-c", "full_page_writes=on"]);
            command.stdout(std::process::Stdio::null()).stderr(log);
        })
    }

    fn postmaster(&self) -> Option<Pid> {
        let file = fs::read_to_string(self.path.join("postmaster.pid")).ok()?;
        let pid = Pid::from_raw(file.lines().next()?.parse().ok().filter(|pid| *pid > 0)?)?;
        // After a reboot the number may belong to some other cluster.
        let cwd = fs::read_link(format!("/proc/{}/cwd", pid.as_raw_nonzero()));
        (is_postgres(pid) && cwd.ok().is_none_or(|cwd| cwd == self.path)).then_some(pid)
    }
}

fn try_lock(data: &DataDir) -> std::io::Result<Option<File>> {
    let lock = File::create(data.path().join("postgres.lock"))?;
    Ok(lock.try_lock().is_ok().then_some(lock))
}

/// Builds the cluster beside its place and then moves it there, so a crash leaves no half of one.
async fn initialise(programs: &Programs, path: &Path) -> anyhow::Result<()> {
    tracing::info!(path = %path.display(), "creating the private database");
    let staging = path.with_extension("new");
    if staging.exists() {
        fs::remove_dir_all(&staging)?;
    }
    DirBuilder::new().mode(0o700).create(&staging)?;
    programs.hand_over(&staging)?;
    let initdb = programs.spawn("initdb", &File::open(&staging)?, &staging, |command| {
        command.args(["-U", NAME, "--auth=trust", "--encoding=UTF8", "--no-locale", "-k"]);
        command.stdout(std::process::Stdio::null()).stderr(std::process::Stdio::piped());
    })?;
    let output = initdb.wait_with_output().await?;
    if !output.status.success() {
        bail!("initdb failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    }
    fs::rename(&staging, path).with_context(|| format!("cannot create {}", path.display()))?;
    Ok(File::open(path.parent().unwrap_or(path))?.sync_all()?)
}

/// A process that has exited but was not yet reaped has an empty command line.
fn is_postgres(pid: Pid) -> bool {
    if !Path::new("/proc/self").exists() {
        return rustix::process::test_kill_process(pid).is_ok();
    }
    let command = fs::read(format!("/proc/{}/cmdline", pid.as_raw_nonzero())).unwrap_or_default();
    String::from_utf8_lossy(&command).contains("postgres")
}
