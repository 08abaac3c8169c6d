//! What a handler is given, and what it gives back.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use axum::extract::Request;
use axum::http::{HeaderMap, Uri};
use keyfold_admin_ui::{Button, Page, Pager, Tab};

use super::fields::Fields;
use super::health::Caches;
use super::route::{Route, with_query};
use crate::accounts::Principal;
use crate::http::App;
use crate::http::browser::SetCookie;
use crate::http::page::{self, PageQuery};
use crate::http::problem::Result;
use crate::store::Window;

const ROWS: u32 = 50;

/// A request that has passed its route's checks.
pub(super) struct Visit {
    pub(super) app: App,
    pub(super) caches: Arc<Caches>,
    pub(super) who: Principal,
    pub(super) route: Route,
    pub(super) headers: HeaderMap,
    /// The parameters of the path, in order.
    pub(super) names: Vec<String>,
    pub(super) query: Fields,
    pub(super) form: Fields,
    uri: Uri,
}

/// The answer to a form that was accepted.
pub(super) enum Reply {
    /// Go to the URL `next`, and say what was done.
    Done {
        next: String,
        message: String,
    },
    Page(Box<Page>),
    LoggedOut(SetCookie),
}

impl Visit {
    pub(super) fn new(
        app: App,
        caches: Arc<Caches>,
        who: Principal,
        route: Route,
        request: &Request,
    ) -> Self {
        let (uri, headers) = (request.uri().clone(), request.headers().clone());
        let (names, query, form) = Default::default();
        Self { app, caches, who, route, headers, names, query, form, uri }
    }

    pub(super) fn name(&self, place: usize) -> &str {
        self.names.get(place).map_or("", String::as_str)
    }

    pub(super) fn path(&self) -> &str {
        self.uri.path()
    }

    pub(super) fn scope(&self) -> Option<Vec<String>> {
        self.who.scope().map(<[String]>::to_vec)
    }

    /// `None` if the visitor may not go there.
    pub(super) fn url(&self, route: Route, names: &[&str]) -> Option<String> {
        self.who.may(route.permission, route.group(names)).then(|| route.url(names))
    }

    pub(super) fn button(
        &self,
        label: &'static str,
        route: Route,
        names: &[&str],
    ) -> Option<Button> {
        self.url(route, names).map(|href| Button::new(label, href))
    }

    /// Those of the routes that the visitor may see.
    pub(super) fn tabs(&self, routes: &[(&'static str, Route)], names: &[&str]) -> Vec<Tab> {
        let tab = |(label, route): &(&'static str, Route)| {
            let is_current = route.path == self.route.path;
            Some(Tab { label, href: self.url(*route, names)?, is_current })
        };
        routes.iter().filter_map(tab).collect()
    }

    /// Views of this page that differ in one field of the query.
    pub(super) fn segments(&self, field: &str, choices: &[(&'static str, &str)]) -> Vec<Tab> {
        let tab = |(label, value): &(&'static str, &str)| {
            let is_current = self.query.text(field) == *value;
            Tab { label, href: self.here_with(field, value), is_current }
        };
        choices.iter().map(tab).collect()
    }

    /// Whether the query narrows a list, or goes past its first page.
    pub(super) fn is_filtered(&self) -> bool {
        self.query.pairs().iter().any(|(_, value)| !value.is_empty())
    }

    /// The rows to read for the page of a list that the query names.
    pub(super) fn window<K: FromStr>(&self) -> Result<Window<K>> {
        PageQuery { cursor: self.query.owned("cursor"), limit: Some(ROWS) }.window()
    }

    /// The rows to show of those read through `window`, and links to the rest.
    pub(super) fn paged<R, K: Display>(
        &self,
        rows: Vec<R>,
        window: &Window<K>,
        key: impl Fn(&R) -> K,
    ) -> (Vec<R>, Option<Pager>) {
        let page = page::Page::new(rows, window, key, |row| row);
        let first = window.after.as_ref().map(|_| self.here_with("cursor", ""));
        let next = page.next.map(|cursor| self.here_with("cursor", &cursor));
        (page.items, (first.is_some() || next.is_some()).then_some(Pager { first, next }))
    }

    /// This page from its start, with one field of the query changed.
    fn here_with(&self, field: &str, value: &str) -> String {
        let pairs = self.query.pairs().iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let kept = pairs.filter(|(name, _)| ![field, "cursor"].contains(name));
        with_query(self.path(), kept.chain([(field, value)]))
    }
}

impl Reply {
    pub(super) fn done(next: String, message: impl Into<String>) -> Result<Self> {
        Ok(Self::Done { next, message: message.into() })
    }

    pub(super) fn page(page: Page) -> Result<Self> {
        Ok(Self::Page(Box::new(page)))
    }
}
