//! The tree as bytes, to be sealed and stored:
//! `[version, [* [member, leaf, key]], [* [level, index, key]], [* changed leaf]]`.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use zeroize::Zeroizing;

use super::node::{KEY_LEN, MAX_HEIGHT, MAX_LEAVES, Node};
use super::{MemberId, Tree};
use crate::Secret;
use crate::wire::{DecodeError, Decoded, Item, Out};

const VERSION: i64 = 1;

impl Tree {
    /// About 46 bytes for each member.
    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        let members = self.members.iter().filter_map(|(member, leaf)| {
            Some(row(member.0, *leaf, self.keys.get(&Node::leaf(*leaf))?))
        });
        let nodes = self.keys.range(Node { level: 1, index: 0 }..);
        let nodes = nodes.map(|(node, key)| row(node.level.into(), node.index, key));
        let changed = self.changed.iter().map(|leaf| Out::Uint((*leaf).into()));
        let fields =
            [Out::Int(VERSION), Out::array(members), Out::array(nodes), Out::array(changed)];
        Out::array(fields).encode().into()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let tree = Item::new("key tree", bytes)?;
        let [version, members, nodes, changed] =
            tree.tuple("[version, members, nodes, changed]")?;
        version.exactly(VERSION)?;
        let (member_rows, node_rows) = (members.list(read_row)?, nodes.list(read_row)?);
        let counts = (member_rows.len(), member_rows.len() + node_rows.len());

        let members: BTreeMap<_, _> = member_rows.iter().map(|r| (MemberId(r.0), r.1)).collect();
        let leaves = member_rows.into_iter().map(|(_, leaf, key)| (Node::leaf(leaf), key));
        let nodes = node_rows.into_iter().filter_map(|(level, index, key)| {
            let level = u8::try_from(level).ok().filter(|l| (1..=MAX_HEIGHT).contains(l))?;
            (u32::from(index) < MAX_LEAVES >> level).then_some((Node { level, index }, key))
        });
        let keys: BTreeMap<_, _> = leaves.chain(nodes).collect();
        if (members.len(), keys.len()) != counts {
            return Err(tree.expected("free of repeated or impossible nodes"));
        }
        let changed = changed.list(Item::narrow)?.into_iter().collect();
        let mut tree = Self { members, keys, changed, ..Self::default() };
        let is_free = |leaf: &u16| !tree.keys.contains_key(&Node::leaf(*leaf));
        tree.gaps = (0..tree.last_leaf().unwrap_or(0)).filter(is_free).collect();
        Ok(tree)
    }
}

fn row(first: u64, index: u16, key: &Secret) -> Out<'_> {
    Out::array([Out::Uint(first), Out::Uint(index.into()), Out::Bytes(key.expose())])
}

fn read_row(row: Item<'_>) -> Decoded<(u64, u16, Secret)> {
    let [first, index, key] = row.tuple("made of rows of three")?;
    let key = Some(key.bytes()?).filter(|key| key.len() == KEY_LEN);
    Ok((first.uint()?, index.narrow()?, key.ok_or(row.expected("made of 16-byte keys"))?.into()))
}
