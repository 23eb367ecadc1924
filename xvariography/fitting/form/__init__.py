"""The form of a model that is fitted: its family, its kernels and its free parameters."""
