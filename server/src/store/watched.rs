//! Statements that end when the database is given up for lost.
//!
//! If its machine vanishes, TCP waits a quarter of an hour for an answer, and sqlx has no setting
//! for that. Whoever waited would hold a channel or a group's joins all that time.

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use sqlx::postgres::{PgQueryResult, PgRow, PgStatement, PgTypeInfo};
use sqlx::{Describe, Either, Execute, Executor, PgConnection, Postgres, SqlStr};
use tokio_util::sync::CancellationToken;

#[derive(Debug)]
pub(super) struct Watched<'c> {
    pub(super) connection: &'c mut PgConnection,
    pub(super) lost: &'c CancellationToken,
}

pub(super) async fn unless_lost<T>(
    lost: &CancellationToken,
    work: impl Future<Output = sqlx::Result<T>>,
) -> sqlx::Result<T> {
    let silence = || sqlx::Error::Io(std::io::ErrorKind::TimedOut.into());
    lost.run_until_cancelled(work).await.unwrap_or_else(|| Err(silence()))
}

impl<'c> Executor<'c> for Watched<'c> {
    type Database = Postgres;

    fn fetch_many<'e, 'q: 'e, E: 'q + Execute<'q, Postgres>>(
        self,
        query: E,
    ) -> BoxStream<'e, sqlx::Result<Either<PgQueryResult, PgRow>>>
    where
        'c: 'e,
    {
        let lost = self.lost;
        stream::try_unfold(self.connection.fetch_many(query), move |mut steps| async move {
            let step = unless_lost(lost, steps.next().map(Option::transpose)).await?;
            Ok(step.map(|step| (step, steps)))
        })
        .boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E: 'q + Execute<'q, Postgres>>(
        self,
        query: E,
    ) -> BoxFuture<'e, sqlx::Result<Option<PgRow>>>
    where
        'c: 'e,
    {
        unless_lost(self.lost, self.connection.fetch_optional(query)).boxed()
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [PgTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<PgStatement>>
    where
        'c: 'e,
    {
        self.connection.prepare_with(sql, parameters)
    }

    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, sqlx::Result<Describe<Postgres>>>
    where
        'c: 'e,
    {
        self.connection.describe(sql)
    }
}
