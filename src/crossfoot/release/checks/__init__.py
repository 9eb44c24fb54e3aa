"""The checks that need only a release's own files. The audit and `verify` both make them."""
