use askama::Template;

/// A line drawing on a grid of 24 by 24. It always stands beside words that say the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Template)]
#[template(
    ext = "html",
    source = r#"<svg class="icon" viewBox="0 0 24 24" aria-hidden="true"><path d="{{ self.path() }}"/></svg>"#
)]
pub enum Icon {
    Overview,
    Groups,
    Device,
    Upload,
    Download,
    Log,
    Shield,
    Settings,
    Key,
    Plus,
    Check,
    Clock,
    Warning,
    Stop,
    Dash,
    Leave,
}

impl Icon {
    fn path(&self) -> &'static str {
        match self {
            Self::Overview => "M4 4h6v8H4zM14 4h6v4h-6zM14 12h6v8h-6zM4 16h6v4H4z",
            Self::Groups => "M12 3l9 5-9 5-9-5zM3 12l9 5 9-5M3 16l9 5 9-5",
            Self::Device => {
                "M6 6h12v12H6zM10 10h4v4h-4zM9 3v3M15 3v3M9 18v3M15 18v3M3 9h3M3 15h3M18 9h3M18 15h3"
            }
            Self::Upload => "M12 15V4M7.5 8.5L12 4l4.5 4.5M4 15v5h16v-5",
            Self::Download => "M12 4v11M7.5 10.5L12 15l4.5-4.5M4 15v5h16v-5",
            Self::Log => "M5 3h14v18H5zM9 8h6M9 12h6M9 16h3",
            Self::Shield => "M12 3l8 3v6c0 4.5-3.5 7.5-8 9-4.5-1.5-8-4.5-8-9V6zM9 12l2 2 4-4",
            Self::Settings => {
                "M4 7h9M19 7h1M4 17h1M11 17h9M13 7a3 3 0 106 0 3 3 0 10-6 0M5 17a3 3 0 106 0 3 3 0 10-6 0"
            }
            Self::Key => "M3 16a5 5 0 1010 0 5 5 0 10-10 0M11.5 12.5L20 4M16.5 7.5l3 3",
            Self::Plus => "M12 5v14M5 12h14",
            Self::Check => "M5 12.5l4.5 4.5L19 7.5",
            Self::Clock => "M3 12a9 9 0 1018 0 9 9 0 10-18 0M12 7v5l3 2",
            Self::Warning => "M12 4l9.5 16h-19zM12 10v4M12 17v.1",
            Self::Stop => "M8 3h8l5 5v8l-5 5H8l-5-5V8zM9.5 9.5l5 5M14.5 9.5l-5 5",
            Self::Dash => "M3 12a9 9 0 1018 0 9 9 0 10-18 0M8.5 12h7",
            Self::Leave => "M10 4H5v16h5M10 12h10M16 8l4 4-4 4",
        }
    }
}
