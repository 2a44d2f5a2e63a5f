"""The outside world: finding files, and reading waveforms and metadata from them."""
