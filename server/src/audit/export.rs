//! The audit log as a file, made a piece at a time.

use futures_util::{Stream, stream};
use time::format_description::well_known::Rfc3339;

use super::Audit;
use crate::spreadsheet;
use crate::store::{self, Actor, AuditFilter, AuditRecord, Window};

const PIECE: i64 = 2000;
const COLUMNS: [&str; 8] = ["id", "time", "actor", "source", "action", "group", "device", "detail"];

#[derive(Clone, Copy, Default, serde::Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = AuditFormat)]
pub(crate) enum Format {
    #[default]
    Csv,
    Jsonl,
}

impl Audit {
    /// Newest first. A slow reader holds no connection to the database.
    pub(crate) async fn export(
        &self,
        actor: &Actor,
        filter: AuditFilter,
        format: Format,
        end_record: bool,
    ) -> store::Result<impl Stream<Item = store::Result<String>> + use<>> {
        let text = |time: Option<time::OffsetDateTime>| time?.format(&Rfc3339).ok();
        let event = (actor.did("audit.exported").with("format", format.extension()))
            .with("group", filter.group.clone())
            .with("device", filter.device.clone())
            .with("actor", filter.actor.clone())
            .with("action", filter.action.clone())
            .with("since", text(filter.since))
            .with("until", text(filter.until));
        let mut tx = self.store.begin().await?;
        tx.record(&[event]).await?;
        tx.commit().await?;

        let start = Some((self.store.clone(), filter, format.header(), None, 0));
        Ok(stream::try_unfold(start, move |state| async move {
            let Some((store, filter, mut piece, after, before)) = state else { return Ok(None) };
            let records = store.audit(&filter, &Window { after, limit: PIECE }).await?;
            piece.extend(records.iter().map(|record| format.line(record)));
            let next = records.last().filter(|_| records.len() as i64 == PIECE);
            let count = before + records.len();
            if end_record && next.is_none() {
                piece += &format.line(&ending(count));
            }
            let next = next.map(|last| (store, filter, String::new(), Some(last.key()), count));
            Ok(Some((piece, next)))
        }))
    }
}

/// Shaped like a record, so that the file's reader needs no second form. No stored one has its ID.
fn ending(records: usize) -> AuditRecord {
    AuditRecord {
        id: 0,
        time: time::OffsetDateTime::now_utc(),
        actor: "system".into(),
        source: None,
        action: "export.ended".into(),
        group: None,
        device: None,
        detail: serde_json::json!({ "records": records }).to_string(),
    }
}

impl Format {
    pub(crate) fn extension(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Jsonl => "jsonl",
        }
    }

    pub(crate) fn media_type(self) -> &'static str {
        match self {
            Self::Csv => "text/csv; charset=utf-8",
            Self::Jsonl => "application/x-ndjson",
        }
    }

    fn header(self) -> String {
        match self {
            Self::Csv => spreadsheet::BYTE_ORDER_MARK.to_owned() + &spreadsheet::line(COLUMNS),
            Self::Jsonl => String::new(),
        }
    }

    fn line(self, record: &AuditRecord) -> String {
        let AuditRecord { id, time, actor, source, action, group, device, detail } = record;
        match self {
            Self::Jsonl => serde_json::to_string(record).unwrap_or_default() + "\n",
            Self::Csv => {
                let (id, time) = (id.to_string(), time.format(&Rfc3339).unwrap_or_default());
                let [source, group, device] =
                    [source, group, device].map(|cell| cell.as_deref().unwrap_or_default());
                spreadsheet::line([
                    id.as_str(),
                    &time,
                    actor,
                    source,
                    action,
                    group,
                    device,
                    detail,
                ])
            }
        }
    }
}
