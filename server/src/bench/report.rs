//! Figures, as a table or as JSON lines.

use std::io::{self, Write};
use std::time::Duration;

use serde_json::json;

use super::Size;

pub(super) struct Figure {
    name: String,
    value: f64,
    unit: Unit,
    floor: Option<f64>,
    target: Option<Target>,
}

#[derive(Clone, Copy)]
pub(super) enum Unit {
    Micros,
    Millis,
    Seconds,
    Other(&'static str),
}

#[derive(Clone, Copy, serde::Serialize)]
#[serde(rename_all = "snake_case")]
enum Target {
    AtMost(f64),
    AtLeast(f64),
}

impl Figure {
    pub(super) fn new(name: impl Into<String>, value: f64, unit: &'static str) -> Self {
        Self { name: name.into(), value, unit: Unit::Other(unit), floor: None, target: None }
    }

    pub(super) fn time(name: impl Into<String>, time: Duration, unit: Unit) -> Self {
        Self { unit, ..Self::new(name, unit.of(time), "") }
    }

    pub(super) fn floor(self, floor: Duration) -> Self {
        Self { floor: Some(self.unit.of(floor)), ..self }
    }

    pub(super) fn at_most(self, limit: f64) -> Self {
        Self { target: Some(Target::AtMost(limit)), ..self }
    }

    pub(super) fn at_least(self, limit: f64) -> Self {
        Self { target: Some(Target::AtLeast(limit)), ..self }
    }

    /// A target that is a multiple of the floor.
    pub(super) fn within(self, factor: f64) -> Self {
        Self { target: self.floor.map(|floor| Target::AtMost(floor * factor)), ..self }
    }
}

impl Unit {
    fn of(self, time: Duration) -> f64 {
        match self {
            Self::Micros => time.as_secs_f64() * 1e6,
            Self::Millis => time.as_secs_f64() * 1e3,
            Self::Seconds | Self::Other(_) => time.as_secs_f64(),
        }
    }

    fn symbol(self) -> &'static str {
        match self {
            Self::Micros => "µs",
            Self::Millis => "ms",
            Self::Seconds => "s",
            Self::Other(symbol) => symbol,
        }
    }
}

impl Target {
    fn is_met_by(self, value: f64) -> bool {
        match self {
            Self::AtMost(limit) => value <= limit,
            Self::AtLeast(limit) => value >= limit,
        }
    }

    fn judge(self, value: f64) -> String {
        let verdict = if self.is_met_by(value) { "met" } else { "MISSED" };
        match self {
            Self::AtMost(limit) => format!("at most {}: {verdict}", rounded(limit)),
            Self::AtLeast(limit) => format!("at least {}: {verdict}", rounded(limit)),
        }
    }
}

pub(super) struct Report {
    json: bool,
}

impl Report {
    pub(super) fn start(json: bool) -> io::Result<Self> {
        if cfg!(debug_assertions) {
            eprintln!("warning: this is a debug build, which is many times slower than a release");
        }
        if !json {
            row(&format!("{} cores", super::usage::cores()), "measured", "", "floor", "target")?;
        }
        Ok(Self { json })
    }

    /// Targets are shown only at the size for which they were set.
    pub(super) fn print(
        &self,
        scenario: &str,
        Size { devices, groups, .. }: Size,
        has_targets: bool,
        figures: Vec<Figure>,
    ) -> io::Result<()> {
        match (self.json, devices, groups) {
            (true, ..) => {}
            (_, 1, _) => writeln!(io::stdout(), "{scenario}")?,
            (_, _, 1) => writeln!(io::stdout(), "{scenario}: {devices} devices")?,
            _ => writeln!(io::stdout(), "{scenario}: {devices} devices, {groups} groups")?,
        }
        for Figure { name, value, unit, floor, target } in figures {
            let (unit, target) = (unit.symbol(), target.filter(|_| has_targets));
            if self.json {
                let line = json!({
                    "scenario": scenario, "devices": devices, "groups": groups, "figure": name,
                    "value": value, "unit": unit, "floor": floor, "target": target,
                    "met": target.map(|target| target.is_met_by(value)),
                });
                writeln!(io::stdout(), "{line}")?;
            } else {
                let floor = floor.map(rounded).unwrap_or_default();
                let verdict = target.map(|target| target.judge(value)).unwrap_or_default();
                row(&format!("  {name}"), &rounded(value), unit, &floor, &verdict)?;
            }
        }
        Ok(())
    }
}

fn row(name: &str, value: &str, unit: &str, floor: &str, target: &str) -> io::Result<()> {
    let line = format!("{name:<56} {value:>8} {unit:<5} {floor:>7}  {target}");
    writeln!(io::stdout(), "{}", line.trim_end())
}

fn rounded(value: f64) -> String {
    match value.abs() {
        _ if value.fract() == 0.0 => format!("{value}"),
        ..10.0 => format!("{value:.2}"),
        ..100.0 => format!("{value:.1}"),
        _ => format!("{value:.0}"),
    }
}
