"""Adapters for other libraries. Each adapter is imported only when its library asks for it."""
