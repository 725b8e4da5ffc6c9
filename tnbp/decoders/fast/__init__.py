"""The staged decoder: min-sum over groups first, and dearer methods for the shots in doubt."""
