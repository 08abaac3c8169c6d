//! What the fuzz targets share.
//!
//! A target makes its own seeds, with the fixtures of the protocol's tests. Besides not panicking,
//! it checks that what was read can be written and read again, and that nothing forged is accepted.

use std::path::Path;

/// Parts one input into several. A marker survives mutation better than a length does.
const SEPARATOR: &[u8] = b"|~|";
const MAX_PARTS: usize = 16;

/// Declares a target that writes `$seeds` to its corpus, and then gives each input to `$run`.
#[macro_export]
macro_rules! target {
    ($seeds:expr, $run:expr) => {
        libfuzzer_sys::fuzz_target!(
            init: $crate::plant(env!("CARGO_BIN_NAME"), $seeds),
            |input: &[u8]| { $run(input); }
        );
    };
}

/// For each type: if it reads `$input`, it must read the same from what it then writes.
#[macro_export]
macro_rules! assert_stable {
    ($input:expr, $($message:ty),*) => {$(
        if let Ok(message) = <$message>::decode($input) {
            assert_eq!(<$message>::decode(&message.encode()), Ok(message));
        }
    )*};
}

pub fn plant(target: &str, seeds: Vec<Vec<u8>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    std::fs::create_dir_all(&corpus).expect("the corpus folder can be made");
    for (number, seed) in seeds.iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{number}")), seed).expect("a seed can be written");
    }
}

pub fn join(parts: &[Vec<u8>]) -> Vec<u8> {
    parts.join(SEPARATOR)
}

pub fn parts(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(input);
    let next = move || {
        let bytes = rest?;
        let end = bytes.windows(SEPARATOR.len()).position(|window| window == SEPARATOR);
        rest = end.map(|end| &bytes[end + SEPARATOR.len()..]);
        Some(&bytes[..end.unwrap_or(bytes.len())])
    };
    std::iter::from_fn(next).take(MAX_PARTS)
}
