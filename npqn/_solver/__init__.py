"""One loop that runs any method on any problem. It knows nothing of tensors."""
