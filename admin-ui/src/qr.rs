use qrcode::{Color, QrCode};

/// The blank margin that a reader needs, in modules.
const QUIET_ZONE: usize = 4;

/// A QR code as an SVG path, in a square of `size` units.
pub(crate) struct Qr {
    pub(crate) size: usize,
    pub(crate) path: String,
}

impl Qr {
    pub(crate) fn new(text: &str) -> Option<Self> {
        let code = QrCode::new(text).ok()?;
        let width = code.width();
        let dark = code.into_colors().into_iter().enumerate().filter(|(_, c)| *c == Color::Dark);
        let squares = dark.map(|(place, _)| {
            format!("M{} {}h1v1h-1z", place % width + QUIET_ZONE, place / width + QUIET_ZONE)
        });
        Some(Self { size: width + 2 * QUIET_ZONE, path: squares.collect() })
    }
}
