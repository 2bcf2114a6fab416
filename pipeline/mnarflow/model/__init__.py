"""The joint model: an outcome family times a missingness model."""
