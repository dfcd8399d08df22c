"""Posteriors of GPyTorch and BoTorch models, other than the plain `JointGP`."""
