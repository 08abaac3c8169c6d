//! Text files, as editors on any system save them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. What is neither is read as
/// Windows-1252, and the encoding is returned so that the caller can say so.
pub(crate) fn decode(bytes: &[u8]) -> (String, &'static Encoding) {
    let guess = match bytes {
        [first, 0, ..] if *first != 0 => UTF_16LE,
        [0, second, ..] if *second != 0 => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    let (text, encoding, _) = guess.decode(bytes);
    (text.into_owned(), encoding)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        let files =
            [b"K\xfcche".to_vec(), "\u{feff}Küche".into(), utf16("Küche"), utf16("\u{feff}Küche")];
        for file in files {
            assert_eq!(decode(&file).0, "Küche");
        }
    }
}
