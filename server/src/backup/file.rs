//! Opening a backup's file. It is gzip, or from the first release an archive of `pg_dump`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, bail, ensure};
use flate2::read::GzDecoder;

use super::script::{FIRST_LINE, Reader};
use crate::postgres::newest_program;

pub(super) type Text = Reader<Box<dyn BufRead + Send>>;

/// A file that is cut or damaged gives an error at the latest where its text would end. With
/// `only`, other tables may be left out.
pub(super) fn open(path: &Path, only: Option<&str>) -> anyhow::Result<Text> {
    let mut file = File::open(path)?;
    let mut start = Vec::new();
    (&mut file).take(5).read_to_end(&mut start)?;
    file.rewind()?;
    match &start[..] {
        b"PGDMP" => Ok(Reader::new(Box::new(BufReader::new(Archive::print(file, only)?)))),
        [0x1f, 0x8b, ..] => {
            let mut text = BufReader::with_capacity(1 << 16, GzDecoder::new(file));
            let mut first = Vec::new();
            (&mut text).take(100).read_until(b'\n', &mut first)?;
            ensure!(first.starts_with(b"-- Keyfold backup"), "it is some other gzip file");
            ensure!(first == FIRST_LINE.as_bytes(), "it was written by a newer Keyfold");
            Ok(Reader::new(Box::new(text)))
        }
        [] => bail!("it is empty"),
        _ => bail!("it is some other kind of file"),
    }
}

/// What `pg_restore` prints. It is given no database, so its version need not suit any server.
struct Archive {
    program: Child,
    output: ChildStdout,
    complaints: File,
}

impl Archive {
    fn print(file: File, only: Option<&str>) -> anyhow::Result<Self> {
        let program = newest_program("pg_restore").context(
            "it is an archive of pg_dump, and pg_restore is not installed (on Debian: apt-get install \
             postgresql-client)",
        )?;
        let complaints = tempfile::tempfile()?;
        let mut command = Command::new(program);
        command
            .args(["--data-only", "--file=-"])
            .args(only.map(|table| format!("--table={table}")));
        let mut program =
            command.stdin(file).stdout(Stdio::piped()).stderr(complaints.try_clone()?).spawn()?;
        let output = program.stdout.take().context("pg_restore has no output")?;
        Ok(Self { program, output, complaints })
    }
}

impl Read for Archive {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.output.read(buffer)?;
        if count > 0 || buffer.is_empty() || self.program.wait()?.success() {
            return Ok(count);
        }
        self.complaints.rewind()?;
        let said = io::read_to_string(&self.complaints)?;
        let advice = match said.contains("unsupported version") {
            true => "; install a pg_restore as new as the pg_dump that made it",
            false => "",
        };
        Err(io::Error::other(format!("{}{advice}", said.trim())))
    }
}

impl Drop for Archive {
    fn drop(&mut self) {
        let _ = self.program.kill();
        let _ = self.program.wait();
    }
}
