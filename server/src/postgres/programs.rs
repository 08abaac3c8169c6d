//! Finding the system's Postgres programs, and running them as a user that they accept.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, bail};
use tokio::process::{Child, Command};

/// Where distributions put one folder for each major version.
const VERSIONED: [(&str, &str); 3] =
    [("/usr/lib/postgresql", ""), ("/usr", "pgsql-"), ("/opt/homebrew/opt", "postgresql@")];

pub(super) struct Programs {
    folder: PathBuf,
    /// The user and group to run as. Postgres refuses root.
    owner: Option<(u32, u32)>,
}

impl Programs {
    /// Those of the major version that made an existing cluster, or else the newest.
    pub(super) fn find(version: Option<&str>, cluster: &Path) -> anyhow::Result<Self> {
        let found = installed("initdb");
        let wanted = |major: &u32| version.is_none_or(|version| version == major.to_string());
        match (found.iter().rfind(|(major, _)| wanted(major)), found.last().zip(version)) {
            (Some((_, folder)), _) => Ok(Self { folder: folder.clone(), owner: owner(cluster)? }),
            (None, Some(((newest, _), version))) => bail!(
                "the private database was made by PostgreSQL {version}, and only {newest} is \
                 installed; install PostgreSQL {version} beside it. To move to {newest}, then run \
                 `keyfold backup`, and `keyfold restore` into a new data directory"
            ),
            (None, None) => bail!(
                "the PostgreSQL server is not installed; install it (on Debian: apt-get install \
                 postgresql), or give --database-url"
            ),
        }
    }

    /// Gives a new, empty directory to the user that will run the cluster.
    pub(super) fn hand_over(&self, directory: &Path) -> std::io::Result<()> {
        std::os::unix::fs::chown(directory, self.owner.map(|o| o.0), self.owner.map(|o| o.1))
    }

    /// Starts a program on the cluster whose directory is open as `directory`.
    pub(super) fn spawn(
        &self,
        name: &str,
        directory: &File,
        path: &Path,
        configure: impl FnOnce(&mut Command),
    ) -> anyhow::Result<Child> {
        let mut command = Command::new(self.folder.join(name));
        // The environment may hold tokens. A group of its own keeps Ctrl-C away from Postgres, which
        // must outlast the server's last writes.
        command.env_clear().env("PATH", "/usr/bin:/bin").env("LC_ALL", "C");
        command.current_dir("/").stdin(Stdio::null()).process_group(0).arg("-D");
        // The other user may not be allowed through the directories above, such as /root. An
        // inherited descriptor takes it past them.
        let inherited = rustix::io::dup(directory)?;
        match self.owner {
            Some((user, group)) => {
                command.arg(format!("/proc/self/fd/{}", inherited.as_raw_fd())).uid(user).gid(group)
            }
            None => command.arg(path),
        };
        configure(&mut command);
        command.spawn().with_context(|| format!("cannot run {name} from {}", self.folder.display()))
    }
}

/// The newest of that name. It reads what any older one wrote.
pub(crate) fn newest_program(name: &str) -> Option<PathBuf> {
    installed(name).pop().map(|(_, folder)| folder.join(name))
}

/// The folders that have a program, by major version.
fn installed(program: &str) -> Vec<(u32, PathBuf)> {
    let versioned = |folder: PathBuf| Some((major_version(&folder.join(program))?, folder));
    let folders: std::collections::BTreeSet<_> = folders(program).collect();
    let mut found: Vec<_> = folders.into_iter().filter_map(versioned).collect();
    found.sort();
    found
}

fn folders(program: &str) -> impl Iterator<Item = PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let on_path: Vec<_> = std::env::split_paths(&path).collect();
    let versioned = VERSIONED.into_iter().flat_map(|(parent, prefix)| {
        let entries = fs::read_dir(parent).into_iter().flatten().flatten();
        entries
            .filter(move |entry| entry.file_name().to_string_lossy().starts_with(prefix))
            .map(|entry| entry.path().join("bin"))
    });
    let programs = on_path.into_iter().chain(versioned).map(move |folder| folder.join(program));
    programs.filter_map(|program| Some(program.canonicalize().ok()?.parent()?.to_owned()))
}

/// From `initdb (PostgreSQL) 15.4`.
fn major_version(program: &Path) -> Option<u32> {
    let output = std::process::Command::new(program).arg("-V").output().ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    text.split(|c: char| !c.is_ascii_digit()).find(|digits| !digits.is_empty())?.parse().ok()
}

fn owner(cluster: &Path) -> anyhow::Result<Option<(u32, u32)>> {
    if !rustix::process::geteuid().is_root() {
        return Ok(None);
    }
    // Root may be visiting the cluster of a server that runs as some other user.
    if let Some(existing) = fs::metadata(cluster).ok().filter(|existing| existing.uid() != 0) {
        return Ok(Some((existing.uid(), existing.gid())));
    }
    let users = fs::read_to_string("/etc/passwd")?;
    let ids = |name: &str| {
        let entry = users.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
        let mut fields = entry.split(':').skip(1).map(str::parse);
        Some((fields.next()?.ok()?, fields.next()?.ok()?))
    };
    ["postgres", "nobody"].into_iter().find_map(ids).map(Some).context(
        "Postgres cannot run as root, and there is no user \"postgres\"; run Keyfold as another user",
    )
}
