"""Steps, blocks, fingerprints and stores: planning work, and doing what is not yet done. It knows no seismology."""
