"""Where jobs run: the built-in simulator, a sampler, any BackendV2, or IBM's Runtime."""
