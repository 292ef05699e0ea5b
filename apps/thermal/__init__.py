"""Engineering cases of heat conduction, each against an independent answer."""
