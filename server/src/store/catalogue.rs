//! Devices and groups as operators describe, search and list them.

use time::OffsetDateTime;

use super::groups::GroupRow;
use super::{Db, DeviceId, Group, GroupId, Result, Tx, Window};
use crate::text;

/// Free text, which no rule depends on.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
pub(crate) struct Description {
    pub(crate) title: Option<String>,
    pub(crate) location: Option<String>,
    pub(crate) labels: Vec<String>,
}

impl Description {
    /// What a search looks in.
    pub(super) fn search_text(&self, name: &str) -> String {
        let words = self.title.iter().chain(&self.location).chain(&self.labels);
        words.fold(text::fold(name), |all, word| all + " " + &text::fold(word))
    }
}

/// A device that is enrolled, or revoked and still listed.
#[derive(Clone, Debug)]
pub(crate) struct DeviceRecord {
    pub(crate) id: DeviceId,
    pub(crate) name: String,
    pub(crate) description: Description,
    pub(crate) credential: Option<Vec<u8>>,
    /// False for a device that is known only by its access tokens.
    pub(crate) has_key: bool,
    pub(crate) revision: i64,
    pub(crate) created_at: OffsetDateTime,
    pub(crate) revoked_at: Option<OffsetDateTime>,
}

pub(crate) struct GroupRecord {
    pub(crate) group: Group,
    pub(crate) description: Description,
}

/// What lists of devices and of groups can both be narrowed by.
#[derive(Clone, Default, serde::Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Search {
    /// Words that must all occur in the name, title, location or labels, in any letter case.
    pub(crate) q: Option<String>,
    /// The whole location.
    pub(crate) location: Option<String>,
    pub(crate) label: Option<String>,
    /// A device is active unless it is revoked.
    pub(crate) active: Option<bool>,
}

impl Search {
    /// One LIKE pattern for each word.
    fn patterns(&self) -> Vec<String> {
        let words = text::fold(self.q.as_deref().unwrap_or_default());
        let words = words.replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_");
        let mut patterns: Vec<_> = words.split_whitespace().map(|w| format!("%{w}%")).collect();
        patterns.sort();
        patterns.dedup();
        patterns
    }
}

#[derive(Clone, Default, serde::Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct GroupRelation {
    /// Only devices that have a grant in this group, or are members of it.
    pub(crate) group: Option<String>,
    /// Whether the device is a member: of `group` if that is given, or else of any.
    pub(crate) joined: Option<bool>,
}

#[derive(Clone, Default)]
pub(crate) struct DeviceFilter {
    pub(crate) search: Search,
    pub(crate) relation: GroupRelation,
    /// Leaves out the devices that belong only to groups other than these.
    pub(crate) scope: Option<Vec<String>>,
}

