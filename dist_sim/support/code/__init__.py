"""The parts of `support/user_code.py`: a user's files, their fingerprint, and the bridge to R."""
