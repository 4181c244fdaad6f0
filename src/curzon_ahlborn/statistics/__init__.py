"""Statistics of work and heat. They depend only on the `Model` interface, not on its subclasses."""
