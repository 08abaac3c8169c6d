//! Lists, a page at a time. A cursor is the last key of the page before, so pages stay right while
//! rows come and go.

use std::str::FromStr;

use axum::http::StatusCode;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

use super::problem::{Problem, Result};
use crate::store::Window;

const DEFAULT_LIMIT: u32 = 100;
const MAX_LIMIT: u32 = 1000;
/// Lets a cursor be told from text that merely decodes.
const MARK: &str = "k:";

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct PageQuery {
    /// The `next` of the page before.
    pub(crate) cursor: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    pub(crate) limit: Option<u32>,
}

#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct Page<T> {
    pub(crate) items: Vec<T>,
    pub(crate) next: Option<String>,
}

impl PageQuery {
    /// The rows to read: one more than the page holds, to learn whether another follows.
    pub(crate) fn window<K: FromStr>(&self) -> Result<Window<K>> {
        let bad = |detail: String| Problem::new(StatusCode::BAD_REQUEST, detail);
        let limit = self.limit.unwrap_or(DEFAULT_LIMIT);
        if !(1..=MAX_LIMIT).contains(&limit) {
            return Err(bad(format!("limit must be from 1 to {MAX_LIMIT}")));
        }
        let read = |cursor: &String| {
            let text = String::from_utf8(URL_SAFE_NO_PAD.decode(cursor).ok()?).ok()?;
            text.strip_prefix(MARK).filter(|key| !key.contains('\0'))?.parse().ok()
        };
        let after = (self.cursor.as_ref().filter(|cursor| !cursor.is_empty()).map(read))
            .map(|key| key.ok_or_else(|| bad("the cursor is not one that this list gave".into())));
        Ok(Window { after: after.transpose()?, limit: i64::from(limit) + 1 })
    }
}

impl<T> Page<T> {
    pub(crate) fn new<R, K: std::fmt::Display>(
        mut rows: Vec<R>,
        window: &Window<K>,
        key: impl Fn(&R) -> K,
        view: impl FnMut(R) -> T,
    ) -> Self {
        let has_more = rows.len() as i64 == window.limit && rows.pop().is_some();
        let last = rows.last().filter(|_| has_more);
        let next = last.map(|row| URL_SAFE_NO_PAD.encode(format!("{MARK}{}", key(row))));
        Self { items: rows.into_iter().map(view).collect(), next }
    }
}
