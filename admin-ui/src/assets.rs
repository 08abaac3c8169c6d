//! The files that pages load. They are part of the binary.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::LazyLock;

/// A file under `/assets/`.
#[derive(Hash)]
pub struct Asset {
    pub name: &'static str,
    pub media_type: &'static str,
    pub content: &'static str,
}

impl Asset {
    pub const ALL: &[Self] = &[
        Self {
            name: "keyfold.css",
            media_type: "text/css; charset=utf-8",
            content: concat!(
                include_str!("../assets/theme.css"),
                include_str!("../assets/layout.css"),
                include_str!("../assets/blocks.css"),
                include_str!("../assets/table.css"),
                include_str!("../assets/form.css"),
            ),
        },
        Self {
            name: "keyfold.js",
            media_type: "text/javascript; charset=utf-8",
            content: include_str!("../assets/keyfold.js"),
        },
        Self {
            name: "keyfold.svg",
            media_type: "image/svg+xml",
            content: include_str!("../assets/keyfold.svg"),
        },
    ];
}

/// Goes into the assets' URLs, so that a browser can keep them until they change.
pub(crate) fn version() -> u64 {
    static VERSION: LazyLock<u64> = LazyLock::new(|| {
        let mut hasher = DefaultHasher::new();
        Asset::ALL.hash(&mut hasher);
        hasher.finish()
    });
    *VERSION
}
