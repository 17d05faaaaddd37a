"""Models and tests that users made elsewhere. A library is imported only for its own objects."""
