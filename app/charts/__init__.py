"""Drawing the engine's figures as SVG."""
