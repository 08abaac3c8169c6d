//! Puts handlers behind routes. Every request is identified, held to its route's permission and,
//! if it changes something, checked against CSRF before a handler sees it.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::rejection::PathRejection;
use axum::extract::{ConnectInfo, DefaultBodyLimit, Path, Request, State};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{MethodFilter, on};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use keyfold_admin_ui::{Page, words};

use super::fields::Fields;
use super::health::Caches;
use super::route::Route;
use super::visit::{Reply, Visit};
use super::{frame, login};
use crate::http::problem::{Problem, Result};
use crate::http::routes::require;
use crate::http::{App, MAX_BODY, auth, browser};

type Handler<T> = Box<dyn Fn(Arc<Visit>) -> BoxFuture<'static, Result<T>> + Send + Sync>;

#[derive(Default)]
pub(super) struct Table(Vec<Entry>);

pub(super) struct Entry {
    route: Route,
    show: Handler<Page>,
    submit: Option<Handler<Reply>>,
    max_body: usize,
}

impl Table {
    pub(super) fn page<F>(&mut self, route: Route, show: fn(Arc<Visit>) -> F)
    where
        F: Future<Output = Result<Page>> + Send + 'static,
    {
        self.0.push(Entry { route, show: boxed(show), submit: None, max_body: MAX_BODY });
    }

    /// A page with a form. If `submit` refuses, the page is shown again with the reason.
    pub(super) fn form<F, G>(
        &mut self,
        route: Route,
        show: fn(Arc<Visit>) -> F,
        submit: fn(Arc<Visit>) -> G,
    ) -> &mut Entry
    where
        F: Future<Output = Result<Page>> + Send + 'static,
        G: Future<Output = Result<Reply>> + Send + 'static,
    {
        let submit = Some(boxed(submit));
        self.0.push_mut(Entry { route, show: boxed(show), submit, max_body: MAX_BODY })
    }

    pub(super) fn into_router(self) -> Router<App> {
        let caches = Arc::new(Caches::default());
        self.0.into_iter().fold(Router::new(), |router, entry| {
            let (path, limit) = (entry.route.path, DefaultBodyLimit::max(entry.max_body));
            let methods = match entry.submit {
                Some(_) => MethodFilter::GET.or(MethodFilter::POST),
                None => MethodFilter::GET,
            };
            let (entry, caches) = (Arc::new(entry), caches.clone());
            let handler = async move |State(app), ConnectInfo(peer), names, request| {
                entry.serve(app, caches, peer, names, request).await
            };
            router.route(path, on(methods, handler).layer(limit))
        })
    }
}

impl Entry {
    pub(super) fn accept_up_to(&mut self, bytes: usize) {
        self.max_body = bytes;
    }

    async fn serve(
        &self,
        app: App,
        caches: Arc<Caches>,
        peer: SocketAddr,
        names: std::result::Result<Path<Vec<String>>, PathRejection>,
        request: Request,
    ) -> Response {
        let who = match auth::identify(&app, request.headers(), peer).await {
            Ok(who) => who,
            Err(no) if no.status == StatusCode::UNAUTHORIZED => return login::ask(request.uri()),
            Err(problem) => return frame::bare_failure(&problem),
        };
        let method = request.method().clone();
        let mut visit = Visit::new(app, caches, who, self.route, &request);
        let admitted = admit(&mut visit, names, request).await;
        let visit = Arc::new(visit);
        let answered = match admitted {
            Ok(()) => self.answer(&visit, &method).await,
            Err(problem) => Err(problem),
        };
        let problem = match answered {
            Ok(response) => return response,
            Err(problem) => problem,
        };
        if problem.status == StatusCode::FORBIDDEN {
            let request = format!("{method} {}", visit.path());
            visit.app.accounts.note_refusal(&visit.who, &request).await;
        }
        (problem.status, frame::around(&visit, frame::failure(&problem)).await).into_response()
    }

    async fn answer(&self, visit: &Arc<Visit>, method: &Method) -> Result<Response> {
        let Some(submit) = self.submit.as_ref().filter(|_| method == Method::POST) else {
            return Ok(frame::around(visit, (self.show)(visit.clone()).await?).await);
        };
        match submit(visit.clone()).await {
            Ok(Reply::Done { next, message }) => Ok(frame::redirect(&next, &message)),
            Ok(Reply::LoggedOut(cookie)) => Ok((cookie, Redirect::to(login::PATH)).into_response()),
            Ok(Reply::Page(page)) => Ok(frame::around(visit, *page).await),
            Err(problem) if problem.status == StatusCode::FORBIDDEN => Err(problem),
            Err(Problem { status, detail }) => {
                // After someone else's edit the form shows theirs, so it cannot be undone unseen.
                let entered =
                    (status != StatusCode::PRECONDITION_FAILED).then(|| visit.form.pairs());
                let page = (self.show)(visit.clone()).await?;
                let page = page.refused(&words::sentence(&detail), entered);
                Ok((status, frame::around(visit, page).await).into_response())
            }
        }
    }
}

/// The body is read last, so only someone with the permission can make the server hold one.
async fn admit(
    visit: &mut Visit,
    names: std::result::Result<Path<Vec<String>>, PathRejection>,
    request: Request,
) -> Result<()> {
    visit.names = names.map_err(|no| Problem::new(no.status(), no.body_text()))?.0;
    let uri = request.uri();
    crate::http::extract::refuse_nul(uri.path())?;
    visit.query = Fields::parse(uri.query().unwrap_or_default().as_bytes())?;
    require(&visit.who, visit.route.permission, visit.route.group(&[visit.name(0)]))?;
    if !request.method().is_safe() {
        let headers = request.headers().clone();
        visit.form = Fields::receive(request).await?;
        browser::check_csrf(&visit.who, &headers, visit.form.given(browser::CSRF_FIELD))?;
    }
    Ok(())
}

fn boxed<T, F>(handler: fn(Arc<Visit>) -> F) -> Handler<T>
where
    F: Future<Output = Result<T>> + Send + 'static,
{
    Box::new(move |visit| handler(visit).boxed())
}
