//! The few messages of Postgres's protocol that come before a session is handed over (section 55.7).

use std::io::{self, ErrorKind};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

pub(super) const PROTOCOL_3: u32 = 3 << 16;
pub(super) const SSL_REQUEST: u32 = 1234 << 16 | 5679;
/// Far more than any message of the start-up has.
const LONGEST: usize = 1 << 16;

pub(super) trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

pub(super) type Stream = Box<dyn Socket>;

/// Why there is no session.
#[derive(Debug)]
pub(super) struct Failure {
    /// A SQLSTATE.
    pub(super) code: String,
    pub(super) message: String,
}

impl Failure {
    /// "Cannot connect now", which a pool tries again.
    const AWAY: &str = "57P03";

    /// Another host may do.
    pub(super) fn away(message: impl Into<String>) -> Self {
        Self { code: Self::AWAY.into(), message: message.into() }
    }

    pub(super) fn refused(message: impl Into<String>) -> Self {
        Self { code: "08001".into(), message: message.into() }
    }

    /// From the body of an ErrorResponse.
    pub(super) fn reported(body: &[u8]) -> Self {
        let field = |tag| {
            let text = body.split(|byte| *byte == 0).find_map(|field| field.strip_prefix(&[tag]));
            String::from_utf8_lossy(text.unwrap_or_default()).into_owned()
        };
        Self { code: field(b'C'), message: field(b'M') }
    }

    pub(super) fn is_away(&self) -> bool {
        self.code == Self::AWAY
    }

    /// As an ErrorResponse.
    pub(super) fn encode(&self) -> Vec<u8> {
        let text = self.message.replace('\0', "");
        message(b'E', format!("SFATAL\0VFATAL\0C{}\0M{text}\0\0", self.code).as_bytes())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            // That is how TLS reports a certificate or an alert.
            ErrorKind::InvalidData => {
                Self::refused(error.to_string().replace("unexpected error: ", ""))
            }
            ErrorKind::UnexpectedEof => Self::away("the connection was closed"),
            _ => Self::away(error.to_string()),
        }
    }
}

pub(super) fn message(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[tag][..], &untagged(body)].concat()
}

/// A connection's first message has no tag.
pub(super) fn untagged(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32 + 4).to_be_bytes()[..], body].concat()
}

pub(super) async fn send(stream: &mut Stream, bytes: &[u8]) -> io::Result<()> {
    stream.write_all(bytes).await?;
    stream.flush().await
}

/// The tag and the body. It reads nothing beyond the message.
pub(super) async fn receive(stream: &mut Stream) -> Result<(u8, Vec<u8>), Failure> {
    match (stream.read_u8().await?, receive_untagged(stream).await?) {
        (b'E', body) => Err(Failure::reported(&body)),
        other => Ok(other),
    }
}

pub(super) async fn receive_untagged(stream: &mut Stream) -> Result<Vec<u8>, Failure> {
    let length = (stream.read_u32().await? as usize).checked_sub(4).filter(|n| *n <= LONGEST);
    let mut body = vec![0; length.ok_or_else(not_postgres)?];
    stream.read_exact(&mut body).await?;
    Ok(body)
}

pub(super) fn not_postgres() -> Failure {
    Failure::refused("what answers there is not Postgres")
}
