"""The book's build tools. `publishing` may import from `running`, but not the reverse."""
