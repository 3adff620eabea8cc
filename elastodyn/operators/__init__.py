"""The discrete problem, and its force and coupling operators: assembled by FFCx, or fused."""
