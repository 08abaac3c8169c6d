//! `keyfold member seal` and `keyfold member open`.

use std::fs::{self, File, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use clap::{Args, ValueEnum};
use keyfold_client::{Error, Network};
use keyfold_protocol::coap::ContentFormat;
use keyfold_protocol::group::Refusal;
use keyfold_protocol::oscon::{Content, Form, Sealed};
use serde_json::json;

use super::profile::read;
use super::{Target, one_shot, output};

#[derive(Args)]
pub(crate) struct Seal {
    #[command(flatten)]
    target: Target,
    #[arg(long, value_enum, default_value = "signed-encryption")]
    form: FormName,
    /// The CoAP Content-Format of the file.
    #[arg(long, value_name = "NUMBER")]
    content_format: Option<u16>,
    input: PathBuf,
    output: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum FormName {
    Mac,
    Signature,
    Encryption,
    SignedEncryption,
}

impl Seal {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let form = match self.form {
            FormName::Mac => Form::Mac,
            FormName::Signature => Form::Signature,
            FormName::Encryption => Form::Encryption,
            FormName::SignedEncryption => Form::SignedEncryption,
        };
        let payload = std::mem::take(&mut *read(&self.input)?);
        let content = Content { format: self.content_format.map(ContentFormat), payload };
        let draft = Draft::create(&self.output)?;
        let (_member, group) = self.target.catch_up(one_shot(Network::default())).await?;
        draft.finish(&group.seal(form, &content)?)
    }
}

#[derive(Args)]
pub(crate) struct Open {
    #[command(flatten)]
    target: Target,
    /// Also accept the forms without a signature, which any member can have made.
    #[arg(long)]
    allow_unsigned: bool,
    input: PathBuf,
    output: PathBuf,
}

impl Open {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let sealed = Sealed::parse(&read(&self.input)?)
            .with_context(|| format!("{} is not a sealed file", self.input.display()))?;
        let signed = sealed.form().is_signed();
        ensure!(signed || self.allow_unsigned, "the file is not signed: see --allow-unsigned");
        // An object opens once, so a path that cannot be written must show before that.
        let draft = Draft::create(&self.output)?;
        let (_member, group) = self.target.catch_up(one_shot(Network::default())).await?;
        let content = group.open(&sealed).await.map_err(|error| match error {
            Error::Dropped(Refusal::UnknownGid(_)) => {
                anyhow!("the file was sealed for another group, or in another epoch")
            }
            error => error.into(),
        })?;
        draft.finish(&content.payload)?;
        output::print(&json!({
            "event": "opened",
            "sender_id": sealed.sender_id().to_string(),
            "signed": signed,
            "content_format": content.format.map(|format| format.0),
        }))
    }
}

/// A file that appears whole or not at all.
struct Draft<'a> {
    file: File,
    path: PathBuf,
    destination: &'a Path,
}

impl<'a> Draft<'a> {
    fn create(destination: &'a Path) -> anyhow::Result<Self> {
        ensure!(
            !destination.exists() || destination.is_file(),
            "{} is not a regular file",
            destination.display()
        );
        let path = destination.with_added_extension(format!("{:08x}.part", rand::random::<u32>()));
        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&path);
        let file = file.with_context(|| format!("cannot write {}", destination.display()))?;
        Ok(Self { file, path, destination })
    }

    fn finish(mut self, bytes: &[u8]) -> anyhow::Result<()> {
        let written = self.file.write_all(bytes).and_then(|()| self.file.sync_all());
        written
            .and_then(|()| fs::rename(&self.path, self.destination))
            .with_context(|| format!("cannot write {}", self.destination.display()))
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}
