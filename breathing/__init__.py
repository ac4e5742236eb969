"""From depth frames to lung function. Each subpackage is one stage; see docs/architecture.md."""
