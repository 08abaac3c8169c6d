//! The meaning of each connection parameter (section 34.1.2). One that cannot be honoured is refused.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use socket2::TcpKeepalive;
use zeroize::Zeroizing;

use super::login::Demands;
use super::parse::Parameters;
use super::tls::Tls;

/// Keyfold names its sessions and speaks UTF-8. The rest concern methods that it never uses.
const WITHOUT_EFFECT: [&str; 8] = [
    "application_name",
    "fallback_application_name",
    "client_encoding",
    "sslcompression",
    "max_protocol_version",
    "krbsrvname",
    "gsslib",
    "gssdelegation",
];
/// Where distributions put the server's socket.
const SOCKET_FOLDERS: [&str; 3] = ["/var/run/postgresql", "/private/tmp", "/tmp"];
/// Without `connect_timeout`. psql would wait for ever, and so never try the next host.
const TIMEOUT_OF_SEVERAL: u64 = 5;
const TIMEOUT_OF_ONE: u64 = 30;

pub(super) struct Target {
    pub(super) hosts: Vec<Host>,
    /// `target_session_attrs`.
    pub(super) wanted: &'static str,
    pub(super) shuffle: bool,
    pub(super) timeout: Duration,
    pub(super) keepalive: Option<TcpKeepalive>,
    pub(super) user_timeout: Option<Duration>,
    pub(super) tls: Tls,
    pub(super) demands: Demands,
    pub(super) user: String,
    pub(super) database: String,
    pub(super) options: Option<String>,
    pub(super) statement_cache: Option<usize>,
    password: Option<Zeroizing<String>>,
    passfile: Option<PathBuf>,
}

pub(super) struct Host {
    /// A name, an address, or the folder of a Unix socket.
    pub(super) name: String,
    /// `hostaddr`.
    pub(super) address: Option<IpAddr>,
    pub(super) port: u16,
}

/// The parameters that nothing has taken yet.
pub(super) struct Given(Parameters);

impl Target {
    pub(super) fn new(parameters: Parameters) -> anyhow::Result<Self> {
        let mut given = Given(parameters);
        given.choice("gssencmode", &["prefer", "disable"])?;
        given.choice("replication", &["false", "off", "no", "0"])?;
        given.choice("min_protocol_version", &["3.0"])?;
        let hosts = hosts(&mut given)?;
        let timeout = given.number::<i64>("connect_timeout")?.filter(|seconds| *seconds > 0);
        let usual = if hosts.len() > 1 { TIMEOUT_OF_SEVERAL } else { TIMEOUT_OF_ONE };
        let system_user =
            || sqlx::postgres::PgConnectOptions::new_without_pgpass().get_username().into();
        let user = given.text("user").unwrap_or_else(system_user);
        let kinds = ["any", "read-write", "primary", "read-only", "standby", "prefer-standby"];
        let target = Self {
            hosts,
            wanted: given.choice("target_session_attrs", &kinds)?,
            shuffle: given.choice("load_balance_hosts", &["disable", "random"])? == "random",
            timeout: Duration::from_secs(timeout.map_or(usual, |seconds| seconds.max(2) as u64)),
            keepalive: keepalive(&mut given)?,
            user_timeout: given.number("tcp_user_timeout")?.map(Duration::from_millis),
            tls: Tls::new(&mut given)?,
            demands: Demands::new(&mut given)?,
            database: given.text("dbname").unwrap_or_else(|| user.clone()),
            user,
            options: given.text("options"),
            statement_cache: given.number("statement-cache-capacity")?,
            password: given.text("password").map(Zeroizing::new),
            passfile: given.text("passfile").map(PathBuf::from),
        };
        match given.0.keys().find(|key| !WITHOUT_EFFECT.contains(&key.as_str())) {
            Some(key) => bail!("Keyfold cannot honour the parameter {key:?}"),
            None => Ok(target),
        }
    }

    /// The one Unix socket, if there is nothing to choose or check. sqlx then needs no relay.
    pub(super) fn plain_socket(&self) -> Option<(&str, &Host)> {
        let [host] = &self.hosts[..] else { return None };
        let is_plain = self.wanted == "any" && self.options.is_none() && self.demands.are_none();
        Some((host.socket_folder().filter(|folder| is_plain && folder.starts_with('/'))?, host))
    }

    /// The file is read for each connection, so a password in it can be changed at any time.
    pub(super) fn password(&self, host: &Host, database: &str) -> Option<Zeroizing<String>> {
        let look_up = |name: &str| {
            let wanted = [name, &host.port.to_string(), database, &self.user];
            super::defaults::password_in(self.passfile.as_ref()?, wanted)
        };
        let as_local = || SOCKET_FOLDERS.contains(&&*host.name).then(|| look_up("localhost"))?;
        self.password.clone().or_else(|| look_up(&host.name)).or_else(as_local)
    }
}