impl Db {
    /// In order of name.
    pub(crate) async fn devices(
        &mut self,
        filter: &DeviceFilter,
        window: &Window<String>,
    ) -> Result<Vec<DeviceRecord>> {
        let DeviceFilter { search, relation, scope } = filter;
        let group = given(&relation.group);
        let few = match (relation.joined, group, scope) {
            (Some(false), None, None) => self.few_non_members().await?,
            _ => None,
        };
        let query = sqlx::query_as!(
            DeviceRow,
            "WITH asked AS (SELECT id FROM groups WHERE deleted_at IS NULL
                              AND ($7::text IS NULL OR name = $7)
                              AND ($9::text[] IS NULL OR name = ANY($9)))
             SELECT id, name, title, location, labels, credential, revision, created_at, revoked_at,
                    public_key
             FROM devices d
             WHERE name > $1 AND (deleted_at IS NULL OR retained)
               AND ($10::bigint[] IS NULL OR id = ANY($10))
               AND search LIKE ALL($3)
               AND ($4::text IS NULL OR location = $4)
               AND ($5::text IS NULL OR $5 = ANY(labels))
               AND ($6::boolean IS NULL OR $6 = (revoked_at IS NULL))
               AND ($8::boolean IS NULL OR $8 = (id IN (
                       SELECT device_id FROM members
                       WHERE left_at IS NULL AND group_id IN (SELECT id FROM asked))))
               AND ($7 IS NULL AND $9 IS NULL
                    OR id IN (SELECT device_id FROM grants WHERE group_id IN (SELECT id FROM asked))
                    OR id IN (SELECT device_id FROM members
                              WHERE left_at IS NULL AND group_id IN (SELECT id FROM asked))
                    OR $7 IS NULL AND NOT EXISTS (SELECT FROM grants WHERE device_id = d.id))
             ORDER BY name LIMIT $2",
            window.after.as_deref().unwrap_or_default(),
            window.limit,
            &search.patterns(),
            given(&search.location),
            given(&search.label),
            search.active,
            group,
            relation.joined.filter(|_| few.is_none()),
            scope.as_deref(),
            few.as_deref(),
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(DeviceRecord::from).collect())
    }

    /// The devices that are in no group, unless they are so many that a search by name soon meets them.
    async fn few_non_members(&mut self) -> Result<Option<Vec<i64>>> {
        const FEW: usize = 5000;
        let query = sqlx::query_scalar!(
            "SELECT id FROM devices d
             WHERE NOT EXISTS (SELECT FROM members WHERE device_id = d.id AND left_at IS NULL)
             LIMIT $1",
            FEW as i64,
        );
        Ok(Some(query.fetch_all(self.sql()).await?).filter(|ids| ids.len() < FEW))
    }

    /// Those of `names` that are listed.
    pub(crate) async fn devices_named(&mut self, names: &[&str]) -> Result<Vec<DeviceRecord>> {
        let query = sqlx::query_as!(
            DeviceRow,
            "SELECT id, name, title, location, labels, credential, revision, created_at, revoked_at,
                    public_key
             FROM devices WHERE name = ANY(SELECT unnest($1::text[]))
                            AND (deleted_at IS NULL OR retained)",
            names as _,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(DeviceRecord::from).collect())
    }

    /// In order of name.
    pub(crate) async fn groups(
        &mut self,
        only: Option<&[String]>,
        search: &Search,
        window: &Window<String>,
    ) -> Result<Vec<GroupRecord>> {
        let query = sqlx::query!(
            r#"SELECT g AS "group!: GroupRow", title, location, labels AS "labels?"
               FROM groups g LEFT JOIN group_descriptions d ON d.group_id = g.id
               WHERE name > $1 AND deleted_at IS NULL
                 AND ($3::text[] IS NULL OR name = ANY($3))
                 AND coalesce(search, lower(name)) LIKE ALL($4)
                 AND ($5::text IS NULL OR location = $5)
                 AND ($6::text IS NULL OR $6 = ANY(labels))
                 AND ($7::boolean IS NULL OR active = $7)
               ORDER BY name LIMIT $2"#,
            window.after.as_deref().unwrap_or_default(),
            window.limit,
            only,
            &search.patterns(),
            given(&search.location),
            given(&search.label),
            search.active,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        rows.map(|row| {
            let labels = row.labels.unwrap_or_default();
            let description = Description { title: row.title, location: row.location, labels };
            Ok(GroupRecord { group: row.group.try_into()?, description })
        })
        .collect()
    }

    pub(crate) async fn group_description(&mut self, group: GroupId) -> Result<Description> {
        let query = sqlx::query_as!(
            Description,
            "SELECT title, location, labels FROM group_descriptions WHERE group_id = $1",
            group.0,
        );
        Ok(query.fetch_optional(self.sql()).await?.unwrap_or_default())
    }
}

