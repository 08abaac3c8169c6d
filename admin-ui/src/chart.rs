use askama::Template;

use crate::words;

/// Counts over time, as bars. Lengths are percentages, so it fits any width without scaling text.
#[derive(Template)]
#[template(path = "chart.html")]
pub struct Chart {
    pub title: &'static str,
    pub bars: Vec<Bar>,
}

pub struct Bar {
    /// When its span of time begins.
    pub label: String,
    pub count: i64,
}

impl Chart {
    fn total(&self) -> String {
        words::number(self.bars.iter().map(|bar| bar.count).sum::<i64>())
    }

    fn peak(&self) -> i64 {
        self.bars.iter().map(|bar| bar.count).max().unwrap_or(0)
    }

    /// The top of the scale: a round number whose half is whole.
    fn ceiling(&self) -> i64 {
        let steps = (0..18).flat_map(|power| [2, 4, 6, 10].map(|step| step * 10_i64.pow(power)));
        steps.into_iter().find(|step| *step >= self.peak()).unwrap_or(i64::MAX)
    }

    /// The bars that can be seen, with their x, y, width and height.
    fn shapes(&self) -> impl Iterator<Item = (&Bar, [String; 4])> {
        let (slot, ceiling) = (100.0 / self.bars.len() as f64, self.ceiling() as f64);
        self.bars.iter().enumerate().filter(|(_, bar)| bar.count > 0).map(move |(place, bar)| {
            let height = (100.0 * bar.count as f64 / ceiling).max(2.0);
            let lengths = [slot * (place as f64 + 0.14), 100.0 - height, slot * 0.72, height];
            (bar, lengths.map(|length| format!("{length:.2}%")))
        })
    }

    fn label_at(&self, half: usize) -> &str {
        let place = (self.bars.len() * half / 2).min(self.bars.len().saturating_sub(1));
        self.bars.get(place).map_or("", |bar| &bar.label)
    }
}