impl Host {
    pub(super) fn socket_folder(&self) -> Option<&str> {
        (self.address.is_none() && self.name.starts_with(['/', '@'])).then_some(&self.name)
    }
}

impl Given {
    pub(super) fn text(&mut self, key: &str) -> Option<String> {
        self.0.remove(key)
    }

    /// The first is the default.
    pub(super) fn choice(
        &mut self,
        key: &str,
        values: &[&'static str],
    ) -> anyhow::Result<&'static str> {
        let given = self.text(key);
        let is_given =
            |value: &&str| given.as_ref().is_none_or(|text| text.eq_ignore_ascii_case(value));
        (values.iter().copied().find(is_given))
            .with_context(|| format!("Keyfold can honour {key} only as {}", values.join(", ")))
    }

    fn number<T: FromStr>(&mut self, key: &str) -> anyhow::Result<Option<T>> {
        let parse = |text: String| {
            text.trim().parse().ok().with_context(|| format!("{key} must be a number"))
        };
        self.text(key).map(parse).transpose()
    }

    fn list(&mut self, key: &str) -> Vec<String> {
        self.text(key).iter().flat_map(|text| text.split(',')).map(str::to_owned).collect()
    }
}

fn hosts(given: &mut Given) -> anyhow::Result<Vec<Host>> {
    let [names, addresses, ports] = ["host", "hostaddr", "port"].map(|key| given.list(key));
    let count = names.len().max(addresses.len()).max(1);
    ensure!(
        [0, count].contains(&names.len()) && [0, count].contains(&addresses.len()),
        "host and hostaddr must list as many as each other"
    );
    ensure!([0, 1, count].contains(&ports.len()), "there must be one port, or one for each host");
    let item =
        |list: &[String], index: usize| list.get(index).filter(|text| !text.is_empty()).cloned();
    let host = |index: usize| {
        let port = item(&ports, if ports.len() == 1 { 0 } else { index });
        let port = port
            .map_or(Some(5432), |text| text.trim().parse().ok())
            .context("a port must be a number; if a password has a \"/\", write that as %2F")?;
        let address = item(&addresses, index);
        let name = item(&names, index).or(address.clone()).unwrap_or_else(|| local_host(port));
        let address =
            address.map(|text| text.parse()).transpose().context("hostaddr is no IP address")?;
        Ok(Host { name, address, port })
    };
    (0..count).map(host).collect()
}

fn local_host(port: u16) -> String {
    let has_socket = |folder: &&str| Path::new(folder).join(format!(".s.PGSQL.{port}")).exists();
    SOCKET_FOLDERS.into_iter().find(has_socket).unwrap_or("localhost").into()
}

/// Zero stands for the system's default.
fn keepalive(given: &mut Given) -> anyhow::Result<Option<TcpKeepalive>> {
    let is_on = given.number::<u32>("keepalives")? != Some(0);
    let mut positive = |key| given.number::<u32>(key).map(|number| number.filter(|n| *n > 0));
    let mut keepalive = TcpKeepalive::new();
    if let Some(seconds) = positive("keepalives_idle")? {
        keepalive = keepalive.with_time(Duration::from_secs(seconds.into()));
    }
    if let Some(seconds) = positive("keepalives_interval")? {
        keepalive = keepalive.with_interval(Duration::from_secs(seconds.into()));
    }
    if let Some(count) = positive("keepalives_count")? {
        keepalive = keepalive.with_retries(count);
    }
    Ok(is_on.then_some(keepalive))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn target(text: &str) -> anyhow::Result<Target> {
        Target::new(super::super::parse::parameters(text).unwrap())
    }

    #[test]
    fn one_port_serves_all_hosts_and_a_missing_one_is_the_default() {
        let ports = |text| Vec::from_iter(target(text).unwrap().hosts.iter().map(|host| host.port));
        assert_eq!(ports("host=a,b port=7"), [7, 7]);
        assert_eq!(ports("postgres://a,b:7"), [5432, 7]);
    }

    #[test]
    fn what_cannot_be_honoured_is_refused_by_name() {
        for (text, named) in [
            ("sslmod=verify-full", "sslmod"),
            ("sslmode=full", "sslmode"),
            ("gssencmode=require", "gssencmode"),
            ("requirepeer=postgres", "requirepeer"),
            ("replication=database", "replication"),
            ("host=a,b,c port=1,2", "port"),
            ("host=a,b hostaddr=::1", "hostaddr"),
            ("host=a sslmode=verify-ca", "sslrootcert"),
            ("sslrootcert=system sslmode=require", "verify-full"),
            ("sslnegotiation=direct", "sslmode"),
            ("require_auth=md5,!none", "require_auth"),
            ("connect_timeout=soon", "connect_timeout"),
        ] {
            let error = format!("{:#}", target(text).err().unwrap());
            assert!(error.contains(named), "{text}: {error}");
        }
    }
}