impl Tx {
    /// As [`Self::lock_device`], but finds a revoked device too.
    pub(crate) async fn lock_device_record(&mut self, name: &str) -> Result<Option<DeviceRecord>> {
        let query = sqlx::query_as!(
            DeviceRow,
            "SELECT id, name, title, location, labels, credential, revision, created_at, revoked_at,
                    public_key
             FROM devices WHERE name = $1 AND (deleted_at IS NULL OR retained) FOR NO KEY UPDATE",
            name,
        );
        Ok(query.fetch_optional(self.sql()).await?.map(DeviceRecord::from))
    }

    /// Gives locked devices new descriptions and revisions.
    pub(crate) async fn describe_devices(
        &mut self,
        devices: &[(DeviceId, &str, &Description)],
    ) -> Result<()> {
        let ids: Vec<_> = devices.iter().map(|(id, ..)| id.0).collect();
        let text = TextColumns::new(devices.iter().map(|(_, name, text)| (*name, *text)));
        sqlx::query!(
            r"UPDATE devices d
              SET title = n.title, location = n.location, search = n.search,
                  labels = string_to_array(n.labels, E'\n'), revision = revision + 1
              FROM unnest($1::bigint[], $2::text[], $3::text[], $4::text[], $5::text[])
                   n (id, title, location, labels, search)
              WHERE d.id = n.id",
            &ids,
            &text.titles as _,
            &text.locations as _,
            &text.labels,
            &text.searches,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    pub(crate) async fn describe_groups(
        &mut self,
        groups: &[(&Group, &Description)],
    ) -> Result<()> {
        let ids: Vec<_> = groups.iter().map(|(group, _)| group.id.0).collect();
        let text = TextColumns::new(groups.iter().map(|(group, text)| (&*group.name, *text)));
        sqlx::query!(
            r"INSERT INTO group_descriptions (group_id, title, location, labels, search)
              SELECT id, title, location, string_to_array(labels, E'\n'), search
              FROM unnest($1::bigint[], $2::text[], $3::text[], $4::text[], $5::text[])
                   n (id, title, location, labels, search)
              ON CONFLICT (group_id) DO UPDATE SET
                  title = excluded.title, location = excluded.location, labels = excluded.labels,
                  search = excluded.search",
            &ids,
            &text.titles as _,
            &text.locations as _,
            &text.labels,
            &text.searches,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}

/// Descriptions as arrays for `unnest`. Each one's labels are the lines of one text.
#[derive(Default)]
pub(super) struct TextColumns<'a> {
    pub(super) titles: Vec<Option<&'a str>>,
    pub(super) locations: Vec<Option<&'a str>>,
    pub(super) labels: Vec<String>,
    pub(super) searches: Vec<String>,
}

impl<'a> TextColumns<'a> {
    pub(super) fn new(named: impl Iterator<Item = (&'a str, &'a Description)>) -> Self {
        let mut columns = Self::default();
        for (name, description) in named {
            columns.titles.push(description.title.as_deref());
            columns.locations.push(description.location.as_deref());
            columns.labels.push(description.labels.join("\n"));
            columns.searches.push(description.search_text(name));
        }
        columns
    }
}

struct DeviceRow {
    id: DeviceId,
    name: String,
    title: Option<String>,
    location: Option<String>,
    labels: Vec<String>,
    credential: Option<Vec<u8>>,
    revision: i64,
    created_at: OffsetDateTime,
    revoked_at: Option<OffsetDateTime>,
    public_key: Option<Vec<u8>>,
}

impl From<DeviceRow> for DeviceRecord {
    fn from(row: DeviceRow) -> Self {
        let DeviceRow { id, name, credential, revision, created_at, revoked_at, .. } = row;
        let description =
            Description { title: row.title, location: row.location, labels: row.labels };
        let has_key = row.public_key.is_some();
        Self { id, name, description, credential, has_key, revision, created_at, revoked_at }
    }
}

/// A form sends its empty fields too.
fn given(filter: &Option<String>) -> Option<&str> {
    filter.as_deref().filter(|text| !text.is_empty())
}
