//! The lines of a witness's files: a tag in hex, a space, and JSON.

use hmac::{Hmac, KeyInit, Mac};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::Sha256;

const TAG_LEN: usize = 16;

/// Shows that a server of this installation wrote a line.
pub(crate) struct Key(Hmac<Sha256>);

impl Key {
    pub(crate) fn new(secret: &[u8; 64]) -> Self {
        Self(Hmac::new(secret.into()))
    }

    /// Tells this installation's files from any other's in the same folder.
    pub(super) fn installation(&self) -> String {
        hex::encode(&self.0.clone().chain_update("installation").finalize().into_bytes()[..8])
    }

    pub(super) fn write(&self, value: &impl Serialize) -> std::io::Result<String> {
        let json = serde_json::to_string(value)?;
        let tag = self.0.clone().chain_update(&json).finalize().into_bytes();
        Ok(format!("{} {json}\n", hex::encode(&tag[..TAG_LEN])))
    }

    /// `None` unless the line is whole and authentic.
    pub(super) fn read<T: DeserializeOwned>(&self, line: &[u8]) -> Option<T> {
        let (tag, json) = line.trim_ascii_end().split_at_checked(2 * TAG_LEN)?;
        let json = json.strip_prefix(b" ")?;
        self.0.clone().chain_update(json).verify_truncated_left(&hex::decode(tag).ok()?).ok()?;
        serde_json::from_slice(json).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_read_only_whole_and_under_its_key() {
        let key = Key::new(&[1; 64]);
        let line = key.write(&["lamp"]).unwrap();
        let read = |key: &Key, line: &str| key.read::<Vec<String>>(line.as_bytes());
        assert_eq!(read(&key, &line).unwrap(), ["lamp"]);
        assert_eq!(read(&Key::new(&[2; 64]), &line), None);
        assert_eq!(read(&key, &line.replace("lamp", "lamb")), None);
        assert!((0..line.len() - 1).all(|len| read(&key, &line[..len]).is_none()));
    }
}
