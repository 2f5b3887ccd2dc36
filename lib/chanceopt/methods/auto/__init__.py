"""The core of the default method. docs/method.md describes its phases, and names the file of each."""
