//! Files that are made a piece at a time, and must not look whole when they are cut.
//!
//! In HTTP/1.1 a cut body lacks its last chunk. HTTP/1.0, which nginx speaks to its upstream unless
//! told otherwise, ends a body by closing the connection, so there it needs a length.

use std::io::SeekFrom;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use axum::body::{Body, HttpBody};
use axum::http::{StatusCode, header};
use axum::response::Response;
use futures_util::{Stream, StreamExt, stream};
use tokio::fs::File;
use tokio::io::{AsyncSeekExt, AsyncWriteExt};
use tokio::sync::Semaphore;
use tokio_util::io::ReaderStream;

use super::problem::{Problem, Result};
use crate::store;

/// The last line of a file that failed. Its quotation is never closed, so it is neither CSV nor JSON.
pub(crate) const CUT_NOTICE: &str = "\"This export was cut short, and is not complete.\n";

/// The most files that wait on disk at once.
const MAX_SPOOLED: usize = 8;
const CHUNK: usize = 64 << 10;

/// A body of whole lines. If a piece fails, it says so and then breaks off.
pub(crate) fn body(pieces: impl Stream<Item = store::Result<String>> + Send + 'static) -> Body {
    Body::from_stream(pieces.flat_map(|piece| {
        let (text, failure) = match piece {
            Ok(text) => (text, None),
            Err(error) => (CUT_NOTICE.into(), Some(error)),
        };
        stream::iter([Ok(text)]).chain(stream::iter(failure).then(async |error| {
            tracing::warn!(%error, "an export broke off");
            // The connection sends what it holds only while its body has nothing ready.
            tokio::task::yield_now().await;
            Err(error)
        }))
    }))
}

/// Finds the length of a body by writing all of it to a file that has no name.
#[derive(Clone)]
pub(super) struct Spool {
    folder: PathBuf,
    places: Arc<Semaphore>,
}

impl Spool {
    pub(super) fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), places: Arc::new(Semaphore::new(MAX_SPOOLED)) }
    }

    pub(super) async fn give_length(&self, response: Response) -> Result<Response> {
        if response.body().size_hint().exact().is_some() {
            return Ok(response);
        }
        let place = self.places.clone().try_acquire_owned().map_err(|_| {
            let detail = format!("this server already has {MAX_SPOOLED} exports over HTTP/1.0");
            Problem::new(StatusCode::TOO_MANY_REQUESTS, detail)
        })?;
        let (mut head, body) = response.into_parts();
        let (file, length) = self.write(body).await?;
        head.headers.insert(header::CONTENT_LENGTH, length.into());
        let chunks = ReaderStream::with_capacity(file, CHUNK).inspect(move |_| {
            let _held = &place;
        });
        Ok(Response::from_parts(head, Body::from_stream(chunks)))
    }

    async fn write(&self, body: Body) -> Result<(File, u64)> {
        let unavailable = |detail| Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail);
        let unwritable = |error: std::io::Error| {
            tracing::warn!(%error, folder = %self.folder.display(), "cannot hold an export");
            unavailable(format!("the export cannot be held in the data directory: {error}"))
        };
        let mut file = File::from_std(tempfile::tempfile_in(&self.folder).map_err(unwritable)?);
        let (mut chunks, mut length) = (body.into_data_stream(), 0);
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|_| unavailable("the database failed mid-export".into()))?;
            file.write_all(&chunk).await.map_err(unwritable)?;
            length += chunk.len() as u64;
        }
        file.flush().await.map_err(unwritable)?;
        file.seek(SeekFrom::Start(0)).await.map_err(unwritable)?;
        Ok((file, length))
    }
}
