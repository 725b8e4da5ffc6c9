"""Binary-input channels with classical or quantum outputs."""
