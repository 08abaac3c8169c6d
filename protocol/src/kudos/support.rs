//! What is known of a peer's KUDOS, and the EAD item that tells it ("Signaling KUDOS support in
//! EDHOC").

use alloc::vec::Vec;

use crate::edhoc::EadItem;
use crate::provisional::EAD_KUDOS;

/// The modes in which a peer can run KUDOS.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Support {
    /// None, as far as is known. Such a peer may start KUDOS, but is never sent it first.
    #[default]
    None,
    /// With forward secrecy. The channel never runs without.
    Full,
    /// Only without forward secrecy, because the peer cannot store keys.
    Stateless,
    /// One of the two. The first key update shows which.
    AnyMode,
}

impl Support {
    /// The item for message_1 that asks the Responder what it supports.
    pub fn ask() -> EadItem {
        item(&[])
    }

    /// Whether the EAD of message_1 asks.
    pub fn is_asked(ead: &[EadItem]) -> bool {
        value(ead) == Some(&[])
    }

    /// The item for message_2 or message_3. `AnyMode` has no value of its own, and promises the least.
    pub fn announce(self) -> EadItem {
        item(match self {
            Self::None => &[0],
            Self::Full => &[1],
            Self::Stateless | Self::AnyMode => &[2],
        })
    }

    /// What the EAD of message_2 or message_3 announces.
    pub fn announced(ead: &[EadItem]) -> Self {
        match value(ead) {
            Some([1]) => Self::Full,
            Some([2]) => Self::Stateless,
            _ => Self::None,
        }
    }
}

fn item(value: &[u8]) -> EadItem {
    EadItem { label: EAD_KUDOS, value: Some(Vec::from(value)) }
}

/// The item is never critical, so its negative label is not recognised.
fn value(ead: &[EadItem]) -> Option<&[u8]> {
    ead.iter().find(|item| item.label == EAD_KUDOS)?.value.as_deref()
}
