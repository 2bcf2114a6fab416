"""Arm means, contrasts with the control arm, and tables of them."""
