//! Lists, which the API gives a page at a time.

use anyhow::Context;
use reqwest::{Method, RequestBuilder};
use serde_json::Value;

use super::{Call, items};
use crate::api_client::ApiClient;
use crate::cli::render::Table;
use crate::cli::terminal;

const PAGE: u64 = 1000;

pub(super) struct Pages<'a> {
    api: &'a ApiClient,
    request: RequestBuilder,
    /// Empty before the first page, and `None` after the last.
    cursor: Option<String>,
    wanted: u64,
}

impl<'a> Pages<'a> {
    pub(super) async fn all(api: &'a ApiClient, path: &[&str]) -> anyhow::Result<Vec<Value>> {
        let (mut pages, mut all) = (Self::new(api, api.request(Method::GET, path)?, None), vec![]);
        while let Some(page) = pages.next().await? {
            all.extend(page);
        }
        Ok(all)
    }

    fn new(api: &'a ApiClient, request: RequestBuilder, limit: Option<u64>) -> Self {
        Self { api, request, cursor: Some(String::new()), wanted: limit.unwrap_or(u64::MAX) }
    }

    async fn next(&mut self) -> anyhow::Result<Option<Vec<Value>>> {
        let Some(cursor) = self.cursor.take().filter(|_| self.wanted > 0) else { return Ok(None) };
        let request = self.request.try_clone().context("the request cannot be repeated")?;
        let query = [("cursor", cursor), ("limit", self.wanted.min(PAGE).to_string())];
        let page = self.api.call(request.query(&query)).await?;
        let rows = items(&page["items"]).to_vec();
        self.cursor = page["next"].as_str().map(String::from);
        self.wanted = self.wanted.saturating_sub(rows.len() as u64);
        Ok(Some(rows))
    }
}

/// Prints each page as it comes, so a list of any length takes little memory.
pub(super) async fn list(call: &Call, columns: &str) -> anyhow::Result<()> {
    let Call { api, input, json, .. } = call;
    let mut pages = Pages::new(api, input.request(api)?, input.all["limit"].as_u64());
    let (mut table, mut shown) = (Table::new(columns.split(' ')), 0);
    while let Some(rows) = terminal::progress(|| format!("Read {shown}"), pages.next()).await? {
        if *json {
            let lines = rows.iter().enumerate().map(|(index, row)| {
                let before = if shown + index == 0 { "[" } else { "," };
                format!("{before}\n{}", terminal::plain(&row.to_string()))
            });
            terminal::write(String::from_iter(lines).as_bytes())?;
        } else {
            table.print(&rows)?;
        }
        shown += rows.len();
    }
    match (json, shown) {
        (true, 0) => terminal::write(b"[]\n")?,
        (true, _) => terminal::write(b"\n]\n")?,
        (false, 0) => terminal::note("There are none."),
        (false, _) => {}
    }
    Ok(())
}
