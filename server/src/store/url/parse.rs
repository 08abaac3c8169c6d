//! The two forms of a connection string (section 34.1.1).

use std::collections::BTreeMap;

use anyhow::{Context, bail, ensure};
use percent_encoding::percent_decode_str;

/// By key word. Not `Debug`-printed anywhere: the values include passwords.
pub(super) type Parameters = BTreeMap<String, String>;

/// sqlx's spellings, which Keyfold has always taken.
const ALIASES: [(&str, &str); 5] = [
    ("ssl-mode", "sslmode"),
    ("ssl-root-cert", "sslrootcert"),
    ("ssl-ca", "sslrootcert"),
    ("ssl-cert", "sslcert"),
    ("ssl-key", "sslkey"),
];

pub(super) fn parameters(text: &str) -> anyhow::Result<Parameters> {
    ensure!(!text.contains('\0'), "it holds a zero byte");
    match ["postgresql://", "postgres://"]
        .iter()
        .find_map(|scheme| text.trim().strip_prefix(scheme))
    {
        Some(rest) => uri(rest),
        None => pairs(text).context("it must begin with postgresql://, or be KEY=VALUE pairs"),
    }
}

fn uri(text: &str) -> anyhow::Result<Parameters> {
    let mut found = Parameters::new();
    let before_path = text.split('/').next().unwrap_or_default();
    let (user, rest) = match before_path.rfind('@') {
        Some(at) => (&text[..at], &text[at + 1..]),
        None => ("", text),
    };
    let (user, password) = user.split_once(':').unwrap_or((user, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (hosts, database) = rest.split_once('/').unwrap_or((rest, ""));
    let places = hosts.split(',').map(host_and_port).collect::<anyhow::Result<Vec<_>>>()?;
    let (hosts, ports): (Vec<_>, Vec<_>) = places.into_iter().unzip();
    let (hosts, ports) = (hosts.join(","), ports.join(","));
    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", database),
    ];
    for (key, value) in parts.into_iter().filter(|(_, value)| !value.is_empty()) {
        set(&mut found, key, decode(value)?);
    }

    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once('=').context("a parameter has no \"=\"")?;
        // A plus is no space to psql. It was one to sqlx, and these options could mean nothing else.
        let value = match key == "options" && value.starts_with("-c+") {
            true => decode(&value.replace('+', " "))?,
            false => decode(value)?,
        };
        set(&mut found, &decode(key)?, value);
    }
    Ok(found)
}

fn host_and_port(text: &str) -> anyhow::Result<(&str, &str)> {
    let Some(bracketed) = text.strip_prefix('[') else {
        return Ok(text.split_once(':').unwrap_or((text, "")));
    };
    match bracketed.split_once(']') {
        Some((host, "")) => Ok((host, "")),
        Some((host, port)) if port.starts_with(':') => Ok((host, &port[1..])),
        _ => bail!("an IPv6 address is written as [ADDRESS] or [ADDRESS]:PORT"),
    }
}

fn decode(text: &str) -> anyhow::Result<String> {
    let decoded = percent_decode_str(text).decode_utf8().ok().filter(|text| !text.contains('\0'));
    Ok(decoded.context("a percent sign is followed by something that is not UTF-8 text")?.into())
}

fn pairs(mut text: &str) -> Option<Parameters> {
    let mut found = Parameters::new();
    loop {
        let (key, rest) = text.split_once('=')?;
        let (key, rest) = (key.trim(), rest.trim_start());
        if !key.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_') {
            return None;
        }
        let quoted = rest.strip_prefix('\'');
        let (mut letters, mut value) = (quoted.unwrap_or(rest).chars(), String::new());
        loop {
            match (letters.next(), quoted.is_some()) {
                (None, true) => return None,
                (None, false) | (Some('\''), true) => break,
                (Some(letter), false) if letter.is_whitespace() => break,
                (Some('\\'), _) => value.extend(letters.next()),
                (Some(letter), _) => value.push(letter),
            }
        }
        set(&mut found, key, value);
        text = letters.as_str();
        if text.trim().is_empty() {
            return Some(found);
        }
    }
}

/// The last value of a key counts.
pub(super) fn set(found: &mut Parameters, key: &str, value: String) {
    let setting = key.strip_prefix("options[").and_then(|name| name.strip_suffix(']'));
    let (key, value) = match (key, &*value, setting) {
        ("ssl", "true", _) | ("requiressl", "1", _) => ("sslmode", "require".into()),
        ("requiressl", _, _) => ("sslmode", "prefer".into()),
        (_, _, Some(name)) => {
            let earlier = found.remove("options").unwrap_or_default();
            let escaped = value.replace('\\', r"\\").replace(' ', r"\ ");
            ("options", format!("{earlier} -c {name}={escaped}").trim_start().into())
        }
        _ => (ALIASES.iter().find(|(alias, _)| *alias == key).map_or(key, |(_, key)| key), value),
    };
    found.insert(key.into(), value);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> String {
        let found = parameters(text).unwrap();
        Vec::from_iter(found.iter().map(|(key, value)| format!("{key}={value}"))).join("|")
    }

    #[test]
    fn every_part_of_a_url_is_optional_and_a_parameter_beats_it() {
        assert_eq!(read("postgresql://"), "");
        assert_eq!(read("postgres://u:p@h:1/d"), "dbname=d|host=h|password=p|port=1|user=u");
        assert_eq!(read("postgres://h/d?host=/run&dbname=e"), "dbname=e|host=/run");
        assert_eq!(read("postgres://%2Frun%2Fpg/d"), "dbname=d|host=/run/pg");
        assert_eq!(read("postgres://a:1,[::1],[::2]:3"), "host=a,::1,::2|port=1,,3");
    }

    #[test]
    fn a_password_keeps_its_signs() {
        assert_eq!(read("postgres://u:a+b?c#d@e%2F@h"), "host=h|password=a+b?c#d@e/|user=u");
        assert_eq!(read("postgres://?password=a+b=c"), "password=a+b=c");
        assert_eq!(read(r"user = u password='a \'b\\' port=1"), r"password=a 'b\|port=1|user=u");
    }

    #[test]
    fn older_spellings_keep_their_meaning() {
        assert_eq!(read("postgres://?ssl=true&ssl-ca=/r"), "sslmode=require|sslrootcert=/r");
        assert_eq!(
            read("postgres://?options=-c+a%3Db&options[c]=d%20e"),
            r"options=-c a=b -c c=d\ e"
        );
    }

    #[test]
    fn an_error_quotes_nothing() {
        let texts =
            ["", "secret", "mysql://u:secret@h?a=b", "postgres://[secret", "password='secret"];
        for text in
            texts.into_iter().chain(["postgres://?password=a&secret", "postgres://secret%00"])
        {
            let error = format!("{:#}", parameters(text).unwrap_err());
            assert!(!error.contains("secret"), "{error}");
        }
    }
}
