//! What a URL leaves out comes from the service file, the environment and the password file
//! (sections 34.15 to 34.17).

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use zeroize::Zeroizing;

use super::parse::{Parameters, set};

/// A later variable beats an earlier one for the same parameter.
const VARIABLES: [(&str, &str); 28] = [
    ("PGHOST", "host"),
    ("PGHOSTADDR", "hostaddr"),
    ("PGPORT", "port"),
    ("PGDATABASE", "dbname"),
    ("PGUSER", "user"),
    ("PGPASSWORD", "password"),
    ("PGPASSFILE", "passfile"),
    ("PGOPTIONS", "options"),
    ("PGCHANNELBINDING", "channel_binding"),
    ("PGREQUIREAUTH", "require_auth"),
    ("PGREQUIREPEER", "requirepeer"),
    ("PGREQUIRESSL", "requiressl"),
    ("PGSSLMODE", "sslmode"),
    ("PGSSLNEGOTIATION", "sslnegotiation"),
    ("PGSSLCERT", "sslcert"),
    ("PGSSLCERTMODE", "sslcertmode"),
    ("PGSSLKEY", "sslkey"),
    ("PGSSLROOTCERT", "sslrootcert"),
    ("PGSSLCRL", "sslcrl"),
    ("PGSSLCRLDIR", "sslcrldir"),
    ("PGSSLSNI", "sslsni"),
    ("PGSSLMINPROTOCOLVERSION", "ssl_min_protocol_version"),
    ("PGSSLMAXPROTOCOLVERSION", "ssl_max_protocol_version"),
    ("PGMINPROTOCOLVERSION", "min_protocol_version"),
    ("PGGSSENCMODE", "gssencmode"),
    ("PGCONNECT_TIMEOUT", "connect_timeout"),
    ("PGTARGETSESSIONATTRS", "target_session_attrs"),
    ("PGLOADBALANCEHOSTS", "load_balance_hosts"),
];

/// In the user's home. Each counts only if it exists.
const FILES: [(&str, &str); 5] = [
    ("passfile", ".pgpass"),
    ("sslrootcert", ".postgresql/root.crt"),
    ("sslcrl", ".postgresql/root.crl"),
    ("sslcert", ".postgresql/postgresql.crt"),
    ("sslkey", ".postgresql/postgresql.key"),
];

/// Afterwards no value is empty.
pub(super) fn complete(
    given: &mut Parameters,
    variable: impl Fn(&str) -> Option<String>,
) -> anyhow::Result<()> {
    let home = variable("HOME").map(PathBuf::from).or_else(std::env::home_dir).unwrap_or_default();
    let mut all = Parameters::new();
    for (name, key) in VARIABLES {
        variable(name).into_iter().for_each(|value| set(&mut all, key, value));
    }
    if let Some(name) =
        given.remove("service").or(variable("PGSERVICE")).filter(|name| !name.is_empty())
    {
        let own = variable("PGSERVICEFILE").map_or(home.join(".pg_service.conf"), PathBuf::from);
        let system = variable("PGSYSCONFDIR").unwrap_or("/etc/postgresql-common".into());
        let files = [own, Path::new(&system).join("pg_service.conf")];
        let found = files.iter().find_map(|file| service(&fs::read_to_string(file).ok()?, &name));
        all.extend(found.with_context(|| {
            format!(
                "the service {name:?} is in neither {} nor {}",
                files[0].display(),
                files[1].display()
            )
        })?);
    }
    all.append(given);
    all.retain(|_, value| !value.is_empty());
    for (key, file) in FILES.map(|(key, file)| (key, home.join(file))) {
        if file.exists() && !(key == "sslcrl" && all.contains_key("sslcrldir")) {
            all.entry(key.into()).or_insert(file.to_string_lossy().into());
        }
    }
    *given = all;
    Ok(())
}

fn service(file: &str, name: &str) -> Option<Parameters> {
    let mut lines = file.lines().map(str::trim).filter(|line| !line.starts_with('#'));
    lines.find(|line| *line == format!("[{name}]"))?;
    let mut found = Parameters::new();
    for (key, value) in
        lines.take_while(|line| !line.starts_with('[')).filter_map(|l| l.split_once('='))
    {
        set(&mut found, key.trim(), value.trim().into());
    }
    Some(found)
}

/// `wanted` is the host, the port, the database and the user.
pub(super) fn password_in(file: &Path, wanted: [&str; 4]) -> Option<Zeroizing<String>> {
    if fs::metadata(file).ok()?.permissions().mode() & 0o077 != 0 {
        tracing::warn!(file = %file.display(), "ignoring a password file that others can read");
        return None;
    }
    let text = Zeroizing::new(fs::read_to_string(file).ok()?);
    text.lines().find_map(|line| password_on(line, wanted))
}

fn password_on(line: &str, wanted: [&str; 4]) -> Option<Zeroizing<String>> {
    let mut letters = line.chars();
    let mut field = || {
        let mut text = Zeroizing::new(String::new());
        while let Some(letter) = letters.next().filter(|letter| *letter != ':') {
            text.push(if letter == '\\' { letters.next().unwrap_or(letter) } else { letter });
        }
        text
    };
    let matches = wanted.iter().all(|wanted| [*wanted, "*"].contains(&field().as_str()));
    matches.then(field)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_url_beats_the_service_which_beats_the_environment() {
        let home = tempfile::tempdir().unwrap();
        let services = "[other]\nuser=x\n[ours]\n# user=y\nhost=service\nport=2\n[last]\nuser=z\n";
        fs::write(home.path().join(".pg_service.conf"), services).unwrap();
        let variable = |name: &str| match name {
            "HOME" => Some(home.path().to_str().unwrap().into()),
            "PGHOST" | "PGPORT" | "PGUSER" => Some("variable".into()),
            _ => None,
        };
        let mut given = super::super::parse::parameters("service=ours port=3").unwrap();
        complete(&mut given, variable).unwrap();
        assert_eq!(Vec::from_iter(given.values()), ["service", "3", "variable"]);
    }

    #[test]
    fn a_line_of_the_password_file_has_wildcards_and_escapes() {
        let wanted = ["::1", "5432", "keys", "ann"];
        assert_eq!(*password_on(r"\:\:1:*:keys:*:a\:b\\", wanted).unwrap(), r"a:b\");
        assert!(password_on("*:*:*:bob:secret", wanted).is_none());
        assert!(password_on("#*:*:*:*:secret", wanted).is_none());
    }
}
