"""One reader to a format. Each has `read(request) -> Contents`, and is imported only when needed."""
