"""Users' own methods: what they are given, and how what they return is read."""
