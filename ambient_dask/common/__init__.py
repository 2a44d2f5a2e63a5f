"""What the methods share: how one is declared, and checks, axes and figures of the datasets that they pass on."""
