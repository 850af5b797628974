"""Front ends for other libraries. Each loads only when that library asks for it."""
