"""The engines that run an assessment, and its result."""
