//! The Prometheus registry. Each module declares its own metrics, with labels from fixed sets only.

use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, Opts, Registry, TextEncoder,
};

#[derive(Clone, Default)]
pub(crate) struct Metrics(Registry);

impl Metrics {
    pub(crate) fn counter(&self, name: &str, help: &str) -> IntCounter {
        self.register(IntCounter::with_opts(options(name, help)))
    }

    pub(crate) fn counter_by(&self, name: &str, label: &str, help: &str) -> IntCounterVec {
        self.register(IntCounterVec::new(options(name, help), &[label]))
    }

    pub(crate) fn gauge(&self, name: &str, help: &str) -> IntGauge {
        self.register(IntGauge::with_opts(options(name, help)))
    }

    pub(crate) fn histogram(&self, name: &str, help: &str, buckets: &[f64]) -> Histogram {
        let options = HistogramOpts::from(options(name, help)).buckets(buckets.into());
        self.register(Histogram::with_opts(options))
    }

    pub(crate) fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.0.gather()).unwrap_or_default()
    }

    fn register<C: Collector + Clone + 'static>(&self, collector: prometheus::Result<C>) -> C {
        collector
            .and_then(|collector| self.0.register(Box::new(collector.clone())).map(|()| collector))
            .expect("metric names are fixed, valid and declared once")
    }
}

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("keyfold")
}
