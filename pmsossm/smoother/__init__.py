"""The fixed-lag particle smoother on a self-organizing state-space model."""
