"""What holds the data: the only code that knows whether it is dense, sparse or chunked."""
