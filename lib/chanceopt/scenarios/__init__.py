"""Where scenarios come from: memory, a mapped file, or a seeded sampler."""
