//! Key hierarchies, and the announcements that wait to be multicast.

use keyfold_protocol::Secret;
use keyfold_protocol::lkh::Tree;

use super::groups::GroupRow;
use super::seal::Slot;
use super::{Db, Error, Group, GroupId, MemberId, Result, Tx};

/// A group and its tree, as of one moment.
pub(crate) struct StoredTree {
    pub(crate) group: Group,
    /// Tells this state of the tree from every other.
    pub(crate) stamp: i64,
    /// `None` if the reader has it already.
    pub(crate) tree: Option<Tree>,
}

/// Protected datagrams for a multicast address.
pub(crate) struct Announcement {
    pub(crate) uri: String,
    pub(crate) datagrams: Vec<Vec<u8>>,
}

impl Db {
    /// `None` if the group has no tree. `known` is the stamp of the reader's copy.
    pub(crate) async fn key_tree(
        &mut self,
        group: GroupId,
        known: Option<i64>,
    ) -> Result<Option<StoredTree>> {
        let query = sqlx::query!(
            r#"SELECT g AS "group!: GroupRow", t.stamp,
                      CASE WHEN t.stamp IS DISTINCT FROM $2 THEN t.sealed_tree END AS sealed
               FROM key_trees t JOIN groups g ON g.id = t.group_id WHERE t.group_id = $1"#,
            group.0,
            known,
        );
        let Some(row) = query.fetch_optional(self.sql()).await? else { return Ok(None) };
        let group = Group::try_from(row.group)?;
        let open = |sealed: Vec<u8>| {
            let bytes = self.key.open(slot(&group), &sealed)?;
            Tree::decode(bytes.expose()).map_err(|_| Error::Damaged("key tree"))
        };
        let tree = row.sealed.map(open).transpose()?;
        Ok(Some(StoredTree { group, stamp: row.stamp, tree }))
    }
}

impl Tx {
    /// Replaces the group's tree, which erases the keys of the old one (invariant 7).
    pub(crate) async fn save_key_tree(
        &mut self,
        group: &Group,
        tree: &Tree,
        entered: &[MemberId],
        left: &[MemberId],
    ) -> Result<()> {
        let sealed = self.key.seal(slot(group), &Secret::from(&tree.encode()[..]))?;
        let numbers = |members: &[MemberId]| members.iter().map(|m| m.0).collect::<Vec<_>>();
        sqlx::query!(
            "WITH entered AS (INSERT INTO tree_members SELECT unnest($4::bigint[])
                              ON CONFLICT DO NOTHING),
                  gone AS (DELETE FROM tree_members WHERE member_id = ANY($5))
             INSERT INTO key_trees VALUES ($1, $2, $3)
             ON CONFLICT (group_id) DO UPDATE SET stamp = $2, sealed_tree = $3",
            group.id.0,
            rand::random::<i64>(),
            sealed,
            &numbers(entered),
            &numbers(left),
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    pub(crate) async fn delete_key_tree(&mut self, group: GroupId) -> Result<()> {
        sqlx::query!(
            "WITH gone AS (DELETE FROM tree_members t USING members m
                           WHERE m.id = t.member_id AND m.group_id = $1)
             DELETE FROM key_trees WHERE group_id = $1",
            group.0,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    pub(crate) async fn add_announcement(
        &mut self,
        group: GroupId,
        announcement: &Announcement,
    ) -> Result<()> {
        sqlx::query!(
            "INSERT INTO announcements (group_id, uri, datagrams) VALUES ($1, $2, $3)",
            group.0,
            announcement.uri,
            &announcement.datagrams,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Takes a group's announcements, oldest first. Another server waits for this transaction, and
    /// gets them only if it fails.
    pub(crate) async fn take_announcements(&mut self, group: GroupId) -> Result<Vec<Announcement>> {
        let query = sqlx::query_as!(
            Announcement,
            r#"WITH taken AS (
                   DELETE FROM announcements WHERE id IN (
                       SELECT id FROM announcements WHERE group_id = $1 ORDER BY id FOR UPDATE)
                   RETURNING *)
               SELECT uri AS "uri!", datagrams AS "datagrams!" FROM taken ORDER BY id"#,
            group.0,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }
}

fn slot(group: &Group) -> Slot<'static> {
    Slot::KeyTree(group.id, group.epoch.0 as i64)
}
