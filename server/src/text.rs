//! Text files, as editors on any system save them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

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

/// Also trims the spaces that cannot be seen, which come along when text is copied.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace()
            || matches!(c, '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}')
    })
}

/// Unicode's NFC: macOS often writes a letter and its accent as two characters.
pub(crate) fn compose(text: &str) -> String {
    if text.is_ascii() { text.into() } else { text.nfc().collect() }
}

/// Equal for texts that differ only in letter case or in how their letters are encoded. It goes
/// letter by letter, so that a part of a word folds as it does within the word.
pub(crate) fn fold(text: &str) -> String {
    match text.is_ascii() {
        true => text.to_ascii_lowercase(),
        false => text.nfkc().flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect(),
    }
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
