"""What is derived from a state: probes, extremes, flows, the heat balance, true errors and frames."""
