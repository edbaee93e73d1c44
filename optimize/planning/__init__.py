"""What can change after `tune` before an SLA breaks."""
