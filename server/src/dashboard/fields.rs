//! The fields of a query or of a form.

use axum::body::Bytes;
use axum::extract::{FromRequest, Multipart, Request};
use axum::http::StatusCode;
use keyfold_admin_ui::words;
use keyfold_protocol::group::{Role, Roles};
use time::OffsetDateTime;

use crate::accounts::Password;
use crate::http::guards::has_type;
use crate::http::moment::Moment;
use crate::http::problem::{Problem, Result};
use crate::manager::{DescriptionEdit, Expected, names};

const MAX_PARTS: usize = 16;

#[derive(Default)]
pub(super) struct Fields {
    pairs: Vec<(String, String)>,
    /// The file of a multipart form.
    pub(super) file: Option<Bytes>,
}

impl Fields {
    pub(super) fn parse(encoded: &[u8]) -> Result<Self> {
        Self { pairs: form_urlencoded::parse(encoded).into_owned().collect(), file: None }.checked()
    }

    pub(super) async fn receive(request: Request) -> Result<Self> {
        if !has_type(request.headers(), "multipart/form-data") {
            let body = Bytes::from_request(request, &()).await;
            return Self::parse(&body.map_err(|no| unreadable(no.status()))?);
        }
        let parts = Multipart::from_request(request, &()).await;
        let (mut parts, mut fields) =
            (parts.map_err(|no| unreadable(no.status()))?, Self::default());
        for _ in 0..MAX_PARTS {
            let part = parts.next_field().await.map_err(|no| unreadable(no.status()))?;
            let Some(part) = part else { return fields.checked() };
            let (name, is_file) =
                (part.name().unwrap_or_default().into(), part.file_name().is_some());
            let content = part.bytes().await.map_err(|no| unreadable(no.status()))?;
            match is_file {
                true => fields.file = Some(content),
                false => fields.pairs.push((name, String::from_utf8_lossy(&content).into())),
            }
        }
        Err(unreadable(StatusCode::PAYLOAD_TOO_LARGE))
    }

    pub(super) fn pairs(&self) -> &[(String, String)] {
        &self.pairs
    }

    /// Trimmed, and empty if it is absent.
    pub(super) fn text(&self, name: &str) -> &str {
        crate::text::trim(self.all(name).next().unwrap_or_default())
    }

    /// `None` if it is absent or empty.
    pub(super) fn given(&self, name: &str) -> Option<&str> {
        Some(self.text(name)).filter(|text| !text.is_empty())
    }

    pub(super) fn owned(&self, name: &str) -> Option<String> {
        self.given(name).map(String::from)
    }

    pub(super) fn is_on(&self, name: &str) -> bool {
        self.given(name).is_some()
    }

    /// As it was typed, spaces and all.
    pub(super) fn password(&self, name: &str) -> Password {
        self.all(name).next().unwrap_or_default().to_owned().into()
    }

    pub(super) fn new_password(&self) -> Result<Password> {
        match self.all("password").eq(self.all("repeated")) {
            true => Ok(self.password("password")),
            false => Err(Problem::invalid("the two passwords differ")),
        }
    }

    /// One of the values of an enum, by the name that the API gives it.
    pub(super) fn choice<T: serde::de::DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let read = |text: &str| {
            serde_json::from_value(text.into())
                .map_err(|_| Problem::invalid(format!("the {name} cannot be {text:?}")))
        };
        self.given(name).map(read).transpose()
    }

    /// In seconds.
    pub(super) fn duration(&self, name: &str) -> Result<Option<u32>> {
        let read = |text: &str| {
            words::read_duration(text).ok_or_else(|| {
                Problem::invalid(format!(
                    "{text:?} is not a duration such as 30 days or 90 minutes"
                ))
            })
        };
        self.given(name).map(read).transpose()
    }

    /// A browser's control gives no zone, and may leave out the seconds. The zone is UTC.
    pub(super) fn time(&self, name: &str) -> Result<Option<OffsetDateTime>> {
        let read = |text: &str| {
            let completed = |end| Moment::try_from(format!("{text}{end}"));
            completed("Z").or_else(|_| completed(":00Z")).or_else(|_| completed(""))
        };
        Ok(self.given(name).map(read).transpose().map_err(Problem::invalid)?.map(|time| time.0))
    }

    pub(super) fn roles(&self) -> Result<Roles> {
        let unknown = |name| Problem::invalid(format!("{name:?} is not a role"));
        self.all("roles").map(|name| Role::from_name(name).ok_or_else(|| unknown(name))).collect()
    }

    pub(super) fn description(&self) -> DescriptionEdit {
        let labels = self.text("labels").split(names::LABEL_SEPARATORS);
        DescriptionEdit {
            title: Some(self.text("title").into()),
            location: Some(self.text("location").into()),
            labels: Some(labels.map(String::from).collect()),
        }
    }

    /// The version that the form showed.
    pub(super) fn expected(&self) -> Expected {
        Expected(self.owned("version").map(|version| vec![version]))
    }

    fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.pairs.iter().filter(move |(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// Postgres cannot even compare text that has a NUL.
    fn checked(self) -> Result<Self> {
        match self.pairs.iter().any(|(_, value)| value.contains('\0')) {
            true => Err(Problem::new(StatusCode::BAD_REQUEST, "a field contains a NUL character")),
            false => Ok(self),
        }
    }
}

fn unreadable(status: StatusCode) -> Problem {
    match status {
        StatusCode::PAYLOAD_TOO_LARGE => Problem::new(status, "what was sent is too large"),
        _ => Problem::new(status, "the form was damaged or cut short; send it again"),
    }
}
