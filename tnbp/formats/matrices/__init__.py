"""Binary matrices in files."""
