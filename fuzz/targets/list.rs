//! Commissioning lists, as CSV and xlsx, and the notations of a credential.
//!
//! The server's files are included one by one, which spares compiling all of it.
#![no_main]

#[path = "../../server/src/commissioning/mod.rs"]
mod commissioning;
#[path = "../../protocol/tests/credential/maker.rs"]
mod maker;
#[path = "../../server/src/manager/names.rs"]
pub(crate) mod names;
#[path = "../../server/src/spreadsheet.rs"]
mod spreadsheet;
#[path = "../../server/src/text.rs"]
mod text;

use std::io::{Cursor, Write};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keyfold_protocol::cose::Curve;
use keyfold_protocol::credential::Credential;
use zip::write::{SimpleFileOptions, ZipWriter};

keyfold_fuzz::target!(seeds(), run);

fn run(input: &[u8]) {
    let _ = commissioning::read_credential(&String::from_utf8_lossy(input));
    // Changing a packed sheet would only ever break its checksum.
    let file = if input.starts_with(b"<") { workbook(input) } else { input.into() };
    if let Ok(list) = commissioning::read(&file) {
        assert!(list.grants.iter().all(|grant| grant.device < list.devices.len()));
    }
}

fn workbook(sheet: &[u8]) -> Vec<u8> {
    let relation = |kind, target| {
        let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
        let link = format!(r#"<Relationship Id="a" Type="{kinds}/{kind}" Target="{target}"/>"#);
        format!("<Relationships>{link}</Relationships>").into_bytes()
    };
    let book = r#"<workbook><sheets><sheet name="s" r:id="a"/></sheets></workbook>"#;
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in [
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml")),
        ("xl/workbook.xml", book.into()),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/s.xml")),
        ("xl/sharedStrings.xml", "<sst><si><t>name</t></si><si><t>location</t></si></sst>".into()),
        ("xl/worksheets/s.xml", sheet.into()),
    ] {
        let stored =
            SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        archive.start_file(name, stored).unwrap();
        archive.write_all(&content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn seeds() -> Vec<Vec<u8>> {
    let sheet = br#"<worksheet><dimension ref="A1:B3"/><sheetData>
        <row r="1"><c r="A1" t="s"><v>0</v></c><c r="B1" t="s"><v>1</v></c></row>
        <row r="2"><c r="A2" t="inlineStr"><is><t>lamp</t></is></c><c r="B2"><v>1.5</v></c></row>
        <row r="3"><c r="A3" t="b"><v>1</v></c></row></sheetData>
        <mergeCells><mergeCell ref="B2:B3"/></mergeCells></worksheet>"#;
    assert!(commissioning::read(&workbook(sheet)).is_ok_and(|list| list.devices.len() == 2));
    let lamp = maker::self_signed(maker::device("lamp"), maker::key(Curve::Ed25519, 1));
    let ccs = Credential::new_ccs(lamp.key().public_key(), None, None, None);
    let (ccs, der) = (ccs.as_bytes(), STANDARD.encode(lamp.credential().as_bytes()));
    let mut texts = vec![
        hex::encode(ccs),
        STANDARD.encode(ccs),
        format!("-----BEGIN CERTIFICATE-----\n{der}\n-----END CERTIFICATE-----\n"),
        format!("{{2: \"lamp\", 8: {{1: {{1: 1, -1: 4, -2: h'{}'}}}}}}", "09".repeat(32)),
    ];
    let list = format!(
        "name;credential;group;roles;labels\r\nKüche;{};hall;\"requester, responder\";'=a\r\n",
        texts[0]
    );
    let utf16 = list.replace(';', "\t").encode_utf16().flat_map(u16::to_le_bytes).collect();
    texts.push(list);
    texts
        .into_iter()
        .map(String::into_bytes)
        .chain([utf16, sheet.into(), workbook(sheet)])
        .collect()
}

// Stand-ins for what the included files name, but reading a list does not use.

type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("{0}")]
    Invalid(String),
}

mod manager {
    pub(crate) use crate::names;
}

mod store {
    pub(crate) struct DeviceRecord {
        pub(crate) name: String,
        pub(crate) credential: Option<Vec<u8>>,
        pub(crate) description: Description,
    }

    pub(crate) struct Description {
        pub(crate) location: Option<String>,
        pub(crate) title: Option<String>,
        pub(crate) labels: Vec<String>,
    }

    pub(crate) struct Place {
        pub(crate) group: String,
        pub(crate) grants: Grants,
    }

    pub(crate) struct Grants {
        pub(crate) operator: keyfold_protocol::group::Roles,
    }
}
