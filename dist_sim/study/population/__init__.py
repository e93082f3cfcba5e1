"""The populations that trials draw from. docs/methods.md describes each."""
