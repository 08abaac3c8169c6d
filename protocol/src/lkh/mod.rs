//! Rekeying many members with few packets: a logical key hierarchy (RFC 2627, section 5.4;
//! RFC 9594, section 6.2). docs/multicast-rekeying.md specifies the scheme.
//!
//! The manager keeps a [`Tree`] of the members that opted in. For every epoch it calls
//! [`Tree::rekey`], stores the tree in that epoch's transaction, and then multicasts
//! [`Announcement::parts`]. Every pairwise key delivery to such a member carries [`Tree::path`].
//! The member keeps that [`Path`], and gives each announcement to [`Path::apply`].

mod announcement;
mod confirmation;
mod node;
mod part;
mod path;
mod storage;
mod tree;

pub use announcement::{Announcement, Notice, PART_LIMIT};
pub use confirmation::{confirmation, confirmed_epoch};
pub use path::{Applied, Path, Rekeyed};
pub use tree::{Change, MemberId, Tree};

/// The Sender ID under which the manager announces. No member is ever given it.
pub const MANAGER_SENDER_ID: [u8; 1] = [0];
