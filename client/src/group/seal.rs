//! Content that is protected by itself, for the whole group (docs/oscon.md).

use keyfold_protocol::group::Refusal;
use keyfold_protocol::oscon::{Content, Form, Sealed};

use super::Group;
use crate::{Error, Result};

impl Group {
    /// Makes an OSCON object, which members can open until the next rekey.
    pub fn seal(&self, form: Form, content: &Content) -> Result<Vec<u8>> {
        self.with(|member, now, id| member.seal(now, id, form, content))
    }

    /// Checks an object, and records it so that it opens only once. Look at its form first: any
    /// member can have made one that is not signed.
    pub async fn open(&self, sealed: &Sealed) -> Result<Content> {
        let mut asked = None;
        loop {
            // A new key first, and then perhaps a credential.
            match self.with(|member, now, id| member.open(now, id, sealed)) {
                Err(Error::Dropped(
                    refusal @ (Refusal::UnknownGid(_) | Refusal::UnknownSender(_)),
                )) if asked.as_ref() != Some(&refusal) => {
                    self.look_up(asked.insert(refusal)).await?;
                }
                result => return result,
            }
        }
    }
}
