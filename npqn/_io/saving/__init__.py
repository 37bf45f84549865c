"""Our own format for models, and the exports."""
