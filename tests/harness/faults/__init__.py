"""The fault test: two servers and a fleet under churn, judged from outside (docs/high-availability.md)."""
